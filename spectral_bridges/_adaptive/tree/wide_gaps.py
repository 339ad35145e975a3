"""Gaps of very different width: are the components themselves the groups?

Links go by rank, so they cannot tell a narrow gap from a wide one. Scan lines on one object are as
unlinked as two objects are. Here the distances between leaves say which gaps matter.
"""

import numpy as np

from ..._algorithms.distances import squared_distances
from ..._algorithms.segments import gathered, means
from ..._typing import HostArray
from ..graph.cells import RunCells
from ..sample.local_scale import LocalScale
from .forest import Forest

# All distances are squared. A leaf lies beside another group within this many times its radius, or
# within less than a gap.
BESIDE = 16.0
# The next component must be this many times further than that group.
WIDER = 6.0
# It takes this many components to make a level. One or two may be junk, far from the real data.
MIN_COMPONENTS = 3
# Nor may one component decide alone: the others must bring this share of the rows.
SECONDING_SHARE = 0.1
MEASURED_LEAVES = 256


def gaps_dwarf_groups(
    cells: RunCells, forest: Forest, groups: HostArray, scale: LocalScale
) -> bool:
    """Tell whether the first run's `groups` mostly lie side by side, in components far apart."""
    run, sizeable = forest.runs[0], forest.runs[0].sizeable()
    divided = np.flatnonzero(sizeable & ~run.undivided(groups))
    divided_share = run.rows[divided].sum() / max(run.rows.sum(), 1)
    if len(np.unique(run.components[sizeable])) < MIN_COMPONENTS or divided_share <= 1 / 2:
        return False
    measured = divided[:: 1 + len(divided) // MEASURED_LEAVES]
    radius, to_group, to_component = _distances(cells, forest, groups, measured)
    radius, to_group = radius + scale.spacing, to_group + scale.spacing
    is_beside = to_group < np.maximum(BESIDE * radius, scale.gap * scale.spacing)
    is_dwarfed = is_beside & (to_component > WIDER * to_group)
    shares = run.rows[measured] / run.rows[measured].sum() * divided_share
    shares = np.bincount(run.components[measured], shares * is_dwarfed)
    return bool(shares.sum() > max(1 / 2, shares.max() + SECONDING_SHARE))


def _distances(cells: RunCells, forest: Forest, groups: HostArray, chosen: HostArray) -> HostArray:
    """Return (3, chosen): each leaf's radius, and its distance to another group and component."""
    backend, xp, run = cells.backend, cells.backend.xp, forest.runs[0]
    points, leaves = cells.centers[: run.n_cells, :], forest.leaves[: run.n_cells]
    centers, count = forest.centers[: run.tree.n_leaves, :], run.tree.n_leaves
    offsets = backend.distances_to(points, centers, leaves)[:, None]
    radii = means(backend, offsets, leaves, count, backend.full(leaves.shape, 1))
    x, radii = gathered(backend, (centers, radii), backend.from_host(chosen))
    distances = squared_distances(backend, x, backend.squared_norms(x), centers)
    others = np.stack([v[chosen, None] != v for v in (groups, run.components)]) & run.sizeable()
    nearest = xp.min(xp.where(backend.from_host(others), distances, xp.inf), axis=2)
    return backend.to_host(xp.concat([radii.T, nearest]))
