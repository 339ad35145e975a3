"""Nearest points in two levels: rows are routed to a few pages, which one batched matmul scores."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..._backends import Backend
from ..._data import Block, Rows
from ..._typing import Array
from ..local_scale import ROUTES

# Routing costs this many times as much for each candidate as one plain product.
OVERHEAD = 3
# Fewer points would not repay making the pages.
MIN_PAGED = 2048
# Tiles of about an eighth of a page's rows waste little on padding.
TILES_A_PAGE = 8


class Neighbours(NamedTuple):
    """For each row, nearest first."""

    distances: Array
    ids: Array


@dataclass(frozen=True)
class Pages:
    """The points in groups of one size."""

    # (pages, size): the points, padded with -1.
    ids: Array
    # (pages, features + 1, size): their coordinates, then their bias.
    table: Array
    means: Array
    bias: Array
    routes: int


@dataclass(frozen=True)
class Index:
    points: Array
    # -|c|^2 / 2: the nearest point has the highest score x.c + bias.
    bias: Array
    # None where every point is scored.
    pages: Pages | None = None

    @classmethod
    def exact(cls, backend: Backend, points: Array) -> "Index":
        wide = backend.at_precision("float64")
        return cls(points, backend.cast(-wide.squared_norms(wide.cast(points)) / 2))

    @classmethod
    def of(cls, backend: Backend, points: Array, routes: int) -> "Index":
        """Page the points, if that repays; each row will search `routes` pages."""
        count = points.shape[0]
        # Pages are about two thirds full. At this size, scoring them costs as much as routing.
        size = math.isqrt(2 * count // min(routes, 2 * ROUTES))
        if count <= max(2 * OVERHEAD * routes * size, MIN_PAGED):
            return cls(points, -backend.squared_norms(points) / 2)
        n_groups = count // size
        means = backend.gather(points, backend.arange(n_groups) * count // n_groups)
        for stride in (TILES_A_PAGE, 2, 1):
            part = points[::stride, :]
            groups = (
                cls(means, -backend.squared_norms(means) / 2)
                .search(Rows(backend, part, checked=True), 1)
                .ids[:, 0]
            )
            members = backend.segment_sum(backend.full((part.shape[0], 1), 1), groups, n_groups)
            means = (means + backend.segment_sum(part, groups, n_groups)) / (1 + members)
        slots, filled, _, _ = _tiles(backend, groups, n_groups, size)
        return cls.paged(backend, points, backend.xp.where(filled, slots, -1), routes)

    @classmethod
    def paged(cls, backend: Backend, points: Array, ids: Array, routes: int) -> "Index":
        xp, bias, filled = backend.xp, -backend.squared_norms(points) / 2, ids >= 0
        ids = ids[filled[:, 0]]
        filled, never = ids >= 0, float(xp.finfo(points.dtype).min) / 2
        table = backend.gather(xp.concat([points, bias[:, None]], axis=1), backend.clip(ids, 0))
        table *= backend.cast(filled)[:, :, None]
        means = xp.sum(table[:, :, :-1], axis=1) / xp.sum(backend.cast(filled), axis=1)[:, None]
        table[:, :, -1] = xp.where(filled, table[:, :, -1], never)
        table = xp.reshape(
            xp.reshape(xp.matrix_transpose(table), (-1,)), (ids.shape[0], -1, ids.shape[1])
        )
        routes = min(routes, ids.shape[0])
        return cls(
            points, bias, Pages(ids, table, means, -backend.squared_norms(means) / 2, routes)
        )

    @property
    def count(self) -> int:
        return int(self.points.shape[0])

    def width(self, backend: Backend) -> int:
        """Return the columns that `nearest` holds for each row."""
        if self.pages is None:
            return backend.nearest_width(self.count)
        return backend.routed_width(self.pages.routes * self.pages.ids.shape[1])

    def search(self, rows: Rows, k: int) -> Neighbours:
        def visit(block: Block) -> tuple[tuple[()], Neighbours]:
            return (), self.nearest(rows.backend, block.x, block.norms, k)

        return Neighbours(*rows.sweep(visit, self.width(rows.backend))[1])

    def nearest(self, backend: Backend, x: Array, norms: Array, k: int) -> Neighbours:
        """Return the squared distances to the `k` nearest points, and their numbers."""
        k = min(k, self.count)
        if self.pages is None:
            best, ids = backend.nearest(x, self.points, self.bias, k)
        else:
            best, ids = _routed(backend, self.pages, x, k)
        return Neighbours(backend.clip(norms[:, None] - 2 * best, 0.0), ids)


def _routed(backend: Backend, pages: Pages, x: Array, k: int) -> tuple[Array, Array]:
    xp, n, (n_pages, size) = backend.xp, x.shape[0], pages.ids.shape
    routes = backend.nearest(x, pages.means, pages.bias, pages.routes)[1]
    tile_rows = max(n * pages.routes // (TILES_A_PAGE * n_pages), 1)
    slots, _, owners, places = _tiles(backend, xp.reshape(routes, (-1,)), n_pages, tile_rows)
    x = xp.concat([x, backend.full((n, 1), 1)], axis=1)
    scores = backend.batched_matmul(x, slots // pages.routes, pages.table, owners)
    best, columns = backend.top_k_of(
        xp.reshape(scores, (-1, size)), xp.reshape(places, routes.shape), k
    )
    page = xp.take_along_axis(routes, columns // size, axis=1)
    ids = backend.gather(xp.reshape(pages.ids, (-1,)), page * size + columns % size)
    # Where the pages hold fewer than k points, the nearest stands in for the padding.
    return xp.where(ids < 0, best[:, :1], best), xp.where(ids < 0, ids[:, :1], ids)


def _tiles(
    backend: Backend, groups: Array, n_groups: int, size: int
) -> tuple[Array, Array, Array, Array]:
    """Lay items out in tiles of `size`, each of one group, with shapes that need no read.

    Returns the item in each slot, whether the slot is filled, each tile's group,
    and each item's slot.
    """
    xp, n = backend.xp, groups.shape[0]
    order = backend.order(groups, n_groups)
    bounds = xp.searchsorted(backend.gather(groups, order), backend.arange(n_groups + 1))
    needed = (bounds[1:] - bounds[:-1] + (size - 1)) // size
    last_tiles = xp.cumulative_sum(needed)
    # From an item's place in the order to its slot.
    shifts = (last_tiles - needed) * size - bounds[:-1]
    tiles = backend.arange(min(n // size + n_groups, n))
    owners = backend.clip(xp.searchsorted(last_tiles, tiles, side="right"), high=n_groups - 1)
    ranks = (tiles * size - backend.gather(shifts, owners))[:, None] + backend.arange(size)
    filled = ranks < backend.gather(bounds[1:], owners)[:, None]
    slots = backend.gather(order, backend.clip(ranks, high=n - 1))
    return slots, filled, owners, backend.order(order, n) + backend.gather(shifts, groups)
