"""The slowest modes of a small dense graph, and the cut that they suggest."""

from dataclasses import dataclass

import numpy as np

from ..._backends import HOST, Backend, sparse, top_eigenpairs
from ..._typing import Array, HostArray
from ..tree import grow

# Eigenvalues closer than this are equal but for rounding.
TIE = 1e-11
# Larger graphs take too long to solve, and are first contracted.
MAX_PIECES = 1024


@dataclass(frozen=True)
class Spectrum:
    """The lowest eigenpairs of the symmetric normalized Laplacian, ascending."""

    values: Array
    vectors: Array

    @property
    def size(self) -> int:
        return int(self.values.shape[0])

    def head(self, backend: Backend, size: int) -> "Spectrum":
        size = min(size, self.size)
        return Spectrum(self.values[:size], backend.xp.asarray(self.vectors[:, :size], copy=True))


def laplacian_spectrum(
    backend: Backend, weights: Array, size: int, solver: str
) -> tuple[Spectrum, str]:
    """Return at least `size` eigenpairs, and the name of the solver that found them."""
    xp, m = backend.xp, weights.shape[0]
    degrees = xp.sum(weights, axis=1)
    inverse_root = 1 / xp.sqrt(xp.where(degrees > 0, degrees, 1.0))
    # A cell with no links at all is a component of its own.
    unlinked = backend.diagonal_mask(m) & (degrees == 0)[:, None]
    matrix = xp.where(unlinked, 1.0, weights * inverse_root[:, None] * inverse_root[None, :])
    values, vectors, used = top_eigenpairs(backend, matrix, min(size, m), solver)
    # Part of a null space is an arbitrary choice, which can leave a component out.
    if size < m and float(1 - values[-1]) < TIE:
        values, vectors, used = top_eigenpairs(backend, matrix, m, "dense")
    return Spectrum(backend.clip(1 - values, 0.0), vectors), used


def eigengaps(backend: Backend, values: Array) -> Array:
    """Return (l[K+1] - l[K]) / l[K+1] for K = 1, 2, ..."""
    values = backend.clip(values, TIE)
    return 1 - values[:-1] / values[1:]


def coarse_eigenvalues(links: sparse.Matrix, size: int, solver: str) -> HostArray:
    """Return the lowest eigenvalues of a graph, or upper bounds if it must be contracted."""
    if links.shape[0] > MAX_PIECES:
        links = sparse.contract(links, grow(links, links.sum(axis=1)).level(MAX_PIECES))
    return np.asarray(laplacian_spectrum(HOST, links.toarray(), size, solver)[0].values[:size])


def spectral_labels(
    weights: HostArray, labels: HostArray, rows: HostArray, solver: str
) -> HostArray:
    """Run k-means from `labels`, on the unit rows of as many eigenvectors as there are clusters."""
    count = labels.max() + 1
    points = HOST.unit_rows(laplacian_spectrum(HOST, weights, count, solver)[0].vectors[:, :count])
    for _ in range(len(labels)):
        means = HOST.segment_sum(points, labels, count, rows) / np.bincount(labels, rows)[:, None]
        moved = np.argmax(points @ means.T - HOST.squared_norms(means) / 2, axis=1)
        if np.array_equal(moved, labels) or len(np.unique(moved)) < count:
            break
        labels = moved
    return labels
