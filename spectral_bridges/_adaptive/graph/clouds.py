"""Links in a cloud: data of many dimensions, such as embeddings.

There distances differ little, and only their order is sure.
"""

from ..._algorithms.search import Retry, without
from ..._algorithms.segments import median
from .candidates import Candidates, relative, vouched
from .cells import RunCells

# The cells that each row links to.
REACH = 12
# A link's length is a mean over a cell's rows. Chance stretches it less than one distance, so a gap
# takes only this power of the usual ratio.
GAP_POWER = 0.75


def cloud_candidates(
    cells: RunCells, n_probes: int, retry: Retry | None, gap: float, wariness: float
) -> Candidates:
    """Let each row link to its next cells, by one over their rank."""
    backend, xp, own = cells.backend, cells.backend.xp, cells.own
    nearest = cells.nearest_cells(REACH + 1, n_probes, retry)
    distances, ends = without(backend, nearest, own)
    own_distances = xp.reshape(cells.distances(cells.assignments), (-1,))
    rows = cells.totals(xp.ones_like(own_distances))
    spread, span = (cells.totals(x) / rows for x in (own_distances, distances[:, -1]))
    to_rows = distances + backend.gather(spread, ends)

    # Squared distances between rows, which do not depend on how many rows made a centre.
    within = 2 * spread * rows / backend.clip(rows - 1, 1.0)
    # A cell of one row goes by the rows of the next cell, unless they are far.
    beside = cells.totals(to_rows[:, 0]) / rows
    within = xp.where(rows > 1, within, xp.minimum(beside, median(backend, beside)))
    here, there = backend.gather(within, own)[:, None], backend.gather(within, ends)
    looser, tighter = xp.maximum(here, there), xp.minimum(here, there)
    usual = vouched(backend, looser, tighter, within, wariness)
    gapless = to_rows <= gap**GAP_POWER * usual
    weights = 1 / backend.cast(backend.arange(ends.shape[1]) + 1)
    to_ends, to_own = distances[:: cells.n_runs, :], own_distances[:: cells.n_runs]
    return Candidates(ends, weights, gapless, to_ends, to_own, relative(backend, span))
