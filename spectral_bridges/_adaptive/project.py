"""Step 2: keep the leading principal components, each shrunk by its share of noise.

Dimensions that hold only noise hide groups, and make every search slower.
"""

import numpy as np

from .._algorithms.segments import median
from .._backends import Backend, in_float64, move, randomized_eigenpairs
from .._data import Block, Rows
from .._typing import Array

# The most components. Where groups are small they are many, and each may differ in its own way.
MAX_COMPONENTS, MAX_COMPONENTS_FOR_SMALL_GROUPS = 128, 256
# Beyond the leading ones, a component must have this share of the last of those's variance.
LEADING, MIN_VARIANCE_SHARE = 56, 0.75
# The components are those of so many rows.
ROWS = 8192
# Up to this many features for each component, the whole scatter matrix costs less than iterating.
EXACT_RATIO, ITERATIONS = 3, 2
# Even pure noise keeps this share, for a rare group may differ only there.
MIN_GAIN = 0.2
# Rows are pulled in to this many times the usual distance, or they would drown the rest.
MAX_RADIUS = 25


def fit_basis(sample: Rows, spacing: float, most: int) -> tuple[Array, Array]:
    """Return the (features, r) columns that project a row, and the variances along them, ascending.

    `spacing` is the squared distance to the nearest row, where rows lie close.
    """
    backend, small = sample.backend, in_float64(sample.backend)
    x = _tamed(sample.at(backend.spaced(ROWS, sample.n_rows)).loaded())
    n, d = x.shape
    rows, count = Rows(backend, x, checked=True), min(most, d, n)

    def scatter_times(columns: Array) -> Array:
        def visit(block: Block) -> tuple[tuple[Array], tuple[()]]:
            return (block.x.T @ (block.x @ narrow),), ()

        narrow = backend.cast(move(columns, backend)) / n
        return small.cast(move(rows.sweep(visit, count)[0][0], small))

    if d <= EXACT_RATIO * count:
        scatter = rows.sweep(lambda block: ((block.x.T @ block.x / n,), ()), d)[0][0]
        variances, basis = small.eigh(small.cast(move(scatter, small)))
        variances, basis = variances[d - count :], basis[:, d - count :]
    else:
        start = small.from_host(np.random.default_rng(0).normal(size=(d, count)))
        variances, basis = randomized_eigenpairs(small, scatter_times, start, ITERATIONS)
    total = float(backend.xp.mean(backend.squared_norms(x)))
    gains = _gains(small, variances, total, max(min(n - 1, d), count), spacing)
    return backend.cast(move(basis * gains, backend)), move(variances * gains**2, backend)


def without_faint(backend: Backend, basis: Array, variances: Array) -> tuple[Array, Array]:
    """Drop the tail of a spectrum that falls off. A flat one, as many groups make, is kept."""
    bar = MIN_VARIANCE_SHARE * variances[max(variances.shape[0] - LEADING, 0)]
    faint = int(backend.xp.sum(backend.cast(variances < bar)))
    return backend.xp.asarray(basis[:, faint:], copy=True), variances[faint:]


def _tamed(rows: Rows) -> Array:
    """Centre the rows, and pull in the far ones."""
    backend, xp = rows.backend, rows.backend.xp
    radii = xp.sqrt(backend.squared_norms(rows.data))
    limit = MAX_RADIUS * median(backend, radii)
    x = rows.data * xp.where((radii > limit) & (limit > 0), limit / radii, 1.0)[:, None]
    x -= xp.mean(x, axis=0)
    return x


def _gains(backend: Backend, variances: Array, total: float, rank: int, spacing: float) -> Array:
    """Return Wiener's gains, where the noise is the median of all `rank` variances.

    With more clusters than dimensions that median is signal, but noise alone cannot exceed
    what parts a row from its nearest neighbour.
    """
    xp, missing = backend.xp, rank - variances.shape[0]
    rest = backend.full((missing,), 1 / max(missing, 1)) * (total - xp.sum(variances))
    ordered = xp.sort(xp.concat([variances, rest]))
    noise = backend.clip(
        (ordered[(rank - 1) // 2] + ordered[rank // 2]) / 2, 0.0, spacing / 2 / rank
    )
    return backend.clip(1 - noise / backend.clip(variances, backend.tiny), MIN_GAIN)
