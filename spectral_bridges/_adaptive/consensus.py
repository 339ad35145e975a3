"""Step 7: the clusters that the members agree on.

A member's errors come mostly from its random cells, so members err in different places. Stack their
one-hot labels as the columns of B, each scaled by 1 / sqrt(members × size). Then BBᵀ is the mean of
their projectors, and an eigenvalue near one is a cluster that all of them have. Its eigenvectors
come from the small matrix BᵀB. This is consensus by a bipartite spectral cut (Fern and Brodley,
2004).
"""

from typing import NamedTuple

from .._algorithms.distances import nearest_center
from .._algorithms.kmeans import lloyd
from .._algorithms.segments import best_of, pair_totals, plurality, ratio, renumbered, rounded
from .._backends import Backend, in_float64, move, top_eigenpairs
from .._data import Rows
from .._settings import Settings
from .._typing import Array

# An eigenvalue above this is a cluster that most members have. A tie of halves is no majority.
MAJORITY = 0.52
# With more clusters than this in all members, the dense eigenproblem would take too long.
MAX_SPECTRAL_CLUSTERS = 1024
# However many members disagree, a cell keeps this share of a vote, since it keeps its label.
MAX_DISSENT = 0.5
K_MEANS_STEPS = 4


class Consensus(NamedTuple):
    # The cluster of each of the first member's cells.
    labels: Array
    n_clusters: int
    # The eigenvalues, descending, and the solver that found them; None if none ran.
    eigenvalues: Array | None = None
    solver: str | None = None


class Agreement(NamedTuple):
    """For each cell, how far the members bear the final clusters out."""

    # The mean, over members, of the best Jaccard overlap with the cell's cluster.
    stability: Array
    # The share of members that put the cell's rows elsewhere, and a cell of the likeliest cluster.
    dissent: Array
    rivals: Array


def with_earlier(
    backend: Backend, labels: Array, counts: list[int], earlier: Array | None
) -> tuple[Array, list[int]]:
    """Add a stream's `earlier` labels, as one member fewer than the new ones.

    So an earlier cluster lasts unless the new members all disagree with it. Where a row has no
    earlier label, its new ones stand in.
    """
    xp, seats = backend.xp, len(counts) - 1
    if earlier is None or not seats:
        return labels, counts
    added = xp.where(earlier[:, None] >= 0, earlier[:, None] + sum(counts), labels[:, :seats])
    return xp.concat([labels, added], axis=1), [
        *counts,
        int(xp.max(earlier)) + 1,
        *[0] * (seats - 1),
    ]


def join_members(
    backend: Backend,
    labels: Array,
    counts: list[int],
    homes: Array,
    weights: Array,
    n_cells: int,
    settings: Settings,
) -> Consensus:
    """Label the first member's cells, given the (rows, members) `labels` and each row's cell.

    `counts` are the members' numbers of clusters, and `weights` what each row counts for.
    """
    floor = backend.full((n_cells,), 0, backend.xp.int64)
    first = Consensus(backend.segment_max(labels[:, 0], homes, floor), counts[0])
    if len(counts) == 1:
        return first
    if sum(counts) > MAX_SPECTRAL_CLUSTERS:
        found = _vote(backend, labels, counts, homes, weights, first.labels)
    else:
        found = _spectral(backend, labels, counts, homes, weights, n_cells, settings)
    cells, count = renumbered(backend, found.labels, found.n_clusters)
    if count < min(settings.n_clusters or 0, first.n_clusters):  # A cluster won no cell of its own.
        cells, count = first.labels, first.n_clusters
    return found._replace(labels=cells, n_clusters=count)


def _spectral(
    backend: Backend,
    labels: Array,
    counts: list[int],
    homes: Array,
    weights: Array,
    n_cells: int,
    settings: Settings,
) -> Consensus:
    xp, small, size, n_members = backend.xp, in_float64(backend), sum(counts), len(counts)

    def overlaps_of(rows: slice) -> Array:
        pairs = labels[rows, :, None] * size + labels[rows, None, :]
        terms = xp.repeat(weights[rows], n_members**2)
        return backend.totals(terms, xp.reshape(pairs, (-1,)), size * size)

    overlaps = backend.summed_blocks(overlaps_of, labels.shape[0], 2 * n_members**2)
    overlaps = small.cast(move(xp.reshape(overlaps, (size, size)), small))
    scales = ratio(small, small.full((size,), 1), small.xp.sqrt(small.xp.sum(overlaps, axis=1)))
    matrix = overlaps * scales[:, None] * scales
    # Beyond twice the most that any member has, no eigenvalue reaches one half.
    wanted = min(settings.n_clusters or 2 * max(counts), size)
    values, vectors, solver = top_eigenpairs(small, matrix, wanted, settings.eigen_solver)
    count = min(
        settings.n_clusters or max(int(small.xp.sum(small.cast(values > MAJORITY))), 1), wanted
    )
    count = min(count, max(counts)) if settings.n_clusters else count

    # A row's coordinates are the sum of those of its clusters.
    columns = vectors[:, :count] * scales[:, None] / small.xp.sqrt(small.clip(values[:count], 1e-6))
    columns, leverage = (
        backend.cast(move(x, backend), backend.wide)
        for x in (columns, small.squared_norms(vectors[:, :count]))
    )
    cells, clusters, shared = pair_totals(
        backend,
        xp.repeat(homes, n_members),
        xp.reshape(labels, (-1,)),
        (n_cells, size),
        xp.repeat(weights, n_members),
    )
    wide = backend.at_precision("float64")
    points = wide.unit_rows(backend.sparse(cells, clusters, shared, (n_cells, size))(columns))
    seeds = _seeds(wide, wide.unit_rows(columns), leverage, count)
    centers = lloyd(Rows(wide, points, checked=True), seeds, K_MEANS_STEPS)[0]
    return Consensus(nearest_center(wide, points, centers), count, move(values, backend), solver)


def _seeds(backend: Backend, directions: Array, leverage: Array, count: int) -> Array:
    """Pick the members' clusters that are well borne out, and unlike any that is more so."""
    xp = backend.xp
    order = xp.argsort(-rounded(backend, leverage))
    directions, places = backend.gather(directions, order), backend.arange(order.shape[0])
    likeness = xp.where(places[None, :] < places[:, None], directions @ directions.T, 0.0)
    novelty = (1 - xp.max(likeness, axis=1)) * xp.sqrt(backend.gather(leverage, order))
    return backend.gather(directions, xp.argsort(-rounded(backend, novelty))[:count])


def _vote(
    backend: Backend, labels: Array, counts: list[int], homes: Array, weights: Array, first: Array
) -> Consensus:
    """Let each member's cluster vote for the first member's that is most like it."""
    xp, size, n_members = backend.xp, sum(counts), len(counts)
    theirs, ours, jaccard, _ = _overlaps(backend, labels, size, labels[:, 0], counts[0], weights)
    likeness, matches = best_of(backend, jaccard, ours, theirs, backend.full((size,), 0, xp.int64))
    flat = xp.reshape(labels, (-1,))
    votes = backend.gather(likeness, flat) * xp.repeat(weights, n_members)
    voters, choices = xp.repeat(homes, n_members), backend.gather(matches, flat)
    return Consensus(plurality(backend, voters, choices, votes, first, counts[0])[1], counts[0])


def _overlaps(
    backend: Backend, labels: Array, size: int, final: Array, count: int, weights: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the pairs of a member's cluster and a `final` one that meet: Jaccard, and weight."""
    xp, n_members = backend.xp, labels.shape[1]
    placed = (xp.reshape(labels, (-1,)), xp.repeat(final, n_members))
    theirs, ours, shared = pair_totals(
        backend, *placed, (size, count), xp.repeat(weights, n_members)
    )
    their_sizes = backend.gather(backend.totals(shared, theirs, size), theirs)
    our_sizes = backend.gather(backend.totals(weights, final, count), ours)
    return theirs, ours, ratio(backend, shared, their_sizes + our_sizes - shared), shared


def measure_agreement(
    backend: Backend, labels: Array, counts: list[int], homes: Array, weights: Array, final: Array
) -> Agreement:
    """Compare the members' (rows, members) `labels` with the `final` labels of the cells."""
    xp, size, n_members, n_cells = backend.xp, sum(counts), len(counts), final.shape[0]
    count, own = int(xp.max(final)) + 1, backend.gather(final, homes)
    theirs, ours, jaccard, shared = _overlaps(backend, labels, size, own, count, weights)
    members = xp.searchsorted(xp.min(labels, axis=0), theirs, side="right") - 1
    floors = backend.full((count * n_members,), 0, jaccard.dtype)
    best = backend.segment_max(jaccard, ours * n_members + members, floors)
    stability = xp.mean(xp.reshape(best, (count, n_members)), axis=1)

    matches = best_of(backend, shared, ours, theirs, backend.full((size,), 0, xp.int64))[1]
    choices = backend.gather(matches, labels)
    against = xp.reshape(backend.cast(choices != own[:, None], backend.wide), (-1,))
    voters = xp.repeat(homes, n_members)
    rivals = plurality(backend, voters, xp.reshape(choices, (-1,)), against, final, count)[1]
    dissent = backend.totals(against, voters, n_cells) / backend.totals(
        xp.ones_like(against), voters, n_cells
    )
    a_cell_of = backend.segment_max(
        backend.arange(n_cells), final, backend.full((count,), 0, xp.int64)
    )
    return Agreement(
        backend.gather(stability, final),
        backend.clip(dissent, high=MAX_DISSENT),
        backend.gather(a_cell_of, rivals),
    )
