"""Principal components of a bounded sample."""

from typing import NamedTuple

import numpy as np

from .._backends import in_float64, move, randomized_eigenpairs
from .._data import Block, Rows
from .._typing import Array
from .segments import median

# The number of rows from which the components are estimated.
ROWS = 8192
# Up to this many features for each component, the whole scatter matrix costs less than iterating.
EXACT_RATIO, ITERATIONS = 3, 2
# Rows are pulled in to this many times the usual distance, or they would drown the rest.
MAX_RADIUS = 6


class Components(NamedTuple):
    """The arrays are in float64, so they are on the host if the device has none."""

    # (features, r) orthonormal columns, and the variance along each, ascending.
    axes: Array
    variances: Array
    # The variance in all directions together, and how many directions the rows could span.
    total_variance: float
    rank: int


def principal_components(sample: Rows, most: int) -> Components:
    """Return up to `most` leading components of `sample`."""
    backend, small = sample.backend, in_float64(sample.backend)
    x = _centred(sample.at(backend.spaced(ROWS, sample.n_rows)).loaded())
    n, d = x.shape
    rows, count = Rows(backend, x, checked=True), min(most, d, n)

    def scatter_times(columns: Array) -> Array:
        def visit(block: Block) -> tuple[tuple[Array], tuple[()]]:
            return (block.x.T @ (block.x @ narrow),), ()

        narrow = backend.cast(move(columns, backend)) / n
        return small.cast(move(rows.sweep(visit, count)[0][0], small))

    if d <= EXACT_RATIO * count:
        scatter = rows.sweep(lambda block: ((block.x.T @ block.x / n,), ()), d)[0][0]
        variances, axes = small.eigh(small.cast(move(scatter, small)))
        variances, axes = variances[d - count :], axes[:, d - count :]
    else:
        start = small.from_host(np.random.default_rng(0).normal(size=(d, count)))
        variances, axes = randomized_eigenpairs(small, scatter_times, start, ITERATIONS)
    total = float(backend.xp.mean(backend.squared_norms(x)))
    return Components(axes, variances, total, max(min(n - 1, d), count))


def _centred(rows: Rows) -> Array:
    """Centre the rows, and pull in the far ones."""
    backend, xp = rows.backend, rows.backend.xp
    radii = xp.sqrt(backend.squared_norms(rows.data))
    limit = MAX_RADIUS * median(backend, radii)
    x = rows.data * xp.where((radii > limit) & (limit > 0), limit / radii, 1.0)[:, None]
    x -= xp.mean(x, axis=0)
    return x
