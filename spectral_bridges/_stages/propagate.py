"""Step 4: carry the cells' labels to the rows.

A row votes for its own cell, and for the next nearest ones by how far along the
bridge to each it lies. Votes do not depend on the clusters, so they are kept for
later cuts, each packed into one int32 as ``cell * VOTE_LEVELS + strength``.
"""

from .._backends import Backend, move, move_all
from .._rows import Block, Rows
from .._typing import Array
from .cells import Cells

VOTE_LEVELS = 2**12
# Above any cell number or label, and small enough for a tally times it to fit an int32.
LABEL_LEVELS = 2**15
MAX_VOTERS = 6


def count_voters(soft: float, n_cells: int) -> int:
    """In high dimensions a row is nearly as close to several cells as to its own."""
    voters = min(round(MAX_VOTERS * soft), n_cells)
    return voters if voters > 2 else 1  # A row's own cell always beats one other.


def cast_votes(backend: Backend, cells: Cells, best: Array, nearest: Array) -> Array:
    """Pack the votes of rows whose highest scores are `best`, at the cells `nearest`."""
    xp = backend.xp
    if nearest.shape[1] == 1:
        return xp.astype(nearest, xp.int32) * VOTE_LEVELS + (VOTE_LEVELS - 1)
    bridges = xp.reshape(nearest[:, :1] * cells.count + nearest, (-1,))
    stretch = xp.reshape(backend.gather(xp.reshape(cells.stretch, (-1,)), bridges), nearest.shape)
    reach = 1 + (best - best[:, :1]) * stretch
    reach = xp.where(reach > 0, reach, 0.0)
    strength = xp.astype(reach * reach * (VOTE_LEVELS - 2), xp.int32)
    own = xp.astype(backend.arange(nearest.shape[1]) == 0, xp.int32)
    return xp.astype(nearest, xp.int32) * VOTE_LEVELS + strength + own


def own_cells(backend: Backend, votes: Array) -> Array:
    """Return each row's nearest cell."""
    return backend.xp.astype(votes[:, 0] // VOTE_LEVELS, backend.xp.int64)


def block_votes(backend: Backend, cells: Cells, n_voters: int, block: Block) -> Array:
    best, nearest, _ = backend.nearest(block.x, cells.centers, cells.bias, n_voters)
    return cast_votes(backend, cells, best, nearest)


def _ballots(backend: Backend, votes: Array, node_labels: Array) -> tuple[Array, Array]:
    """Return the cluster and the strength of each vote, as (voters, rows)."""
    xp, shape = backend.xp, (votes.shape[1], votes.shape[0])
    flat = xp.reshape(votes.T, (-1,))
    clusters = backend.gather(xp.astype(node_labels, xp.int32), flat // VOTE_LEVELS)
    return xp.reshape(clusters, shape), xp.reshape(flat & (VOTE_LEVELS - 1), shape)


def _winners(backend: Backend, votes: Array, node_labels: Array) -> Array:
    xp = backend.xp
    if votes.shape[1] == 1:
        return backend.gather(node_labels, own_cells(backend, votes))
    clusters, strengths = _ballots(backend, votes, node_labels)
    tallies = sum(
        xp.astype(clusters == clusters[voter, :], xp.int32) * strengths[voter, :]
        for voter in range(votes.shape[1])
    )
    # The lowest label wins a tie, as it does in the argmax of the memberships.
    last = LABEL_LEVELS - 1
    return xp.astype(
        last - (xp.max(tallies * LABEL_LEVELS + (last - clusters), axis=0) & last), xp.int64
    )


def label_votes(node_labels: Array, part: Rows) -> Array:
    """Label rows from their stored votes."""
    backend, votes = part.backend, part.data
    node_labels = move(node_labels, backend)
    labels = backend.full((part.n_rows,), 0, backend.xp.int64)
    for rows, winners in backend.map_blocks(
        lambda rows: _winners(backend, votes[rows, ...], node_labels),
        part.n_rows,
        4 * votes.shape[1],
    ):
        labels[rows] = winners
    return labels


def label_rows(cells: Cells, n_voters: int, node_labels: Array, part: Rows) -> Array:
    backend = part.backend
    cells, node_labels = move_all((cells, node_labels), backend)
    return part.per_row(
        lambda block: _winners(backend, block_votes(backend, cells, n_voters, block), node_labels),
        cells.count,
    )


def memberships(
    cells: Cells, n_voters: int, node_labels: Array, n_clusters: int, part: Rows
) -> Array:
    """Return each cluster's share of each row's votes."""
    backend, xp = part.backend, part.backend.xp
    cells, node_labels = move_all((cells, node_labels), backend)
    # A second voter changes no label, and makes the shares soft near a border.
    n_voters = min(max(n_voters, 2), cells.count)
    names = xp.astype(backend.arange(n_clusters), xp.int32)

    def visit(block: Block) -> Array:
        votes = block_votes(backend, cells, n_voters, block)
        clusters, strengths = _ballots(backend, votes, node_labels)
        tallies = sum(
            backend.cast(clusters[voter, :, None] == names)
            * backend.cast(strengths[voter, :, None])
            for voter in range(n_voters)
        )
        return tallies / xp.sum(tallies, axis=1, keepdims=True)

    return part.per_row(visit, cells.count)
