"""A second, closer reading of a cloud whose clusters are many and small.

A row links to a dozen cells. Where a cluster has hardly more, the far links all leave it and tie it
to its neighbours, and the tree shows only families of clusters. That is plain after a first
reading: near links respect the groups, and far ones do not.
"""

from ..._settings import Settings
from ..graph.candidates import Candidates
from ..graph.cells import RunCells
from ..ramps import ramp
from .groups import Grouping

# The mean rows of a group at which zooming begins and is full. No link spans a larger group.
MEAN_GROUP_ROWS = (130, 80)
# Among vague groups too, the furthest links leave about this many times as often as the nearest.
USUAL_LEAK_RATIO = 2
# The share of the furthest links that leave beyond that, where zooming begins and is full.
# It is gradual, so that two seeds near the threshold get much the same clusters.
OVERSHOOTS = (0.12, 0.2)
# At full zoom, the finest resolution that counts is this many times finer.
MAGNIFICATION = 6.0


def choose_zoom(
    cells: RunCells, candidates: Candidates, grouping: Grouping, settings: Settings
) -> float:
    """Return how much closer to look, from 0 to 1."""
    if settings.n_clusters:
        return 0.0
    backend, xp = cells.backend, cells.backend.xp
    n_groups = sum(int(groups.max()) + 1 for groups in grouping.groups)
    # Where gaps set the groups of most rows apart, they are found as they are.
    run = grouping.forest.runs[0]
    is_apart = 2 * run.rows @ run.undivided(grouping.groups[0]) > run.rows.sum()
    smallness = ramp(cells.own.shape[0] / n_groups, *MEAN_GROUP_ROWS)
    if not smallness or is_apart:
        return 0.0
    groups = grouping.forest.by_cell(backend, grouping.groups)
    own = backend.gather(groups, cells.own)
    nearest, furthest = (
        xp.mean(backend.cast(backend.gather(groups, candidates.ends[:, rank]) != own))
        for rank in (0, -1)
    )
    overshoot = float(furthest - USUAL_LEAK_RATIO * nearest)
    return min(smallness, ramp(overshoot, *OVERSHOOTS))


def zoomed(candidates: Candidates, zoom: float) -> tuple[Candidates, float]:
    """Return candidates that fade faster with their rank, and how much finer groups may be."""
    return candidates._replace(weights=candidates.weights ** (1 + zoom)), MAGNIFICATION**zoom
