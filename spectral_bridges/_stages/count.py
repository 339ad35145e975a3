"""Choosing the number of clusters from the spectra."""

import math
from collections.abc import Sequence

from .._backends import Backend
from .._typing import Array
from .settings import blend
from .spectral import Spectrum

# Of m cells on a uniform sheet the K-th eigenvalue is about K / m, and on a line 5 (K / m)^2.
# Those below these shares of both mean "disconnected", and their ratios only reflect distances.
SHEET_SHARE, LINE_SHARE = 0.005, 0.05
# In high dimensions no cluster is long and thin, so all eigenvalues below this mean the same.
SOFT_FLOOR = 0.007
# With no clusters, eigenvalues grow as K^(2 / dimension) (Weyl's law), so gaps shrink
# as 1 / K. This much of that growth is discounted... (Pairs are sharp, soft.)
USUAL_GROWTH = (0.0, 0.4)
# ...and what remains is weighed by K to this power.
K_POWER = (0.5, 1.3)
# A cluster whose eigenvalue nears one leaks at every step; this is how much that counts.
LEAK_POWER = (1.5, 0.25)
# High-dimensional gaps are small and noisy, so the largest may be anywhere. This power
# favours those in the midst of the others.
AGREEMENT_POWER = (0.0, 8.0)
# A line, the steepest case, has growth 2; a gap this far beyond even that is structure.
STEEPEST_GROWTH, DECISIVE_GAP = 2.0, 0.7
# So is a valley this deep; the deepest of many chance ones is about 3.
DECISIVE_VALLEY = 4.5
# So are more density peaks than this, but for high dimensions, where noise makes them.
DECISIVE_PEAKS = 2.5
# Short of a decisive gap, a K below the number of density peaks loses by this power.
PEAK_POWER = 4.0
# Growth is measured between these eigenvalues, and is a line's within this margin.
GROWTH_MODES, GROWTH_MARGIN = (4, 16), 0.3


def score_counts(
    backend: Backend, spectra: Sequence[Spectrum], soft: float, valley: float, peaks: int
) -> Array:
    """Score K = 1, 2, ...; the highest wins."""
    xp, size = backend.xp, spectra[0].size
    if size == 1:
        return backend.full((1,), 1)
    crowded = (1 - soft) * peaks / DECISIVE_PEAKS
    soft = min(soft, _breadth(backend, spectra))
    counts = backend.cast(backend.arange(size - 1)) + 2
    floors = xp.minimum(SHEET_SHARE * counts / size, LINE_SHARE * 5 * (counts / size) ** 2)
    floors = floors + soft * SOFT_FLOOR
    gaps, worth, seen = (backend.full((size - 1,), 0) for _ in range(3))
    for spectrum in spectra:
        # Past the last eigenvalue comes one: what a cell with no structure at all would add.
        values = xp.concat([spectrum.values[1 : min(size, spectrum.size)], backend.full((1,), 1)])
        known = values.shape[0] - (1 if spectrum is spectra[0] else 2)
        if known > 0:
            last, following, floor = values[:known], values[1 : known + 1], floors[:known]
            gaps[:known] += xp.log((following + floor) / (last + floor))
            worth[:known] += backend.clip(1 - last, 0.0)
            seen[:known] += 1
    gaps, worth, steps = gaps / seen, worth / seen, xp.log(counts / (counts - 1))
    excess = backend.clip(gaps - blend(USUAL_GROWTH, soft) * steps, 0.0)
    scores = excess * worth ** blend(LEAK_POWER, soft) * counts ** blend(K_POWER, soft)
    if soft > 0:
        scores = scores * _agreement(backend, counts, scores) ** blend(AGREEMENT_POWER, soft)
    clarity = (gaps - STEEPEST_GROWTH * steps) * worth / DECISIVE_GAP
    covered = backend.clip(counts / peaks, high=1.0) ** PEAK_POWER
    scores = scores * xp.where(clarity < 1, covered, 1.0)
    evidence = max(float(xp.max(clarity)), valley / DECISIVE_VALLEY, crowded)
    # One cluster outscores the best of the others exactly when the evidence is short of one.
    alone = (float(xp.max(scores)) or 1.0) / max(evidence, 0.1)
    return xp.concat([backend.full((1,), alone), scores])


def _breadth(backend: Backend, spectra: Sequence[Spectrum]) -> float:
    """Return 0 if the eigenvalues grow as on a line, and up to 1 if they grow more slowly.

    A thin curve under high-dimensional noise has soft cells, but a line's spectrum.
    """
    low, high = GROWTH_MODES
    spans = [s.values[low - 1 : high] for s in spectra if s.size >= high]
    if not spans:
        return 1.0
    logs = backend.xp.log(backend.clip(backend.xp.stack(spans), 1e-12))
    growth = float(backend.xp.mean(logs[:, -1] - logs[:, 0])) / math.log(high / low)
    return min(max((STEEPEST_GROWTH - growth) / GROWTH_MARGIN, 0.0), 1.0)


def _agreement(backend: Backend, counts: Array, scores: Array) -> Array:
    """Return how near each count is, from 0 to 1, to those that score well."""
    xp = backend.xp
    # Counts are compared by ratio, so an octave has the same say however many it holds.
    belief = scores * scores / counts
    nearness = xp.exp(-xp.abs(xp.log(counts[:, None] / counts[None, :])) / 2)
    return nearness @ belief / backend.clip(xp.sum(belief), 1e-300)
