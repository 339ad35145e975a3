"""A row's place on the map of the cells."""

from .._algorithms.segments import median, ratio
from .._backends import Backend, move_all
from .._data import Block, Rows
from .._typing import Array
from .votes import Cells

NEAREST_CELLS = 6
# Cells are neighbours on the map within this many times their usual squared distance.
NEIGHBOURHOOD = 4.0
# So many cells tell that distance.
MEASURED_CELLS = 256


def neighbourhood(backend: Backend, cells: Cells, places: Array) -> Array:
    """Return the squared distance on the map that a row's nearest cells usually span."""
    measured = backend.spaced(MEASURED_CELLS, cells.count)
    points = backend.gather(cells.index.points, measured)
    near = cells.index.nearest(backend, points, backend.squared_norms(points), 3).ids
    spans = backend.squared_norms(
        backend.gather(places, near[:, -1]) - backend.gather(places, measured)
    )
    return backend.clip(
        NEIGHBOURHOOD * backend.xp.reshape(median(backend, spans), (1,)), backend.eps
    )


def place_rows(cells: Cells, places: Array, reach: Array, part: Rows) -> Array:
    """Return (rows, 2): the mean of each row's nearest cells, or of those that lie together.

    A plain mean would put a row that is torn between two clusters in the void between them.
    """
    backend, xp = part.backend, part.backend.xp
    cells, places, reach = move_all((cells, places, reach), backend)

    def visit(block: Block) -> Array:
        distances, ids = cells.nearest(backend, block, NEAREST_CELLS + 1)
        # A cell's weight falls to nothing as it leaves the nearest, so places vary smoothly.
        weights = ratio(backend, distances[:, -1:] - distances, distances[:, -1:]) + backend.eps
        spots = backend.gather(places, ids)
        spans = backend.squared_norms(spots[:, :, None, :] - spots[:, None, :, :])
        support = weights[:, None, :] / (1 + spans / reach) ** 2
        best = xp.argmax(xp.sum(support, axis=2), axis=1)[:, None, None]
        weights = xp.take_along_axis(
            support, xp.broadcast_to(best, support[:, :1, :].shape), axis=1
        )
        return xp.matmul(weights, spots)[:, 0, :] / xp.sum(weights, axis=2)

    return part.per_row(visit, max(cells.width(backend), 2 * (NEAREST_CELLS + 1) ** 2))
