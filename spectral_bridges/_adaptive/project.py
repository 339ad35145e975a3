"""Step 2: keep the leading principal components, each shrunk by its share of noise."""

import numpy as np

from .._backends import in_float64, move
from .._data import Block, Rows
from .._typing import Array, HostArray
from .local_scale import Texture
from .sample import Sample

MAX_COMPONENTS = 128
ROWS = 8192
# Even pure noise keeps this share, for a rare group may differ only there.
MIN_GAIN = 0.2


def fit_basis(
    sample: Sample, texture: Texture, rng: np.random.Generator
) -> tuple[Array, HostArray]:
    """Return the columns that map a row to the cells' space, and the variance along each."""
    backend, small = sample.rows.backend, in_float64(sample.rows.backend)
    x = _tamed(sample.rows.at(sample.spread(ROWS)).loaded())
    n, d = x.shape
    rows, count = Rows(backend, x, checked=True), min(MAX_COMPONENTS, d, n)

    def scatter_times(columns: Array) -> Array:
        def visit(block: Block) -> tuple[tuple[Array], tuple[()]]:
            return (block.x.T @ (block.x @ narrow) / n,), ()

        narrow = backend.cast(move(columns, backend))
        return small.cast(move(rows.sweep(visit, count)[0][0], small))

    # Randomized subspace iteration (Halko, Martinsson and Tropp, 2011).
    basis = small.from_host(np.eye(d) if count == d else rng.normal(size=(d, count)))
    for _ in range(2 * (count < d)):
        basis = small.xp.linalg.qr(scatter_times(basis))[0]
    variances, rotation = small.eigh(basis.T @ scatter_times(basis))
    variances = small.to_host(variances)
    total = float(backend.xp.mean(backend.squared_norms(x)))
    gains = _gains(variances, total, max(min(n - 1, d), count), texture.spacing)
    basis = backend.cast(move(basis @ rotation * small.from_host(gains), backend))
    return basis, variances * gains**2


def _tamed(rows: Rows) -> Array:
    """Centre the rows, and pull in the far ones, which would drown the rest in rounding."""
    backend, xp = rows.backend, rows.backend.xp
    radii = xp.sqrt(backend.squared_norms(rows.data))
    limit = xp.sort(radii)[rows.n_rows // 2] / MIN_GAIN**2
    x = rows.data * xp.where((radii > limit) & (limit > 0), limit / radii, 1.0)[:, None]
    x -= xp.mean(x, axis=0)
    return x


def _gains(variances: HostArray, total: float, rank: int, spacing: float) -> HostArray:
    """Return Wiener's gains, where the noise is the median of all `rank` variances.

    With more clusters than dimensions that median is signal, but noise alone cannot exceed
    what parts a row from its nearest neighbour.
    """
    missing = rank - len(variances)
    rest = np.full(missing, (total - variances.sum()) / max(missing, 1))
    noise = max(min(np.median(np.r_[variances, rest]), spacing / 2 / rank), 0.0)
    gains: HostArray = np.maximum(
        1 - noise / np.maximum(variances, np.finfo(np.float32).tiny), MIN_GAIN
    )
    return gains
