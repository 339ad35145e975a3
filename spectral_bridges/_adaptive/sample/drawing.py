"""The distinct rows on which the clusters are found.

A sample bounds time and memory. Copies of a row are merged, because they add weight but no
evidence of where clusters lie.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._algorithms.segments import gathered
from ..._backends import Backend
from ..._data import Rows, weighty
from ..._typing import Array


@dataclass(frozen=True)
class Sample:
    """Distinct rows, in an order that depends on their values alone."""

    rows: Rows
    # The weight that each stands for, in units of `rows.weight_unit`.
    mass: Array
    # The label that each had before, or -1; None if none had any.
    previous: Array | None = None

    @property
    def backend(self) -> Backend:
        return self.rows.backend

    def at(self, positions: Array) -> "Sample":
        mass, previous = gathered(self.backend, (self.mass, self.previous), positions)
        return Sample(self.rows.at(positions), mass, previous)


def distinct(rows: Rows, n_rows: int, previous: Array | None = None) -> Sample:
    """Merge the copies among `rows`, which were drawn from `n_rows`.

    The rows are sorted by two arbitrary projections, in which only equal rows agree. These are the
    same for every seed, as is all that the runs share, since no run could outvote an error there.
    """
    backend, xp, share = rows.backend, rows.backend.xp, n_rows / rows.n_rows
    if rows.weights is not None:
        kept = weighty(rows.weights)
        rows = rows.subset(kept, rows.weights[kept])
        previous = None if previous is None else backend.gather(previous, backend.from_host(kept))
    weights = rows.device_weights()
    weights = backend.full((rows.n_rows,), share) if weights is None else weights

    width = rows.take(backend.arange(1)).shape[1]
    axes = backend.cast(backend.from_host(np.random.default_rng(0).normal(size=(2, width))))
    keys = rows.per_row(lambda b: backend.repeatable_products(b.x[:, None, :], axes), 2 * width)
    order = backend.order_of_floats(keys[:, 1])
    order = backend.gather(order, backend.order_of_floats(backend.gather(keys[:, 0], order)))
    keys = backend.gather(keys, order)
    is_new = xp.any(keys != xp.roll(keys, 1, axis=0), axis=1) | (backend.arange(rows.n_rows) == 0)
    firsts, names = backend.positions(is_new), xp.cumulative_sum(xp.astype(is_new, xp.int64)) - 1
    mass = backend.totals(backend.gather(weights, order), names, firsts.shape[0])
    merged = Sample(rows.trusted(), weights, previous).at(backend.gather(order, firsts))
    return replace(merged, mass=mass)


def thinned(sample: Sample, count: int) -> Sample:
    """Keep at most `count` rows, which take on the weight of the rest."""
    size = sample.rows.n_rows
    if size <= count:
        return sample
    kept = sample.at(sample.backend.spaced(count, size))
    return replace(kept, mass=kept.mass * (size / count))
