"""The rotation test: do a few dozen rows have any structure at all? (Langsrud, 2005)

Rows that few leave no valley deep enough to be sure of. But turning them at random, as vectors of
one entry for each row, keeps their covariance and destroys their clusters. If the real rows lie
far closer to their neighbours than the turned ones do, they are no single Gaussian.
"""

from functools import cache

import numpy as np

from ..._backends import Backend
from ..._data import Rows
from ..._typing import Array, HostArray

# More rows would also reveal that a single cluster is not exactly Gaussian.
ROWS, MIN_ROWS = 64, 8
ROTATIONS, NEIGHBOURS = 16, 3
# In standard deviations of the turned rows' figure.
DECISIVE_CLOSENESS = 5.0
# Above this dimension rows are compared by direction, or varied lengths would pass for clusters.
MAX_PLAIN_DIMENSION = 8


def has_structure(rows: Rows, inside: Array) -> bool:
    """Test some of the rows that `inside` flags, as they were before the projection."""
    backend, xp = rows.backend, rows.backend.xp
    positions = backend.positions(inside)
    if positions.shape[0] < MIN_ROWS:
        return False
    x = rows.take(backend.gather(positions, backend.spaced(ROWS, positions.shape[0])))
    x = x - xp.mean(x, axis=0)
    rotations = backend.cast(backend.from_host(_rotations(x.shape[0])))
    products = xp.matmul(xp.matmul(rotations, x @ x.T), xp.matrix_transpose(rotations))
    real, *turned = backend.to_host(_closeness(backend, products, x.shape[1])).tolist()
    return bool(real < np.mean(turned) - DECISIVE_CLOSENESS * np.std(turned, ddof=1))


@cache
def _rotations(n_rows: int) -> HostArray:
    """Return the identity, then random rotations that keep the mean at zero: (any, rows, rows)."""
    draws = np.random.default_rng(0).normal(size=(ROTATIONS + 1, n_rows, n_rows))
    draws[:, :, 0] = 1
    frames = np.linalg.qr(draws)[0]
    return np.asarray(frames @ frames[0].T)


def _closeness(backend: Backend, products: Array, n_features: int) -> Array:
    """Return the mean log distance to the nearest rows, for each matrix of inner products."""
    xp, size = backend.xp, products.shape[1]
    is_diagonal = backend.diagonal_mask(size)
    norms = backend.clip(xp.sum(xp.where(is_diagonal, products, 0.0), axis=2), backend.tiny)
    if n_features > MAX_PLAIN_DIMENSION:
        distances = 2 - 2 * products / xp.sqrt(norms)[:, :, None] / xp.sqrt(norms)[:, None, :]
    else:
        distances = norms[:, :, None] + norms[:, None, :] - 2 * products
    scores = xp.reshape(xp.where(is_diagonal, -xp.inf, -distances), (-1, size))
    logs = xp.log(backend.clip(-backend.top_values(scores, NEIGHBOURS), backend.tiny))
    return xp.mean(xp.reshape(logs, (products.shape[0], -1)), axis=1)
