"""Checking cells trained on a sample: are they resolved, and do they cover every group?"""

from .._backends import Backend
from .._rows import Rows
from .._typing import Array
from .cells import Cells, nearest_center, squared_distances

PROBE_ROWS = 1024
# Cells need distances of this many roundings for their bridges to mean anything.
MIN_ROUNDINGS = 100
MAX_BLURRED_SHARE = 0.05
# A row is far at three times its cell's size; Gaussian tails stay within that.
FAR = 3.0**2
# Fewer rows than this are strays, not a group.
MIN_GROUP_ROWS = 3


def probe(sample: Rows, centers: Array, seed: int) -> tuple[float, bool]:
    """Return a typical squared distance to a centre, and whether rounding blurs many."""
    backend, xp = sample.backend, sample.backend.xp
    x = sample.loaded_sample(PROBE_ROWS, seed).data
    # By differences, which do not cancel.
    distances = backend.squared_norms(
        x - backend.gather(centers, nearest_center(backend, x, centers))
    )
    rounding = backend.eps * backend.squared_norms(x)
    # A row on its centre, but for the rounding of a mean, is not blurred.
    on_center = distances <= MIN_ROUNDINGS * backend.eps * rounding
    blurred = backend.cast(~on_center & (distances < MIN_ROUNDINGS * rounding))
    typical = float(xp.sort(distances)[x.shape[0] // 2])
    return typical, float(xp.mean(blurred)) > MAX_BLURRED_SHARE


def cell_limits(backend: Backend, cells: Cells, typical: float) -> Array:
    """Return the squared distance beyond which each cell does not explain a row."""
    noise = -2 * cells.bias * (MIN_ROUNDINGS * backend.eps)
    sizes = backend.xp.maximum(cells.spacing(backend), noise)
    return FAR * backend.clip(sizes, max(typical, 1e-30))


def missed_groups(backend: Backend, cells: Cells, far_rows: Array, wanted: int) -> Array:
    """Return a centre for each group of far rows that lie close together.

    While fewer than `wanted` cells exist, a single far row counts as a group.
    """
    xp, count = backend.xp, far_rows.shape[0]
    if count == 0:
        return far_rows
    norms = backend.squared_norms(far_rows)
    to_cells = xp.min(squared_distances(backend, far_rows, norms, cells.centers), axis=1)
    between = squared_distances(backend, far_rows, norms, far_rows)
    close = 4 * between < xp.minimum(to_cells[:, None], to_cells[None, :])
    members = backend.cast(close)
    sizes = xp.sum(members, axis=1)
    # The row with the most companions leads its group.
    rank = sizes * count - backend.cast(backend.arange(count))
    leads = rank >= xp.max(xp.where(close, rank[None, :], -float(count)), axis=1)
    enough = sizes >= (1 if cells.count < wanted else MIN_GROUP_ROWS)
    return ((members @ far_rows) / backend.clip(sizes, 1.0)[:, None])[leads & enough]


def make_room(backend: Backend, cells: Cells, mass: Array, extra: Array, budget: int) -> Array:
    """Add the `extra` centres, dropping the cells whose loss costs the least inertia."""
    xp = backend.xp
    spacing = cells.spacing(backend)
    cost = backend.cast(mass) * spacing
    # Of two mutual neighbours only one may go, or their rows would lose both.
    neighbour = backend.top_k(cells.stretch, 1)[1][:, 0]
    order = xp.argsort(xp.argsort(cost))
    spare = order < backend.gather(order, neighbour)
    room = budget - cells.count
    extra = extra[: min(extra.shape[0], room + int(xp.sum(xp.astype(spare, xp.int64)))), ...]
    dropped = max(extra.shape[0] - room, 0)
    kept = xp.argsort(xp.where(spare, order, order + cells.count))[dropped:]
    return xp.concat([backend.gather(cells.centers, xp.sort(kept)), extra])
