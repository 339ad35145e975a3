"""Step 1: the distinct rows on which the clusters are found."""

from dataclasses import dataclass

import numpy as np

from .._backends import Backend
from .._data import Rows
from .._settings import Settings
from .._typing import Array

# Enough for ten thousand clusters. A quarter of it does, where clusters are not small.
MAX_ROWS = 2**17
THINNING = 4
# Rows for each cell or cluster that the caller asks for.
ROWS_EACH = 32
# A share too small to matter.
NEGLIGIBLE = 1e-3
# Rows that are this much lighter than is usual, and weigh this share in all, do not count.
WEIGHTLESS = 1e-5
# The fewest distinct rows that make a group.
MIN_GROUP = 3


@dataclass(frozen=True)
class Sample:
    """Distinct rows, in an order that depends on their values alone."""

    rows: Rows
    # The weight that each stands for, and its number of copies.
    mass: Array
    copies: Array

    def spread(self, count: int) -> Array:
        """Return the positions of at most `count` rows, evenly spaced."""
        size = self.rows.n_rows
        return self.rows.backend.arange(min(count, size)) * size // min(count, size)


def sample_size(settings: Settings) -> int:
    if settings.n_nodes:
        return max(ROWS_EACH * settings.n_nodes, MAX_ROWS // THINNING**2)
    return min(max(MAX_ROWS, ROWS_EACH // 2 * (settings.n_clusters or 0)), THINNING * MAX_ROWS)


def distinct(rows: Rows, n_rows: int, rng: np.random.Generator) -> Sample:
    """Merge the copies among `rows`, which were drawn from `n_rows`."""
    backend, share = rows.backend, n_rows / rows.n_rows
    if rows.weights is not None:
        kept = np.flatnonzero(_counts(rows.weights))
        rows = rows.subset(kept, rows.weights[kept])
    weights = rows.device_weights()
    weights = backend.full((rows.n_rows,), share) if weights is None else weights
    return _merged(Sample(rows, weights, backend.xp.ones_like(weights)), rng)


def _merged(sample: Sample, rng: np.random.Generator) -> Sample:
    rows, backend, xp = sample.rows, sample.rows.backend, sample.rows.backend.xp
    width = rows.take(backend.arange(1)).shape[1]
    axes = backend.cast(backend.from_host(rng.normal(size=(2, width))))
    keys = rows.per_row(lambda block: backend.row_products(block.x[:, None, :], axes), 2 * width)
    order = xp.argsort(keys[:, 1])
    order = backend.gather(order, xp.argsort(backend.gather(keys[:, 0], order)))
    keys = backend.gather(keys, order)
    firsts, runs = runs_of(backend, xp.any(keys[1:, :] != keys[:-1, :], axis=1))
    columns = backend.gather(xp.stack([sample.mass, sample.copies], axis=1), order)
    sums = backend.segment_sum(columns, runs, firsts.shape[0])
    return Sample(rows.at(backend.gather(order, firsts)).trusted(), sums[:, 0], sums[:, 1])


def runs_of(backend: Backend, changes: Array) -> tuple[Array, Array]:
    """Return where each run starts and each item's run, given where the items change."""
    xp = backend.xp
    starts = xp.concat([backend.full((1,), True, xp.bool), changes])
    return xp.nonzero(starts)[0], xp.cumulative_sum(xp.astype(starts, xp.int64)) - 1


def _counts(weights: Array) -> Array:
    """Flag the weights that are not negligible; one or two heavy rows set no standard."""
    ordered = np.sort(weights)
    capped = np.minimum(ordered, ordered[-min(MIN_GROUP, len(ordered))])
    capped = capped / capped[-1]
    light = np.cumsum(capped) < WEIGHTLESS * capped.sum()
    light &= capped < WEIGHTLESS * (capped @ capped) / capped.sum()
    return weights >= ordered[light.sum()]


def thinned(sample: Sample, small_groups: bool, settings: Settings) -> Sample:
    """Keep only as many rows as leave a few cells to each cluster."""
    backend, size = sample.rows.backend, sample.rows.n_rows
    count = max(MAX_ROWS // THINNING, ROWS_EACH * (settings.n_nodes or settings.n_clusters or 0))
    if size <= count or (small_groups and not settings.n_clusters):
        return sample
    kept = sample.spread(count)
    mass, copies = (backend.gather(x, kept) for x in (sample.mass, sample.copies))
    return Sample(sample.rows.at(kept), mass * (size / count), copies)


def extended(sample: Sample, extra: Array, rng: np.random.Generator) -> Sample:
    """Add prepared rows, which the sample may have missed."""
    backend, xp = sample.rows.backend, sample.rows.backend.xp
    data, ones = xp.concat([sample.rows.loaded().data, extra]), backend.full(extra.shape[:1], 1)
    mass = xp.concat([sample.mass, ones * backend.clip(xp.min(sample.mass), high=1.0)])
    rows = Rows(backend, data, None, sample.rows.weight_unit, checked=True)
    return _merged(Sample(rows, mass, xp.concat([sample.copies, ones])), rng)
