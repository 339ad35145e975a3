"""Step 4: carry the cells' labels to the rows.

A row votes for its own cell, and for the next nearest ones by how far along the
bridge to each it lies. Votes do not depend on the clusters, so they are kept for
later cuts, each packed into one int32 as ``cell * VOTE_LEVELS + strength``.
"""

from dataclasses import dataclass

from .._backends import Backend, move_all
from .._rows import Block, Rows
from .._typing import Array
from .cells import Cells
from .partition import anchors, membership

VOTE_LEVELS = 2**12
MAX_VOTERS = 6
# A cell's shares are the clusters that a random walk from it ends in. The walk
# goes on until it could have reached this many cells, or has taken this many steps.
WALK_REACH, MAX_WALK_STEPS = 50, 3


@dataclass(frozen=True)
class Verdict:
    """What a vote for each cell is a vote for."""

    node_labels: Array
    # (cells, clusters), with rows that add up to one; None if cells are undivided.
    shares: Array | None

    def renamed(self, backend: Backend, names: Array) -> "Verdict":
        """Give cluster k the number `names[k]`."""
        labels = backend.gather(names, self.node_labels)
        if self.shares is None:
            return Verdict(labels, None)
        return Verdict(labels, backend.xp.take(self.shares, backend.xp.argsort(names), axis=1))


def divide_cells(
    backend: Backend, weights: Array, mass: Array, labels: Array, n_clusters: int
) -> Verdict:
    """Share each cell among the clusters that it is linked to.

    In high dimensions many cells straddle a border, and the cut can only guess their side.
    """
    xp, members = backend.xp, membership(backend, labels, n_clusters)
    # The walk is among rows, so heavy cells draw it. The trace of a loop holds it on a lone cell.
    steps = weights * mass
    steps = xp.where(backend.diagonal_mask(weights.shape[0]), steps + 1e-300, steps)
    steps = steps / xp.sum(steps, axis=1, keepdims=True)
    neighbours = 1 / float(xp.mean(backend.squared_norms(steps)))
    shares = members
    for taken in range(MAX_WALK_STEPS):
        if neighbours**taken < WALK_REACH:
            shares = steps @ shares
    shares = xp.where(anchors(backend, labels, shares)[:, None], members, shares)
    return Verdict(xp.argmax(shares, axis=1), shares)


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
    strength = xp.astype(reach * reach * reach * (VOTE_LEVELS - 2), xp.int32)
    own = xp.astype(backend.arange(nearest.shape[1]) == 0, xp.int32)
    return xp.astype(nearest, xp.int32) * VOTE_LEVELS + strength + own


def own_cells(backend: Backend, votes: Array) -> Array:
    """Return each row's nearest cell."""
    return backend.xp.astype(votes[:, 0] // VOTE_LEVELS, backend.xp.int64)


def block_votes(backend: Backend, cells: Cells, n_voters: int, block: Block) -> Array:
    best, nearest, _ = backend.nearest(block.x, cells.centers, cells.bias, n_voters)
    return cast_votes(backend, cells, best, nearest)


def _tallies(backend: Backend, votes: Array, shares: Array) -> Array:
    """Add up each row's votes by cluster."""
    xp, strengths = backend.xp, backend.cast(votes & (VOTE_LEVELS - 1))
    voted = xp.astype(votes // VOTE_LEVELS, xp.int64)
    tallies = backend.gather(shares, voted[:, 0]) * strengths[:, :1]
    for voter in range(1, votes.shape[1]):
        tallies += backend.gather(shares, voted[:, voter]) * strengths[:, voter : voter + 1]
    return tallies / xp.sum(strengths, axis=1, keepdims=True)


def _winners(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    if verdict.shares is None:
        return backend.gather(verdict.node_labels, own_cells(backend, votes))
    return backend.xp.argmax(_tallies(backend, votes, backend.cast(verdict.shares)), axis=1)


def label_votes(verdict: Verdict, part: Rows) -> Array:
    """Label rows from their stored votes."""
    backend, votes = part.backend, part.data
    verdict = move_all(verdict, backend)
    width = 4 if verdict.shares is None else 8 * verdict.shares.shape[1]
    labels = backend.full((part.n_rows,), 0, backend.xp.int64)
    for rows, winners in backend.map_blocks(
        lambda rows: _winners(backend, votes[rows, ...], verdict), part.n_rows, width
    ):
        labels[rows] = winners
    return labels


def label_rows(cells: Cells, n_voters: int, verdict: Verdict, part: Rows) -> Array:
    backend = part.backend
    cells, verdict = move_all((cells, verdict), backend)
    return part.per_row(
        lambda block: _winners(backend, block_votes(backend, cells, n_voters, block), verdict),
        cells.count,
    )


def memberships(
    cells: Cells, n_voters: int, verdict: Verdict, n_clusters: int, part: Rows
) -> Array:
    """Return each cluster's share of each row's votes."""
    backend = part.backend
    cells, verdict = move_all((cells, verdict), backend)
    if verdict.shares is None:
        # A second voter changes no label, and makes the shares soft near a border.
        shares, n_voters = membership(backend, verdict.node_labels, n_clusters), min(2, cells.count)
    else:
        shares = backend.cast(verdict.shares)
    return part.per_row(
        lambda block: _tallies(backend, block_votes(backend, cells, n_voters, block), shares),
        cells.count,
    )
