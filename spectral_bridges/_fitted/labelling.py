"""Counting a row's votes by cluster.

The votes elect one cell as the row's home, and the row has that cell's label in every cut. So where
the cuts nest for cells, they nest for rows.
"""

from dataclasses import dataclass

from .._backends import Backend
from .._typing import Array
from .votes import own_cells, unpacked

# No other cluster gets more than this much of the share of a row's own.
RUNNER_UP_LIMIT = 1 - 2**-16


@dataclass(frozen=True)
class Labelling:
    """What a vote for each cell is a vote for. All arrays have an entry for each cell."""

    node_labels: Array
    n_clusters: int
    voters: int
    # The clusters of the fit. A row's home is its nearest cell in the one that gets most votes.
    # None where that is always the nearest cell.
    fitted_clusters: Array | None = None
    # Cells that keep their own rows, whatever the other votes say. A vote for one counts twice.
    anchors: Array | None = None
    # The sparsity beyond which a row is noise.
    limits: Array | None = None
    # The share of a vote that goes to a second choice, on a border or where the runs disagree.
    disagreement: Array | None = None
    second_choices: Array | None = None
    # Only from version 1 files: (cells, clusters), how a vote for each cell is divided.
    shares: Array | None = None


def _weighted_votes(backend: Backend, votes: Array, labelling: Labelling) -> tuple[Array, Array]:
    """Return the cells that each row votes for, then their second choices; and how strongly.

    The votes are few, so the rows go along the fast axis: (votes, rows). Strengths are whole
    numbers, which float32 adds exactly, so the order of additions decides no election.
    """
    xp = backend.xp
    cells, strengths = unpacked(backend, backend.transposed(votes[:, : labelling.voters]))
    strengths = xp.astype(strengths, xp.float32)
    if labelling.anchors is not None:
        strengths[0, :] *= 1 + xp.astype(backend.gather(labelling.anchors, cells[0, :]), xp.float32)
    if labelling.disagreement is None:
        return cells, strengths
    diverted = backend.gather(backend.cast(labelling.disagreement, xp.float32), cells)
    diverted = xp.floor(diverted * strengths)
    second_choices = backend.gather(xp.astype(labelling.second_choices, xp.int32), cells)
    return xp.concat([cells, second_choices]), xp.concat([strengths - diverted, diverted])


def home_cells(backend: Backend, votes: Array, labelling: Labelling) -> Array:
    if labelling.fitted_clusters is None:
        return own_cells(backend, votes)
    xp, (cells, strengths) = backend.xp, _weighted_votes(backend, votes, labelling)
    labels = backend.gather(xp.astype(labelling.fitted_clusters, xp.int32), cells)
    # A second choice may lie anywhere, so it is no home.
    elected = backend.elect(strengths, labels, labelling.voters)
    homes = xp.take_along_axis(cells, elected[None, :], axis=0)[0, :]
    if labelling.anchors is not None:
        homes = xp.where(backend.gather(labelling.anchors, cells[0, :]), cells[0, :], homes)
    return xp.astype(homes, xp.int64)


def _winners(backend: Backend, votes: Array, labelling: Labelling) -> Array:
    if labelling.shares is not None:
        return backend.xp.argmax(memberships(backend, votes, labelling), axis=1)
    return backend.gather(labelling.node_labels, home_cells(backend, votes, labelling))


def is_noise(backend: Backend, votes: Array, labelling: Labelling) -> Array:
    return votes[:, -1] > backend.gather(labelling.limits, own_cells(backend, votes))


def label_votes(backend: Backend, votes: Array, labelling: Labelling) -> Array:
    """Return each row's cluster: the argmax of `memberships`, or -1 for noise."""
    winners = _winners(backend, votes, labelling)
    if labelling.limits is None:
        return winners
    return backend.xp.where(is_noise(backend, votes, labelling), -1, winners)


def _portions(backend: Backend, votes: Array, labelling: Labelling) -> tuple[Array, Array, Array]:
    """Return the clusters that votes go to, their portions, and which are the row's own cluster."""
    xp, (cells, strengths) = backend.xp, _weighted_votes(backend, votes, labelling)
    strengths = backend.cast(strengths)
    labels = backend.gather(labelling.node_labels, cells)
    is_own = labels == _winners(backend, votes, labelling)
    limit = RUNNER_UP_LIMIT * xp.sum(xp.where(is_own, strengths, 0.0), axis=0)
    support = backend.support(strengths, labels, labels.shape[0])
    strengths = xp.where(is_own | (support <= limit), strengths, strengths * limit / support)
    return labels, strengths / xp.sum(strengths, axis=0), is_own


def memberships(backend: Backend, votes: Array, labelling: Labelling) -> Array:
    """Return each cluster's share of each row's votes: (rows, clusters)."""
    xp, count = backend.xp, labelling.n_clusters
    if labelling.shares is not None:
        cells, strengths = (x.T for x in _weighted_votes(backend, votes, labelling))
        portions = backend.cast(strengths) / backend.cast(xp.sum(strengths, axis=1, keepdims=True))
        return xp.matmul(
            portions[:, None, :], backend.cast(backend.gather(labelling.shares, cells))
        )[:, 0, :]
    labels, portions, _ = _portions(backend, votes, labelling)
    places = backend.arange(votes.shape[0]) * count + labels
    portions, places = (xp.reshape(x, (-1,)) for x in (portions, places))
    return xp.reshape(backend.totals(portions, places, votes.shape[0] * count), (-1, count))


def confidence(backend: Backend, votes: Array, labelling: Labelling) -> Array:
    """Return the largest of `memberships`, without an array of them all; zero for noise."""
    xp = backend.xp
    if labelling.shares is not None:
        return xp.max(memberships(backend, votes, labelling), axis=1)
    _, portions, is_own = _portions(backend, votes, labelling)
    share = backend.clip(xp.sum(xp.where(is_own, portions, 0.0), axis=0), high=1.0)
    if labelling.limits is None:
        return share
    return xp.where(is_noise(backend, votes, labelling), 0.0, share)
