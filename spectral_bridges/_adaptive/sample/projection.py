"""Keep the leading principal components, each shrunk by its share of noise.

Dimensions that hold only noise hide groups, and make every search slower.
"""

from ..._algorithms.pca import principal_components
from ..._backends import Backend, in_float64, move
from ..._data import Rows
from ..._typing import Array

# Beyond the leading ones, a component must have this share of the last of those's variance.
LEADING, MIN_VARIANCE_SHARE = 56, 0.75
# Even pure noise keeps this share, for a rare group may differ only there.
MIN_GAIN = 0.2


def fit_basis(sample: Rows, spacing: float, most: int) -> tuple[Array, Array]:
    """Return the (features, r) columns that project a row, and the variances along them, ascending.

    `spacing` is the squared distance to the nearest row, where rows lie close.
    """
    backend, small = sample.backend, in_float64(sample.backend)
    basis, variances, total, rank = principal_components(sample, most)
    gains = _gains(small, variances, total, rank, spacing)
    return backend.cast(move(basis * gains, backend)), move(variances * gains**2, backend)


def without_faint(
    backend: Backend, basis: Array, variances: Array, fineness: float
) -> tuple[Array, Array]:
    """Drop the tail of a spectrum that falls off; the finer the plan, the less of it."""
    bar = (1 - fineness) * MIN_VARIANCE_SHARE * variances[max(variances.shape[0] - LEADING, 0)]
    faint = int(backend.xp.sum(backend.cast(variances < bar)))
    return backend.xp.asarray(basis[:, faint:], copy=True), variances[faint:]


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
