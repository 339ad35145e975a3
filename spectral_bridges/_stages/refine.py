"""Step 3 where the spectrum has no clear gap: cut finer, then merge along the graph.

Clusters that touch in high dimensions are often parted by a later eigenvector than
one that merely stretches a cluster. A finer cut has both borders, and the graph's
weights then tell which of them was real.
"""

import math
from collections.abc import Sequence

from .._backends import Backend
from .._typing import Array
from .partition import membership
from .spectral import SPARE_CLUSTERS, Spectrum, cut, eigengaps

# A piece needs this many cells, on average, for its links to mean anything.
MIN_CELLS_A_PIECE = 25
# At 1, links are compared with chance. More lets fragments join before clusters do.
VOLUME_POWER = 1.5


def refined_cut(
    backend: Backend,
    spectra: Sequence[Spectrum],
    weights: Array,
    n_clusters: int,
    soft: float,
    mass: Array,
) -> Array:
    """Label the cells; with `soft` zero, by the plain cut."""
    if soft == 0 or not 1 < n_clusters < spectra[0].size:
        return cut(backend, spectra, n_clusters, soft, mass)
    spare = max(min(weights.shape[0] // MIN_CELLS_A_PIECE, spectra[0].size - 1) - n_clusters, 0)
    doubt = soft * (1 - float(eigengaps(backend, spectra[0].values)[n_clusters - 1]))
    pieces = n_clusters + min(round(SPARE_CLUSTERS * doubt), spare)
    labels = cut(backend, spectra, pieces, soft, mass)
    for count in range(pieces, n_clusters, -1):
        labels = _merge_closest(backend, weights, labels, count)
    return labels


def _merge_closest(backend: Backend, weights: Array, labels: Array, count: int) -> Array:
    """Merge the two pieces whose links most exceed what their sizes alone would give."""
    xp, members, names = backend.xp, membership(backend, labels, count), backend.arange(count)
    links = members.T @ (weights @ members)
    volumes = backend.clip(xp.sum(links, axis=1), 1e-100) ** VOLUME_POWER
    lift = xp.where(names[:, None] < names[None, :], links / volumes / volumes[:, None], -math.inf)
    pair = xp.argmax(xp.reshape(lift, (-1,)))
    kept, gone = pair // count, pair % count
    return xp.where(labels == gone, kept, labels - xp.astype(labels > gone, labels.dtype))
