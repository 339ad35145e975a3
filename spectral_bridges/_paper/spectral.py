"""Step 3: embed the cells by the graph's slowest modes, and cut."""

from .._adaptive.cut import TIE, Spectrum
from .._backends import Backend
from .._typing import Array
from .partition import partition

# Eigenpairs are kept beyond the K-th, for ties and for later cuts.
MODES_A_CLUSTER, SPARE_CLUSTERS = 3, 10


def modes_needed(n_clusters: int) -> int:
    return MODES_A_CLUSTER * n_clusters + 1


def modes_to_keep(n_clusters: int | None, n_cells: int) -> int:
    """Choosing K needs the whole spectrum; a given K keeps some spare for later cuts."""
    if n_clusters is None:
        return n_cells
    return min(modes_needed(n_clusters + SPARE_CLUSTERS), n_cells)


def _count_leading(backend: Backend, values: Array, n_clusters: int) -> int:
    """Eigenvectors tied with the K-th are as good as it, so all of them count."""
    xp = backend.xp
    return int(xp.sum(xp.astype(values <= values[n_clusters - 1] + TIE, xp.int64)))


def paper_cut(backend: Backend, spectrum: Spectrum, n_clusters: int) -> Array:
    """Label the cells by k-means on the unit rows of the K lowest eigenvectors."""
    size = _count_leading(backend, spectrum.values, n_clusters)
    points = backend.unit_rows(spectrum.vectors[:, :size])
    return partition(backend, points, backend.full((points.shape[0],), 1), n_clusters)
