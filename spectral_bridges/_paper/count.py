"""Choosing the number of clusters from the spectrum."""

from .._algorithms.spectrum import Spectrum
from .._backends import Backend
from .._typing import Array

# Of m cells on a uniform sheet the K-th eigenvalue is about K / m, and on a line 5 (K / m)^2.
# Those below these shares of both mean "disconnected", and their ratios only reflect distances.
SHEET_SHARE, LINE_SHARE = 0.005, 0.05
# Gaps shrink as K grows even without clusters, so they are weighed by K to this power.
K_POWER = 0.5
# A cluster whose eigenvalue nears one leaks at every step; this is how much that counts.
LEAK_POWER = 1.5
# On a line, the steepest case, eigenvalues grow as K^2; a gap this far beyond that is structure.
STEEPEST_GROWTH, DECISIVE_GAP = 2.0, 0.7
# So is a valley this deep; the deepest of many chance ones is about 3.
DECISIVE_VALLEY = 4.5
# So are more density peaks than this.
DECISIVE_PEAKS = 2.5
# Short of a decisive gap, a K below the number of density peaks loses by this power.
PEAK_POWER = 4.0


def score_counts(backend: Backend, spectrum: Spectrum, valley: float, peaks: int) -> Array:
    """Score K = 1, 2, ...; the highest wins."""
    xp, size = backend.xp, spectrum.size
    if size == 1:
        return backend.full((1,), 1)
    counts = backend.cast(backend.arange(size - 1)) + 2
    floors = xp.minimum(SHEET_SHARE * counts / size, LINE_SHARE * 5 * (counts / size) ** 2)
    # Past the last eigenvalue comes one: what a cell with no structure at all would add.
    values = xp.concat([spectrum.values[1:], backend.full((1,), 1)])
    gaps = xp.log((values[1:] + floors) / (values[:-1] + floors))
    worth, steps = backend.clip(1 - values[:-1], 0.0), xp.log(counts / (counts - 1))
    scores = backend.clip(gaps, 0.0) * worth**LEAK_POWER * counts**K_POWER
    clarity = (gaps - STEEPEST_GROWTH * steps) * worth / DECISIVE_GAP
    covered = backend.clip(counts / peaks, high=1.0) ** PEAK_POWER
    scores = scores * xp.where(clarity < 1, covered, 1.0)
    evidence = max(float(xp.max(clarity)), valley / DECISIVE_VALLEY, peaks / DECISIVE_PEAKS)
    # One cluster outscores the best of the others exactly when the evidence is short of one.
    alone = (float(xp.max(scores)) or 1.0) / max(evidence, 0.1)
    return xp.concat([backend.full((1,), alone), scores])
