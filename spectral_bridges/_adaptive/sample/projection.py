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


def fit_basis(sample: Rows, spacing: float, most: int, fineness: float = 1) -> tuple[Array, Array]:
    """Return the (features, r) columns that project a row, and the variances along them, ascending.

    `spacing` is the squared distance to the nearest row, where rows lie close. The tail of a
    spectrum that falls off is dropped; the higher the `fineness`, the less of it.
    """
    backend, small = sample.backend, in_float64(sample.backend)
    basis, variances, total, rank = principal_components(sample, most)
    gains = _gains(small, variances, total, rank, spacing)
    variances = variances * gains**2
    bar = (1 - fineness) * MIN_VARIANCE_SHARE * variances[max(variances.shape[0] - LEADING, 0)]
    kept = slice(int(small.count(variances < bar)), None)
    return backend.cast(move(basis[:, kept] * gains[kept], backend)), move(variances[kept], backend)


def _gains(backend: Backend, variances: Array, total: float, rank: int, spacing: float) -> Array:
    """Return Wiener's gains, where the noise is the median of all `rank` variances.

    With more clusters than dimensions that median is signal, but noise alone cannot exceed
    what parts a row from its nearest neighbour.
    """
    xp, missing = backend.xp, rank - variances.shape[0]
    rest = backend.full((missing,), 1 / max(missing, 1)) * (total - xp.sum(variances))
    ordered = xp.sort(xp.concat([variances, rest]))
    middle = (ordered[(rank - 1) // 2] + ordered[rank // 2]) / 2
    noise = backend.clip(middle, 0.0, spacing / 2 / rank)
    return backend.clip(1 - noise / backend.clip(variances, backend.tiny), MIN_GAIN)
