"""The sample in its cells."""

from typing import NamedTuple

import numpy as np

from ..._backends import Backend
from ..._data import Block
from ..._typing import Array
from ..sample import Sample
from ._centers import weighted_means
from ._search import Index, Neighbours


class Placed(NamedTuple):
    """The sample in its cells."""

    sample: Sample
    centers: Array
    # Each row's nearest cells, and nearest other rows.
    cells: Neighbours
    rows: Neighbours | None

    @property
    def own(self) -> Array:
        return self.cells.ids[:, 0]

    def cell_means(self, values: Array) -> tuple[Array, Array]:
        """Return the mean of `values` in each cell, and the number of its rows."""
        backend = self.sample.rows.backend
        columns = backend.xp.stack([values, backend.xp.ones_like(values)], axis=1)
        sums = backend.segment_sum(columns, self.own, self.centers.shape[0])
        return sums[:, 0] / sums[:, 1], sums[:, 1]


def place(
    sample: Sample, centers: Array, homes: Array, rows: Neighbours | None, reach: int, routes: int
) -> Placed:
    """Find each row's own cell and the `reach` next ones.

    The centres then move to their rows' means, and each row reorders the cells that it has
    found: one more k-means iteration, without another search.
    """
    backend, xp = sample.rows.backend, sample.rows.backend.xp
    index = Index.of(backend, centers, routes)

    def search(block: Block) -> tuple[tuple[()], tuple[Array]]:
        distances, ids = index.nearest(backend, block.x, block.norms, reach + 1)
        # A route can miss the very cell that a row came from, and the row would spoil another.
        home = homes[block.rows, None]
        nearer = (
            backend.squared_norms(block.x - backend.gather(centers, home[:, 0])) < distances[:, 0]
        )
        missed = nearer[:, None] & ~xp.any(ids == home, axis=1, keepdims=True)
        return (), (xp.where(missed, xp.concat([home, ids[:, : ids.shape[1] - 1]], axis=1), ids),)

    (ids,) = sample.rows.sweep(search, index.width(backend))[1]
    ids, count = _occupied(backend, ids, centers.shape[0])[:2]
    centers = weighted_means(backend, sample.rows.data, ids[:, 0], count, sample.mass)

    def reorder(block: Block) -> tuple[tuple[()], Neighbours]:
        offsets = backend.gather(centers, ids[block.rows, :])
        offsets -= block.x[:, None, :]
        scores, order = backend.top_k(-backend.row_products(offsets, offsets), ids.shape[1])
        return (), Neighbours(-scores, xp.take_along_axis(ids[block.rows, :], order, axis=1))

    distances, ids = sample.rows.sweep(reorder, ids.shape[1] * centers.shape[1])[1]
    ids, _, kept = _occupied(backend, ids, count)
    return Placed(sample, backend.gather(centers, kept), Neighbours(distances, ids), rows)


def _occupied(backend: Backend, ids: Array, count: int) -> tuple[Array, int, Array]:
    """Drop cells that are no row's nearest; return the new ids, their count, and those kept."""
    xp, own = backend.xp, ids[:, :1]
    taken = backend.segment_sum(backend.full(own.shape, 1), own[:, 0], count)[:, 0] > 0
    names, kept = xp.cumulative_sum(xp.astype(taken, xp.int64)) - 1, xp.nonzero(taken)[0]
    return (
        backend.gather(names, xp.where(backend.gather(taken, ids), ids, own)),
        kept.shape[0],
        kept,
    )


def full_centers(sample: Sample, own: Array, sizes: Array) -> Array:
    """Return the cells' means before projection, reading the rows of a few cells at a time."""
    backend, count = sample.rows.backend, len(sizes)
    order, edges = backend.order(own, count), np.r_[0, np.cumsum(sizes)].astype(np.int64).tolist()

    def means(cells: slice) -> Array:
        rows = order[edges[cells.start] : edges[cells.stop]]
        groups, mass = backend.gather(own, rows) - cells.start, backend.gather(sample.mass, rows)
        return weighted_means(
            backend, sample.rows.take(rows), groups, cells.stop - cells.start, mass
        )

    blocks = backend.map_blocks(means, count, sample.rows.width * edges[-1] // count)
    return backend.xp.concat([part for _, part in blocks])


def radii(placed: Placed) -> Array:
    """Return how far, squared, a cell's rows would lie from a centre that they had not pulled."""
    spread, counts = placed.cell_means(placed.cells.distances[:, 0])
    return spread * (counts / placed.sample.rows.backend.clip(counts - 1, 1.0)) ** 2
