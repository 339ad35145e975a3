"""Choosing the number of clusters from the spectra."""

from collections.abc import Sequence
from dataclasses import replace

from .._backends import Backend
from .._typing import Array
from .affinity import Census
from .graph import uniform_affinity
from .settings import NODES_A_CLUSTER, Settings, blend
from .spectral import Spectrum

# Smaller eigenvalues all mean "disconnected"; their ratios only reflect distances.
NEGLIGIBLE = 1e-4
# A connected chain's eigenvalues fall as 1 / m^2, so past this many cells that level does too.
LONG_CHAIN = 200
# With no clusters, eigenvalues grow as K^(2 / dimension) (Weyl's law), so gaps shrink
# as 1 / K. This much of that growth is discounted...
USUAL_GROWTH = (0.5, 0.0)
# ...and what remains is weighed by K to this power. Both are (sharp, soft).
K_POWER = (0.5, 1.5)
# High-dimensional gaps are small and noisy, so scores are averaged over this range of log K.
SMOOTHING = 0.3
# A line, the steepest case, has growth 2; a gap this far beyond even that is structure.
STEEPEST_GROWTH, DECISIVE_GAP = 2.0, 0.7
# So is a valley this deep; the deepest of many chance ones is about 3.
DECISIVE_VALLEY = 4.5
# A cell with no bridge at this level holds a whole cluster, or several. When this share
# of the cells do, there are more clusters than the cells can resolve.
LONE_LEVEL, MAX_LONE_SHARE = 0.5, 0.1
# The same holds when eigenvalues this small, one for each separate group, are many.
GROUP_EIGENVALUE = 0.05
MIN_ROWS_A_CELL = 3
MAX_GROWN_NODES = 4096


def finer_settings(
    backend: Backend,
    affinity: Array,
    census: Census,
    spacing: Array,
    spectrum: Spectrum,
    settings: Settings,
    n_rows: int,
) -> Settings | None:
    """Ask for more automatic cells if they were too few to tell how many clusters there are."""
    if settings.n_clusters or settings.n_nodes:
        return None
    xp, m, asked = backend.xp, affinity.shape[0], settings.count_nodes(n_rows)
    more = min(2 * asked, n_rows // MIN_ROWS_A_CELL, MAX_GROWN_NODES)
    if m < asked // 2 or more < 1.25 * asked:  # Too few distinct rows for more.
        return None
    lone = xp.max(affinity, axis=1) < LONE_LEVEL * uniform_affinity(settings.p)
    # Noise lowers every bridge too, but then cells are wider than the gaps between them.
    lone = lone & (census.inertia < census.mass * spacing)
    lone_cells = float(xp.sum(backend.cast(lone & (census.counts >= MIN_ROWS_A_CELL))))
    groups = float(xp.sum(backend.cast(spectrum.values < GROUP_EIGENVALUE)))
    crowded = lone_cells > MAX_LONE_SHARE * m or groups * NODES_A_CLUSTER > m
    return replace(settings, min_nodes=more) if crowded else None


def score_counts(
    backend: Backend, spectra: Sequence[Spectrum], soft: float, valley: float
) -> Array:
    """Score K = 1, 2, ...; the highest wins."""
    xp, size = backend.xp, spectra[0].size
    if size == 1:
        return backend.full((1,), 1)
    negligible = NEGLIGIBLE * min(1.0, (LONG_CHAIN / size) ** 2)
    gaps, worth, seen = (backend.full((size - 1,), 0) for _ in range(3))
    for spectrum in spectra:
        # Past the last eigenvalue comes one: what a cell with no structure at all would add.
        values = (
            xp.concat([spectrum.values[1 : min(size, spectrum.size)], backend.full((1,), 1)])
            + negligible
        )
        known = values.shape[0] - (1 if spectrum is spectra[0] else 2)
        if known > 0:
            gaps[:known] += xp.log(values[1 : known + 1] / values[:known])
            # A cluster whose eigenvalue nears one leaks at every step.
            worth[:known] += backend.clip(1 - values[:known], 0.0)
            seen[:known] += 1
    counts = backend.cast(backend.arange(size - 1)) + 2
    gaps, worth, steps = gaps / seen, worth / seen, xp.log(counts / (counts - 1))
    usual, power = blend(USUAL_GROWTH, soft), blend(K_POWER, soft)
    scores = backend.clip(gaps - usual * steps, 0.0) * worth * counts**power
    clarity = (gaps - STEEPEST_GROWTH * steps) * worth / DECISIVE_GAP
    if soft > 0:
        apart = xp.abs(xp.log(counts[:, None] / counts[None, :])) / (SMOOTHING * soft)
        window = backend.clip(1 - apart, 0.0)
        # A clear gap stands as it is.
        scores = xp.maximum(
            window @ scores / xp.sum(window, axis=1), scores * backend.clip(clarity, 0.0, 1.0)
        )
    evidence = max(float(xp.max(clarity)), valley / DECISIVE_VALLEY)
    # One cluster outscores the best of the others exactly when the evidence is short of one.
    alone = max(float(xp.max(scores)), NEGLIGIBLE) / max(evidence, 0.1)
    return xp.concat([backend.full((1,), alone), scores])
