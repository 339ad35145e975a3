"""The slowest modes of a small dense graph."""

from dataclasses import dataclass

from .._backends import Backend, top_eigenpairs
from .._typing import Array

# Eigenvalues closer than this are equal but for rounding.
TIE = 1e-11
# Eigenpairs are kept beyond the K-th, for ties and for later cuts.
MODES_A_CLUSTER, SPARE_CLUSTERS = 3, 10


@dataclass(frozen=True)
class Spectrum:
    """The lowest eigenpairs of the symmetric normalized Laplacian, ascending."""

    values: Array
    vectors: Array

    @property
    def size(self) -> int:
        return int(self.values.shape[0])


def laplacian_spectrum(
    backend: Backend, weights: Array, size: int, solver: str
) -> tuple[Spectrum, str]:
    """Return at least `size` eigenpairs, and the name of the solver that found them."""
    matrix, m = _normalized(backend, weights), weights.shape[0]
    values, vectors, used = top_eigenpairs(backend, matrix, min(size, m), solver)
    # Part of a null space is an arbitrary choice, which can leave a component out.
    if size < m and float(1 - values[-1]) < TIE:
        values, vectors, used = top_eigenpairs(backend, matrix, m, "dense")
    return Spectrum(backend.clip(1 - values, 0.0), vectors), used


def laplacian_eigenvalues(backend: Backend, weights: Array) -> Array:
    """Return them all, ascending; without the vectors, that takes half as long."""
    return backend.clip(
        1 - backend.xp.flip(backend.eigenvalues(_normalized(backend, weights))), 0.0
    )


def _normalized(backend: Backend, weights: Array) -> Array:
    """Return one minus the Laplacian."""
    xp, degrees = backend.xp, backend.xp.sum(weights, axis=1)
    inverse_root = 1 / xp.sqrt(xp.where(degrees > 0, degrees, 1.0))
    # A cell with no links at all is a component of its own.
    unlinked = backend.diagonal_mask(weights.shape[0]) & (degrees == 0)[:, None]
    return xp.where(unlinked, 1.0, weights * inverse_root[:, None] * inverse_root[None, :])


def eigengaps(backend: Backend, values: Array) -> Array:
    """Return (l[K+1] - l[K]) / l[K+1] for K = 1, 2, ..."""
    values = backend.clip(values, TIE)
    return 1 - values[:-1] / values[1:]


def modes_needed(n_clusters: int) -> int:
    return MODES_A_CLUSTER * n_clusters + 1


def modes_to_keep(n_clusters: int, n_cells: int) -> int:
    """Return the modes that a cut needs, and some spare for later cuts."""
    return min(modes_needed(n_clusters + SPARE_CLUSTERS), n_cells)
