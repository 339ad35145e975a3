"""Counting a row's votes by cluster.

The votes elect one cell as the row's home, and the row has that cell's label in every cut. So where
the cuts nest for cells, they nest for rows.
"""

from dataclasses import dataclass

from .._backends import Backend
from .._typing import Array
from .ballots import own_cells, unpacked

# No other cluster gets more than this much of the share of a row's own.
RUNNER_UP_LIMIT = 1 - 2**-16


@dataclass(frozen=True)
class Verdict:
    """What a vote for each cell is a vote for. All arrays have an entry for each cell."""

    node_labels: Array
    n_clusters: int
    voters: int
    # The clusters of the fit. A row's home is its nearest cell in the one that gets most votes.
    # None where that is always the nearest cell.
    constituencies: Array | None = None
    # Cells that keep their own rows, whatever the other votes say. A vote for one counts twice.
    anchors: Array | None = None
    # The sparsity beyond which a row is noise.
    limits: Array | None = None
    # The share of a vote that goes to a rival cell, on a border or where quantizations disagree.
    dissent: Array | None = None
    rivals: Array | None = None
    # Only from version 1 files: (cells, clusters), how a vote for each cell is divided.
    shares: Array | None = None


def _ballots(backend: Backend, votes: Array, verdict: Verdict) -> tuple[Array, Array]:
    """Return the cells that each row votes for, and then any rivals of theirs; and how strongly."""
    xp, (cells, strengths) = backend.xp, unpacked(backend, votes[:, : verdict.voters])
    if verdict.anchors is not None:
        anchored = backend.gather(verdict.anchors, cells[:, 0])
        strengths[:, 0] *= 1 + xp.astype(anchored, strengths.dtype)
    if verdict.dissent is None:
        return cells, strengths
    # Whole numbers, so that the order of additions decides no election.
    dissent = backend.cast(backend.gather(verdict.dissent, cells), xp.float32)
    diverted = xp.astype(xp.astype(strengths, xp.float32) * dissent, strengths.dtype)
    return (
        xp.concat([cells, backend.gather(verdict.rivals, cells)], axis=1),
        xp.concat([strengths - diverted, diverted], axis=1),
    )


def _support(backend: Backend, candidates: Array, labels: Array, strengths: Array) -> Array:
    """Return all that each of a row's `candidates` gets from its votes for `labels`."""
    alike = backend.xp.astype(candidates[:, :, None] == labels[:, None, :], strengths.dtype)
    return backend.row_products(alike, strengths[:, None, :])


def home_cells(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    if verdict.constituencies is None:
        return own_cells(backend, votes)
    xp, (cells, strengths) = backend.xp, _ballots(backend, votes, verdict)
    labels = backend.gather(verdict.constituencies, cells)
    # A rival may lie anywhere, so it is no home.
    candidates = labels[:, : verdict.voters]
    support = _support(backend, candidates, labels, strengths)
    standing = support * verdict.constituencies.shape[0] - candidates  # The lower label wins a tie.
    elected = xp.take_along_axis(cells, xp.argmax(standing, axis=1, keepdims=True), axis=1)[:, 0]
    if verdict.anchors is None:
        return elected
    return xp.where(backend.gather(verdict.anchors, cells[:, 0]), cells[:, 0], elected)


def _winners(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    if verdict.shares is not None:
        return backend.xp.argmax(memberships(backend, votes, verdict), axis=1)
    return backend.gather(verdict.node_labels, home_cells(backend, votes, verdict))


def _is_noise(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    return votes[:, -1] > backend.gather(verdict.limits, own_cells(backend, votes))


def label_votes(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    """Return each row's cluster: the argmax of `memberships`, or -1 for noise."""
    winners = _winners(backend, votes, verdict)
    if verdict.limits is None:
        return winners
    return backend.xp.where(_is_noise(backend, votes, verdict), -1, winners)


def _portions(backend: Backend, votes: Array, verdict: Verdict) -> tuple[Array, Array, Array]:
    """Return the clusters that a row's votes go to, their portions, and which are its own."""
    xp, (cells, strengths) = backend.xp, _ballots(backend, votes, verdict)
    strengths = backend.cast(strengths)
    labels = backend.gather(verdict.node_labels, cells)
    is_own = labels == _winners(backend, votes, verdict)[:, None]
    limit = RUNNER_UP_LIMIT * xp.sum(xp.where(is_own, strengths, 0.0), axis=1, keepdims=True)
    support = _support(backend, labels, labels, strengths)
    strengths = xp.where(is_own | (support <= limit), strengths, strengths * limit / support)
    return labels, strengths / xp.sum(strengths, axis=1, keepdims=True), is_own


def memberships(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    """Return each cluster's share of each row's votes: (rows, clusters)."""
    xp, count = backend.xp, verdict.n_clusters
    if verdict.shares is not None:
        cells, strengths = _ballots(backend, votes, verdict)
        portions = backend.cast(strengths) / backend.cast(xp.sum(strengths, axis=1, keepdims=True))
        return xp.matmul(portions[:, None, :], backend.cast(backend.gather(verdict.shares, cells)))[
            :, 0, :
        ]
    labels, portions, _ = _portions(backend, votes, verdict)
    places = backend.arange(votes.shape[0])[:, None] * count + labels
    portions, places = (xp.reshape(x, (-1,)) for x in (portions, places))
    return xp.reshape(backend.totals(portions, places, votes.shape[0] * count), (-1, count))


def confidence(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    """Return the largest of `memberships`, without an array of them all; zero for noise."""
    xp = backend.xp
    if verdict.shares is not None:
        return xp.max(memberships(backend, votes, verdict), axis=1)
    _, portions, is_own = _portions(backend, votes, verdict)
    share = backend.clip(xp.sum(xp.where(is_own, portions, 0.0), axis=1), high=1.0)
    if verdict.limits is None:
        return share
    return xp.where(_is_noise(backend, votes, verdict), 0.0, share)
