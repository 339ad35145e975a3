"""The clusters that the runs agree on.

A run's errors come mostly from its random cells, so runs err in different places. Stack their
one-hot labels as the columns of B, each scaled by 1 / sqrt(runs × size). Then BBᵀ is the mean of
their projectors, and an eigenvalue near one is a cluster that all of them have. Its eigenvectors
come from the small matrix BᵀB. This is consensus by a bipartite spectral cut (Fern and Brodley,
2004).
"""

from dataclasses import replace
from typing import NamedTuple

from ..._algorithms.distances import nearest_center
from ..._algorithms.kmeans import lloyd
from ..._algorithms.segments import ratio, rounded
from ..._backends import Backend, in_float64, move, top_eigenpairs
from ..._data import Rows
from ..._settings import Settings
from ..._typing import Array
from .ensemble import Ensemble

# An eigenvalue above this is a cluster that most runs have. A tie of halves is no majority.
MAJORITY = 0.52
# Only the first runs take part, up to this many clusters in all: the eigenproblem would take too
# long otherwise. So would smoothing, and among that many small clusters neither gains anything.
MAX_SPECTRAL_CLUSTERS = 1024
# Eigenvalues are divided by, so those that are zero but for rounding are raised to this.
MIN_EIGENVALUE = 1e-6
# Runs that disagree outright give equal eigenvalues. Earlier runs then win, on every backend.
TIE_BREAK = 1e-6
K_MEANS_STEPS = 4


class Consensus(NamedTuple):
    # The cluster of each of the sample's rows.
    labels: Array
    n_clusters: int
    # The eigenvalues, descending, and the solver that found them; None if none ran.
    eigenvalues: Array | None = None
    solver: str | None = None


def affordable_runs(n_clusters: int) -> int:
    """Return how many runs may take part. Below two, the first run's clusters stand as they are."""
    return MAX_SPECTRAL_CLUSTERS // n_clusters


def join_runs(ensemble: Ensemble, settings: Settings, previous: Array | None = None) -> Consensus:
    """Label the rows by the clusters that most runs have, or by the K they agree on most.

    The rows' `previous` labels have a say too.
    """
    n_runs = min(affordable_runs(max(ensemble.counts)), len(ensemble.counts))
    if n_runs < 2:
        return Consensus(ensemble.labels[:, 0], ensemble.counts[0])
    first = replace(ensemble, labels=ensemble.labels[:, :n_runs], counts=ensemble.counts[:n_runs])
    ensemble, places = first.with_previous(previous).distinct()
    backend, size, most = ensemble.backend, ensemble.size, max(ensemble.counts)
    small, n_rows = in_float64(backend), ensemble.labels.shape[0]
    shared = small.cast(move(_shared_weights(ensemble), small))
    scales = ratio(small, small.full((size,), 1), small.xp.sqrt(small.xp.sum(shared, axis=1)))
    # Beyond twice the most that any run has, no eigenvalue reaches one half.
    count = min(settings.n_clusters, most) if settings.n_clusters else min(2 * most, size)
    handicaps = TIE_BREAK * small.cast(small.diagonal_mask(size)) * small.cast(small.arange(size))
    matrix = shared * scales[:, None] * scales - handicaps / size
    values, vectors, solver = top_eigenpairs(small, matrix, count, settings.eigen_solver)
    if not settings.n_clusters:
        count = max(int(small.count(values[:count] > MAJORITY)), 1)

    # A row's coordinates are the sum of those of its clusters.
    vectors, lengths = vectors[:, :count], small.xp.sqrt(small.clip(values[:count], MIN_EIGENVALUE))
    wide, rows = backend.at_precision("float64"), ensemble.repeated(backend.arange(n_rows))
    columns = wide.cast(move(vectors * scales[:, None] / lengths, wide))
    leverage = wide.cast(move(small.squared_norms(vectors), wide))
    add_up = backend.sparse(rows, ensemble.flat, wide.full(rows.shape, 1), (n_rows, size))
    points = add_up(columns)
    points = ratio(wide, points, wide.xp.sqrt(wide.squared_norms(points))[:, None])
    seeds = _seeds(wide, wide.unit_rows(columns), leverage, count)
    weighted = Rows(wide, points, checked=True).weighted_by(ensemble.weights)
    centers = lloyd(weighted, seeds, K_MEANS_STEPS)[0]
    labels = backend.gather(nearest_center(wide, points, centers), places)
    return Consensus(labels, count, move(values, backend), solver)


def _shared_weights(ensemble: Ensemble) -> Array:
    """Return the weight of the rows that every two of the runs' clusters share."""
    backend, xp, labels = ensemble.backend, ensemble.backend.xp, ensemble.labels
    size, n_pairs = ensemble.size, len(ensemble.counts) ** 2

    def part(rows: slice) -> Array:
        pairs = labels[rows, :, None] * size + labels[rows, None, :]
        terms = xp.repeat(ensemble.weights[rows], n_pairs)
        return backend.totals(terms, backend.flat(pairs), size * size)

    return xp.reshape(backend.summed_blocks(part, labels.shape[0], 2 * n_pairs), (size, size))


def _seeds(backend: Backend, directions: Array, leverage: Array, count: int) -> Array:
    """Pick the runs' clusters that are well borne out, and unlike any that is more so."""
    xp = backend.xp
    order = xp.argsort(-rounded(backend, leverage))
    directions, places = backend.gather(directions, order), backend.arange(order.shape[0])
    likeness = xp.where(places[None, :] < places[:, None], directions @ directions.T, 0.0)
    novelty = (1 - xp.max(likeness, axis=1)) * xp.sqrt(backend.gather(leverage, order))
    return backend.gather(directions, xp.argsort(-rounded(backend, novelty))[:count])
