"""Nearest points, exactly or through an inverted file (IVF; Sivic and Zisserman, 2003).

The points are grouped in inverted lists, and a row scores only the few lists that it probes. Lists
are padded to one length, so that one batched matmul scores them all.

An index can hold several sets of points, and then finds a row's nearest in each. The sets share
the lists, so the row probes once.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from .._backends import Backend, ceiling
from .._data import Block, Rows
from .._typing import Array
from .distances import nearest_center
from .kmeans import lloyd
from .segments import by_label

# Probing costs this many times as much for each candidate as one plain product.
PROBING_OVERHEAD = 3
# Fewer points would not repay making the lists.
MIN_LISTED = 2048
# The lists' centroids are trained on every second point.
TRAINING_STRIDE = 2


class Neighbours(NamedTuple):
    """Squared distances and numbers, nearest first: (rows, k), or (rows, sets × k)."""

    distances: Array
    ids: Array


@dataclass(frozen=True)
class Retry:
    """A second search, for the rows that find under `n_wanted` points within a squared `distance`.

    Among thousands of small groups, a few probes find most rows' own group, and only very many
    find it for all. A row that has missed it can tell, since all that it found is far.
    """

    n_probes: int
    distance: float
    n_wanted: int = 1


@dataclass(frozen=True)
class InvertedLists:
    # (lists, sets × length): the points, padded with -1.
    ids: Array
    # (lists, features + 1, sets × length): their coordinates, then their bias.
    table: Array
    centroids: Array
    bias: Array
    n_probes: int
    n_sets: int

    def best(self, backend: Backend, x: Array, k: int) -> tuple[Array, Array]:
        """Return each row's `k` best scores and points of each set, in the lists that it probes."""
        probed = backend.nearest(x, self.centroids, self.bias, self.n_probes)[1]
        ids = backend.xp.reshape(self.ids, (self.ids.shape[0], self.n_sets, -1))
        k = min(k, self.n_probes * ids.shape[2])
        return backend.nearest_listed(x, self.table, ids, probed, k)


@dataclass(frozen=True)
class Index:
    points: Array
    # -|c|^2 / 2: the nearest point has the highest score x.c + bias.
    bias: Array
    # None where every point is scored.
    lists: InvertedLists | None = None
    retry: Retry | None = None
    # The number of points, at the end, that are in no list. They are scored for every row.
    n_unlisted: int = 0

    @classmethod
    def exact(cls, backend: Backend, points: Array) -> "Index":
        wide = backend.at_precision("float64")
        return cls(points, backend.cast(-wide.squared_norms(wide.cast(points)) / 2))

    @classmethod
    def of(
        cls,
        backend: Backend,
        points: Array,
        n_probes: int,
        sets: Array | None = None,
        n_sets: int = 1,
        retry: Retry | None = None,
    ) -> "Index":
        """List the points, if that repays. `sets` gives the set of each, from 0 to `n_sets`."""
        xp, count = backend.xp, points.shape[0] // n_sets
        # Lists are about two thirds full. At this length, scoring them costs as much as probing.
        length = max(math.isqrt(2 * count // (retry.n_probes if retry else n_probes)), 1)
        sets = backend.full(points.shape[:1], 0, xp.int64) if sets is None else sets
        if count > max(2 * PROBING_OVERHEAD * n_probes * length, MIN_LISTED // n_sets):
            n_groups = count // length
            groups = _group(backend, points, n_groups, n_sets)
        elif n_sets > 1:
            groups, n_groups, length, retry = xp.zeros_like(sets), 1, 0, None
        else:
            return cls(points, -backend.squared_norms(points) / 2)
        ids = _layout(backend, groups * n_sets + sets, n_groups, n_sets, length)
        return replace(cls.listed(backend, points, ids, n_probes, n_sets), retry=retry)

    @classmethod
    def listed(
        cls, backend: Backend, points: Array, ids: Array, n_probes: int, n_sets: int = 1
    ) -> "Index":
        """Index the points in the lists `ids`."""
        xp, bias, filled = backend.xp, -backend.squared_norms(points) / 2, ids >= 0
        table = backend.gather(xp.concat([points, bias[:, None]], axis=1), backend.clip(ids, 0))
        table *= backend.cast(filled)[:, :, None]
        centroids = xp.sum(table[:, :, :-1], axis=1) / xp.sum(backend.cast(filled), axis=1)[:, None]
        table[:, :, -1] = xp.where(filled, table[:, :, -1], float(xp.finfo(points.dtype).min) / 2)
        table = backend.transposed(table)
        n_probes, centroid_bias = min(n_probes, ids.shape[0]), -backend.squared_norms(centroids) / 2
        return cls(
            points, bias, InvertedLists(ids, table, centroids, centroid_bias, n_probes, n_sets)
        )

    def extended(self, backend: Backend, points: Array) -> "Index":
        """Index `points`, which begin with the present ones. The new ones stay out of the lists.

        So a row finds what it did before, unless a new point is nearer.
        """
        if self.lists is None:
            return Index.exact(backend, points)
        n_unlisted = self.n_unlisted + points.shape[0] - self.count
        bias = -backend.squared_norms(points) / 2
        return replace(self, points=points, bias=bias, n_unlisted=n_unlisted)

    def _probing(self, n_probes: int) -> "Index":
        """Return the same lists, of which a search probes another number, and only once."""
        lists = self.lists and replace(self.lists, n_probes=min(n_probes, self.lists.ids.shape[0]))
        return Index(self.points, self.bias, lists)

    def last(self, count: int) -> "Index":
        """Return an exact index of the last `count` points."""
        return Index(self.points[-count:, :], self.bias[-count:])

    @property
    def count(self) -> int:
        return int(self.points.shape[0])

    def width(self, backend: Backend) -> int:
        """Return the columns that `nearest` holds for each row."""
        if self.lists is None:
            return backend.nearest_width(self.count)
        n_lists, length = self.lists.ids.shape
        probed = backend.probed_width(n_lists, self.lists.n_probes * length)
        return max(probed, self.n_unlisted)

    def search(self, rows: Rows, k: int) -> Neighbours:
        def visit(block: Block) -> tuple[tuple[()], Neighbours]:
            return (), self.nearest(rows.backend, block.x, block.norms, k)

        return Neighbours(*rows.sweep(visit, self.width(rows.backend), lean=True)[1])

    def nearest(self, backend: Backend, x: Array, norms: Array, k: int) -> Neighbours:
        """Return the `k` nearest points of each set; a point may repeat where few are probed."""
        if self.lists is None:
            best = backend.nearest(x, self.points, self.bias, min(k, self.count))
            return _as_neighbours(backend, norms, *best)
        found = _as_neighbours(backend, norms, *self.lists.best(backend, x, k))
        if self.retry is not None:
            found = self._retried(backend, self.lists, self.retry, x, norms, found)
        if self.n_unlisted:
            found = self._with_unlisted(backend, x, norms, found)
        return found

    def _with_unlisted(
        self, backend: Backend, x: Array, norms: Array, found: Neighbours
    ) -> Neighbours:
        xp, k, unlisted = backend.xp, found.ids.shape[1], self.last(self.n_unlisted)
        distances = norms[:, None] - 2 * backend.scores(x, unlisted.points, unlisted.bias)
        best, columns = backend.top_k(-xp.concat([found.distances, distances], axis=1), k)
        listed = xp.take_along_axis(found.ids, backend.clip(columns, high=k - 1), axis=1)
        ids = xp.where(columns < k, listed, columns - k + self.count - self.n_unlisted)
        return Neighbours(backend.clip(-best, 0.0), ids)

    def _retried(
        self,
        backend: Backend,
        lists: InvertedLists,
        retry: Retry,
        x: Array,
        norms: Array,
        found: Neighbours,
    ) -> Neighbours:
        k = found.ids.shape[1] // lists.n_sets
        is_lost = found.distances[:, min(retry.n_wanted, k) - 1] > retry.distance
        wider = self._probing(retry.n_probes)
        if backend.has_static_shapes:
            again = wider.nearest(backend, x, norms, k)
            return Neighbours(*map(partial(backend.xp.where, is_lost[:, None]), again, found))
        lost = backend.positions(is_lost)
        if lost.shape[0] == 0:
            return found
        rows = Rows(backend, backend.gather(x, lost), checked=True)
        again = wider.search(rows, k)
        return Neighbours(*map(partial(backend.with_rows, is_lost), found, again))


def nearest_others(rows: Rows, k: int, n_probes: int, retry: Retry | None = None) -> Neighbours:
    """Return each row's `k` nearest other rows, or all if there are fewer."""
    found = Index.of(rows.backend, rows.data, n_probes, retry=retry).search(rows, k + 1)
    return without(rows.backend, found, rows.backend.arange(rows.n_rows))


def without(backend: Backend, found: Neighbours, unwanted: Array) -> Neighbours:
    """Drop one neighbour of each row: that in `unwanted`, or the furthest if it was not found.

    A row's only neighbour is kept, so that no array is left without columns.
    """
    xp, width = backend.xp, found.ids.shape[1] - 1
    if width == 0:
        return found
    is_met = xp.astype(found.ids == unwanted[:, None], xp.int32)
    is_met[:, -1] = 1
    past = backend.arange(width) >= xp.argmax(is_met, axis=1, keepdims=True)
    return Neighbours(*(xp.where(past, x[:, 1:], x[:, :width]) for x in found))


def _as_neighbours(backend: Backend, norms: Array, scores: Array, ids: Array) -> Neighbours:
    return Neighbours(backend.clip(norms[:, None] - 2 * scores, 0.0), ids)


def _group(backend: Backend, points: Array, n_groups: int, n_sets: int) -> Array:
    """Group the points by one step of k-means; the first set stands for all."""
    training = points[: points.shape[0] // n_sets, :]
    centroids = backend.gather(training, backend.spaced(n_groups, training.shape[0]))
    rows = Rows(backend, training[::TRAINING_STRIDE, :], checked=True)
    centroids = lloyd(rows, centroids, max_iter=1, prior=1.0)[0]
    rows = Rows(backend, points, checked=True)
    return rows.per_row(
        lambda block: nearest_center(backend, block.x, centroids), backend.nearest_width(n_groups)
    )


def _layout(backend: Backend, shelves: Array, n_groups: int, n_sets: int, length: int) -> Array:
    """Return the lists, given each point's shelf: its group × `n_sets` + its set.

    A group takes as many lists as its fullest shelf needs. A `length` of 0 fits any shelf.
    """
    xp, (order, bounds) = backend.xp, by_label(backend, shelves, n_groups * n_sets)
    firsts, stops = (xp.reshape(x, (n_groups, n_sets)) for x in (bounds[:-1], bounds[1:]))
    fullest = xp.max(stops - firsts, axis=1)
    length = length or int(xp.max(fullest))
    needed = ceiling(backend, fullest, length, shelves.shape[0])
    last_lists = xp.cumulative_sum(needed)
    lists = backend.arange(int(last_lists[-1]))
    groups = xp.searchsorted(last_lists, lists, side="right")
    skipped = (lists - backend.gather(last_lists - needed, groups)) * length
    ranks = (backend.gather(firsts, groups) + skipped[:, None])[:, :, None] + backend.arange(length)
    ids = backend.gather(order, backend.clip(ranks, high=shelves.shape[0] - 1))
    filled = ranks < backend.gather(stops, groups)[:, :, None]
    return xp.reshape(xp.where(filled, ids, -1), (lists.shape[0], -1))
