"""Step 3: embed the cells by the graph's slowest modes, and cut."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._backends import Backend, top_eigenpairs
from .._typing import Array
from .partition import partition

# Eigenvalues closer than this are equal but for rounding.
TIE = 1e-11
# Where there is no gap, the modes past the K-th still describe the clusters.
MODES_A_CLUSTER = 3
# Modes fade as in this many steps of a random walk on the graph.
WALK_STEPS = 3
# Their weight in low dimensions, where they only have to settle near ties.
MIN_LATER_WEIGHT = 0.5
# Below this ratio of eigenvalues they fade fast, or they would outweigh a tiny cluster.
CLEAR_RATIO = 0.3
# Clusters beyond K whose modes are kept, for a finer first cut and for later cuts.
SPARE_CLUSTERS = 10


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


def modes_needed(n_clusters: int) -> int:
    return MODES_A_CLUSTER * n_clusters + 1


def modes_to_keep(n_clusters: int | None, n_cells: int) -> int:
    """Choosing K needs the whole spectrum; a given K keeps some spare for later cuts."""
    if n_clusters is None:
        return n_cells
    return min(modes_needed(n_clusters + SPARE_CLUSTERS), n_cells)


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


def _count_leading(backend: Backend, values: Array, n_clusters: int) -> int:
    """Eigenvectors tied with the K-th are as good as it, so all of them count."""
    xp = backend.xp
    return int(xp.sum(xp.astype(values <= values[n_clusters - 1] + TIE, xp.int64)))


def paper_cut(backend: Backend, spectrum: Spectrum, n_clusters: int) -> Array:
    """Label the cells by k-means on the unit rows of the K lowest eigenvectors."""
    size = _count_leading(backend, spectrum.values, n_clusters)
    points = backend.unit_rows(spectrum.vectors[:, :size])
    return partition(backend, points, backend.full((points.shape[0],), 1), n_clusters)


def embed(backend: Backend, spectrum: Spectrum, n_clusters: int, soft: float) -> Array:
    """Return unit rows of the K lowest eigenvectors and, fading, of the next ones."""
    xp, values = backend.xp, spectrum.values
    size = _count_leading(backend, values, n_clusters)
    if size == spectrum.size:
        return backend.unit_rows(spectrum.vectors)
    # The clearer the gap, the less the later modes matter.
    ratio = values[size - 1] / values[size]
    later = max(soft, MIN_LATER_WEIGHT) * ratio * backend.clip(ratio / CLEAR_RATIO, high=1.0) ** 2
    fading = backend.clip(1 - values, 0.01) ** (WALK_STEPS * soft)
    scales = xp.where(backend.arange(spectrum.size) < size, fading, later * fading)
    size = min(max(size, modes_needed(n_clusters)), spectrum.size)
    return backend.unit_rows(spectrum.vectors[:, :size] * scales[:size])


def cut(
    backend: Backend, spectra: Sequence[Spectrum], n_clusters: int, soft: float, mass: Array
) -> Array:
    """Label the cells from their embeddings in every quantization, side by side."""
    embeddings = [embed(backend, s, n_clusters, soft) for s in spectra if s.size >= n_clusters]
    points = backend.unit_rows(backend.xp.concat(embeddings, axis=1))
    return partition(backend, points, mass, n_clusters)
