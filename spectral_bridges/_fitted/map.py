"""The map: the cells' places in the plane, and a row's place among them."""

from collections.abc import Callable

import numpy as np

from .._algorithms.layout import Springs, relax, spectral_start, springs_of
from .._algorithms.segments import median, ratio
from .._backends import Backend, move
from .._data import Block, Rows, Source
from .._typing import Array
from .encoder import row_pass
from .model import Model
from .votes import Cells

NEAREST_CELLS = 6
# Cells are neighbours on the map within this many times their usual squared distance.
NEIGHBOURHOOD = 4.0
# The number of cells from which that distance is estimated.
MEASURED_CELLS = 256
# Rows scatter this far around their cells, in the layout's unit, or they would hide each other.
SCATTER = 0.15


def cell_places(model: Model) -> Array:
    """Return (cells, 2). The map follows from the graph alone, so every cut has the same."""
    backend = model.backend

    def lay_out() -> Array:
        links = model.clustering.graph.links(backend)
        start = spectral_start(backend, links, model.cells.index.points)
        return relax(backend, springs(model, backend), start)

    with backend.context():
        return move(model.clustering.places.get(lay_out), backend)


def springs(model: Model, backend: Backend) -> Springs:
    """Return what draws the cells together on the map."""
    points = backend.cast(move(model.cells.index.points, backend))
    return springs_of(backend, model.clustering.graph.links(backend), points)


def embed(model: Model, source: Source) -> Array:
    return model.encoder.framed(source).map(placer(model))


def placer(model: Model) -> Callable[[Rows], Array]:
    """Return what places rows, which must be in the model's frame."""
    backend, cells, places = model.backend, model.cells, cell_places(model)
    axes = np.random.default_rng(0).normal(0, SCATTER, (cells.centers.shape[1], 2))
    with backend.context():
        measured = backend.spaced(MEASURED_CELLS, cells.count)
        points = backend.gather(cells.index.points, measured)
        near = cells.index.nearest(backend, points, backend.squared_norms(points), 3).ids
        usual = median(backend, backend.distances_to(places, places, near[:, -1], measured))
        reach = backend.clip(NEIGHBOURHOOD * backend.flat(usual), backend.eps)
        axes = backend.cast(backend.from_host(axes))
        tables = places, reach, axes, cells.centers @ axes
    return row_pass(_place, cells, *tables, width=2 * (NEAREST_CELLS + 1) ** 2, lean=False)


def _place(cells: Cells, backend: Backend, block: Block, *tables: Array) -> Array:
    """Return (rows, 2): the mean of each row's nearest cells, or of those that lie together.

    A plain mean would put a row that is torn between two clusters in the void between them.
    """
    xp, (places, reach, axes, shadows) = backend.xp, tables
    location = cells.locate(backend, block, NEAREST_CELLS + 1)
    distances, ids = location.near
    # A cell's weight falls to nothing as it leaves the nearest, so places vary smoothly.
    weights = ratio(backend, distances[:, -1:] - distances, distances[:, -1:]) + backend.eps
    spots = backend.gather(places, ids)
    spans = backend.squared_norms(spots[:, :, None, :] - spots[:, None, :, :])
    support = weights[:, None, :] / (1 + spans / reach) ** 2
    best = xp.argmax(xp.sum(support, axis=2), axis=1)[:, None, None]
    weights = xp.take_along_axis(support, xp.broadcast_to(best, support[:, :1, :].shape), axis=1)
    # What the cells leave unexplained of a row moves it a little, in two arbitrary directions.
    offsets = (block.x @ axes)[:, None, :] - backend.gather(shadows, ids)
    spots = spots + offsets / xp.sqrt(location.full(backend)[:, -1:, None])
    return xp.matmul(weights, spots)[:, 0, :] / xp.sum(weights, axis=2)
