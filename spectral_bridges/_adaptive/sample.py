"""Step 1: the distinct rows on which the clusters are found.

A sample bounds time and memory. Copies of a row are merged, because they add weight but no
evidence of where clusters lie.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._data import Rows, weighty
from .._settings import Settings
from .._typing import Array

# The rows that are drawn: enough for ten thousand small clusters.
DRAWN_ROWS = 2**17
# A given K raises that to so many rows for each cluster, up to a limit.
DRAWN_A_CLUSTER, MAX_DRAWN_ROWS = 16, 2**19
# Unless clusters are small, so many of them are kept.
KEPT_ROWS = 24_576
# Beyond so many, the search misses some rows of small groups, and each run is costly.
LARGE_SAMPLE = 25_000
# Rows for each cell or cluster that the caller asks for.
ROWS_EACH = 32
# A pile has this many times the copies that nine rows in ten stay within.
PILE_RATIO = 16
# So few distinct rows outline nothing, so each is a pile if its copies outnumber them.
FEW_ROWS = 128

# Labels rows for `Sample.earlier`.
Labeller = Callable[[Rows], Array]


@dataclass(frozen=True)
class Sample:
    """Distinct rows, in an order that depends on their values alone."""

    rows: Rows
    # The weight that each stands for, in units of `rows.weight_unit`.
    mass: Array
    # In a stream, the cluster that the last model gives each; -1 where it has no say.
    earlier: Array | None = None

    @property
    def is_full(self) -> bool:
        """Whether it has all the rows that clusters of the usual size need."""
        return self.rows.n_rows >= KEPT_ROWS

    @property
    def is_large(self) -> bool:
        return self.rows.n_rows > LARGE_SAMPLE


def sample_size(settings: Settings) -> int:
    for_clusters = min(DRAWN_A_CLUSTER * (settings.n_clusters or 0), MAX_DRAWN_ROWS)
    return max(DRAWN_ROWS, for_clusters, ROWS_EACH * (settings.n_nodes or 0))


def distinct(rows: Rows, n_rows: int) -> Sample:
    """Merge the copies among `rows`, which were drawn from `n_rows`."""
    backend, share = rows.backend, n_rows / rows.n_rows
    if rows.weights is not None:
        kept = weighty(rows.weights)
        rows = rows.subset(kept, rows.weights[kept])
    weights = rows.device_weights()
    weights = backend.full((rows.n_rows,), share) if weights is None else weights
    return _merged(Sample(rows, weights))


def _merged(sample: Sample) -> Sample:
    """Sort the rows by two arbitrary projections, in which only equal rows agree.

    They are the same for every seed, as is all that the runs share: chance there would be an
    error that no run could outvote.
    """
    rows, backend, xp = sample.rows, sample.rows.backend, sample.rows.backend.xp
    width = rows.take(backend.arange(1)).shape[1]
    axes = backend.cast(backend.from_host(np.random.default_rng(0).normal(size=(2, width))))
    keys = rows.per_row(
        lambda block: backend.repeatable_products(block.x[:, None, :], axes), 2 * width
    )
    order = xp.argsort(keys[:, 1])
    order = backend.gather(order, xp.argsort(backend.gather(keys[:, 0], order)))
    keys = backend.gather(keys, order)
    is_new = xp.any(keys != xp.roll(keys, 1, axis=0), axis=1) | (backend.arange(rows.n_rows) == 0)
    firsts, runs = backend.positions(is_new), xp.cumulative_sum(xp.astype(is_new, xp.int64)) - 1
    mass = backend.totals(backend.gather(sample.mass, order), runs, firsts.shape[0])
    kept = backend.gather(order, firsts)
    earlier = None if sample.earlier is None else backend.gather(sample.earlier, kept)
    return Sample(rows.at(kept).trusted(), mass, earlier)


def thinned(sample: Sample, many_groups: bool, settings: Settings) -> Sample:
    """Keep only as many rows as leave a few cells to each cluster, and every pile."""
    backend, size = sample.rows.backend, sample.rows.n_rows
    count = max(KEPT_ROWS, ROWS_EACH * (settings.n_nodes or settings.n_clusters or 0))
    if size <= count or (many_groups and not settings.n_clusters):
        return sample
    piles, spaced = find_piles(sample), backend.spaced(count, size)
    kept = backend.unique_inverse(backend.xp.concat([spaced, backend.positions(piles)]), size)[0]
    mass = backend.xp.where(piles, sample.mass, sample.mass * (size / count))
    return Sample(sample.rows.at(kept), backend.gather(mass, kept))


def extended(sample: Sample, extra: Array) -> Sample:
    """Add prepared rows, which the sample may have missed."""
    backend, xp = sample.rows.backend, sample.rows.backend.xp
    data, ones = xp.concat([sample.rows.loaded().data, extra]), backend.full(extra.shape[:1], 1)
    mass = xp.concat([sample.mass, ones * backend.clip(xp.min(sample.mass), high=1.0)])
    rows = Rows(backend, data, None, sample.rows.weight_unit, checked=True)
    earlier = sample.earlier
    if earlier is not None:
        earlier = xp.concat([earlier, backend.full(ones.shape, -1, xp.int64)])
    return _merged(Sample(rows, mass, earlier))


def find_piles(sample: Sample, *, among_few: bool = False) -> Array:
    """Flag the rows with so many copies that each could be a cluster by itself."""
    size, xp = sample.rows.n_rows, sample.rows.backend.xp
    piles = sample.mass > PILE_RATIO * xp.sort(sample.mass, stable=False)[(size - 1) * 9 // 10]
    if among_few and size <= FEW_ROWS:
        return piles | (sample.mass > (size + 0.5) / sample.rows.weight_unit)
    return piles
