"""Step 3: embed the cells by the graph's slowest modes, and cut."""

from .._algorithms.spectrum import TIE, Spectrum
from .._backends import Backend
from .._typing import Array
from .partition import partition


def _count_leading(backend: Backend, values: Array, n_clusters: int) -> int:
    """Eigenvectors tied with the K-th are as good as it, so all of them count."""
    xp = backend.xp
    return int(xp.sum(xp.astype(values <= values[n_clusters - 1] + TIE, xp.int64)))


def paper_cut(backend: Backend, spectrum: Spectrum, n_clusters: int) -> Array:
    """Label the cells by k-means on the unit rows of the K lowest eigenvectors."""
    size = _count_leading(backend, spectrum.values, n_clusters)
    points = backend.unit_rows(spectrum.vectors[:, :size])
    return partition(backend, points, backend.full((points.shape[0],), 1), n_clusters)
