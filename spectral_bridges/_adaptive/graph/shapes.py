"""Links in a shape: data of up to three dimensions, which rows outline densely.

There a gap may be narrower than a cell, so it is measured between rows.
"""

from ..._typing import Array
from ..view import Evidence
from .candidates import Candidates, relative, vouched
from .cells import RunCells

# Distances that differ by less than this share rank alike.
SAME_DISTANCE = 1e-3
# A rank counts for 1 / e at this multiple of the cube of the rank at which neighbours answer.
RANK_SCALE = 0.4
# A link that only one of its ends wants counts for this much.
ONE_SIDED = 0.1


def shape_candidates(cells: RunCells, evidence: Evidence, wariness: float) -> Candidates:
    """Let each row link to its nearest rows' cells, by a Gaussian of the rank from both ends."""
    assert evidence.near is not None
    backend, xp, scale = cells.backend, cells.backend.xp, evidence.scale
    distances, ids = evidence.near
    (n, reach), own, ones = ids.shape, cells.own, xp.ones_like(distances[0, :])

    def ranks(rows: slice) -> Array:
        """Count the rows that are nearer, from either end."""
        bar = (1 - SAME_DISTANCE) * distances[rows, :, None]
        lists = (distances[rows, None, :], backend.gather(distances, ids[rows, :]))
        return xp.stack([backend.cast(x < bar) @ ones + 1 for x in lists], axis=2)

    both, second = backend.joined_blocks(ranks, n, reach * reach), min(1, reach - 1)
    # Evenly spaced rows answer at once, so a narrower gap means something between them.
    width = backend.clip(RANK_SCALE * xp.mean(both[:, second, 1]) ** 3, 2.0)
    outward, back = xp.unstack(xp.exp(-((both / width) ** 2)), axis=2)
    weights = xp.where(both[:, :, 1] <= reach, xp.sqrt(outward * back), 0.0) + ONE_SIDED * outward
    local = distances[:, min(scale.group_rows - 2, reach - 1)]
    there = backend.gather(local, ids)
    usual = vouched(backend, there, local[:, None], local, wariness)
    gapless = cells.for_each_run(distances <= scale.gap * usual)

    spans = cells.for_each_run(xp.mean(distances, axis=1) / evidence.copies)
    spacing = relative(backend, cells.totals(spans) / cells.totals(xp.ones_like(spans)))
    ends = xp.reshape(xp.matrix_transpose(backend.gather(cells.assignments, ids)), (-1, reach))
    # Weaker where rows are sparse, so that cuts follow valleys.
    wider = xp.maximum(backend.gather(spacing, own)[:, None], backend.gather(spacing, ends))
    to_ends = cells.distances(ends[:: cells.n_runs, :])
    to_own = cells.distances(cells.assignments[:, :1])[:, 0]
    weights = cells.for_each_run(weights) / wider**2
    return Candidates(ends, weights, gapless, to_ends, to_own, spacing)
