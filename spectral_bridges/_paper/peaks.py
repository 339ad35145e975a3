"""How many peaks does the density have?

Many overlapping clusters leave no gap in the spectrum, since a walk crosses them all
about as it would a uniform sheet. Each still has its peak, which the cells' sizes show.
"""

from .._backends import Backend
from .._fitted.assignment import CellStatistics
from .._typing import Array

# A cell's neighbours in the plane. On thin shapes they also step over chance dips.
NEIGHBOURS = 6
# Radii to a higher power would turn their noise into peaks.
MAX_DIMENSION = 3.0
# A peak stands this many standard deviations above the saddle to any higher one.
PROMINENCE = 3.0
# The cells' uneven shapes add this deviation to the log density, however many rows there are.
SHAPE_NOISE = 0.1
# Equal cells, as on a lattice, are one plateau.
TIE_BREAK = 1e-9
STEPS_A_CHECK = 16


def count_peaks(
    backend: Backend, weights: Array, statistics: CellStatistics, spacing: Array, dimension: float
) -> int:
    """Count the peaks that noise cannot explain; shallow or small ones are missed."""
    xp, m = backend.xp, weights.shape[0]
    if m <= NEIGHBOURS:
        return 1
    mass = backend.clip(statistics.mass, 1e-300)
    # Equal rows have no radius, so they are spread as on a uniform line.
    radii = backend.clip(xp.maximum(statistics.inertia / mass, spacing / 12), 1e-300)
    density = xp.log(mass) - min(dimension, MAX_DIMENSION) / 2 * xp.log(radii)
    noise = xp.sqrt(2 / backend.clip(statistics.counts, 1e-3) + SHAPE_NOISE**2)
    assured = density - PROMINENCE * noise - TIE_BREAK * backend.cast(backend.arange(m))
    links = xp.where(backend.diagonal_mask(m), -1.0, weights)
    neighbours = xp.reshape(backend.top_k(links, NEIGHBOURS)[1], (-1,))

    # Each assured height spreads as far as the density stays above it; peaks are never topped.
    level = assured
    while True:
        before = level
        for _ in range(STEPS_A_CHECK):
            offered = xp.reshape(backend.gather(level, neighbours), (m, NEIGHBOURS))
            level = xp.maximum(level, xp.minimum(xp.max(offered, axis=1), density))
        if not bool(xp.any(level > before)):
            return max(int(xp.sum(backend.cast(level == assured))), 1)
