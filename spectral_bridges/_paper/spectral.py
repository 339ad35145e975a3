"""Step 3: embed the cells by the graph's slowest modes, and cut."""

from .._algorithms.spectrum import TIE, Spectrum
from .._backends import Backend, move
from .._typing import Array
from .partition import partition

# Below one, so that a clear change in the graph outweighs the previous labels.
PREVIOUS_WEIGHT = 0.9


def _count_leading(backend: Backend, values: Array, n_clusters: int) -> int:
    """Eigenvectors tied with the K-th are as good as it, so all of them count."""
    xp = backend.xp
    return int(xp.sum(xp.astype(values <= values[n_clusters - 1] + TIE, xp.int64)))


def paper_cut(
    backend: Backend, spectrum: Spectrum, n_clusters: int, previous: Array | None = None
) -> Array:
    """Label the cells by k-means on the unit rows of the K lowest eigenvectors.

    The cells' shares of their rows' `previous` labels are further coordinates (Chi et al., 2007).
    """
    size = _count_leading(backend, spectrum.values, n_clusters)
    points = backend.unit_rows(spectrum.vectors[:, :size])
    if previous is not None:
        shares = PREVIOUS_WEIGHT * backend.cast(move(previous, backend))
        points = backend.xp.concat([points, shares], axis=1)
    return partition(backend, points, backend.full((points.shape[0],), 1), n_clusters)
