"""A second, closer reading of a cloud whose clusters are many and small.

A row links to a dozen cells. Where a cluster has hardly more, the far links all leave it and tie it
to its neighbours, and the tree shows only families of clusters. That is plain after a first
reading: near links respect the groups, and far ones do not.
"""

from ..graph.candidates import Candidates
from ..graph.cells import RunCells
from ..ramps import ramp
from .forest import Forest

# The mean rows of a group at which zooming begins and is full. No link spans a larger group.
MEAN_GROUP_ROWS = (130, 80)
# Among vague groups too, the furthest links leave about this many times as often as the nearest.
USUAL_LEAK_RATIO = 2
# The share of the furthest links that leave beyond that, where zooming begins and is full.
# It is gradual, so that two seeds near the threshold get much the same clusters.
OVERSHOOTS = (0.12, 0.2)


def choose_zoom(cells: RunCells, candidates: Candidates, forest: Forest) -> float:
    """Return how much closer to look, from 0 to 1. Links then fade that much faster with rank."""
    backend, xp, run = cells.backend, cells.backend.xp, forest.runs[0]
    n_groups = sum(int(groups.max()) + 1 for groups in forest.groups)
    # Where gaps set the groups of most rows apart, they are found as they are.
    is_apart = 2 * run.rows @ run.undivided(forest.groups[0]) > run.rows.sum()
    smallness = ramp(cells.own.shape[0] / n_groups, *MEAN_GROUP_ROWS)
    if not smallness or is_apart:
        return 0.0
    groups = forest.by_cell(backend, forest.groups)
    own = backend.gather(groups, cells.own)
    leaks = (backend.gather(groups, candidates.ends[:, rank]) != own for rank in (0, -1))
    nearest, furthest = (xp.mean(backend.cast(flags)) for flags in leaks)
    return min(smallness, ramp(float(furthest - USUAL_LEAK_RATIO * nearest), *OVERSHOOTS))
