"""Counting a row's votes by cluster."""

import math
from dataclasses import dataclass

import numpy as np

from ..._adaptive.local_scale import MAX_SHAPE_DIMENSION, MIN_GAP
from ..._backends import Backend
from ..._typing import Array, HostArray
from ._ballots import SPARSITY_STEPS, VOTE_LEVELS, own_cells

# A row is noise where the density is this many times below what is usual in its cluster.
NOISE_CONTRAST = 6.5
# And this many median deviations sparser.
NOISE_DEVIATIONS = 3


@dataclass(frozen=True)
class Verdict:
    """What a vote for each cell is a vote for."""

    node_labels: Array
    n_clusters: int
    voters: int
    # Cells that keep their own rows, so that no cluster is left without any.
    anchors: Array | None = None
    # For each cell, the sparsity beyond which a row is noise.
    limits: Array | None = None
    # Only from version 1 files: (cells, clusters), how a vote for each cell is divided.
    shares: Array | None = None


def noise_limits(
    labels: HostArray, mass: HostArray, sparsity: HostArray, dimension: float
) -> HostArray:
    """Return each cell's limit, from the mean `sparsity` of its cluster's rows."""
    usual = np.bincount(labels, sparsity) / np.maximum(
        np.bincount(labels, mass), np.finfo(float).tiny
    )
    margin = SPARSITY_STEPS * math.log(max(NOISE_CONTRAST ** (2 / max(dimension, 2)), MIN_GAP))
    # Where the density varies widely within clusters, only what is beyond that variation counts.
    deviations = np.abs(sparsity / np.where(mass > 0, mass, 1) - usual[labels])
    deviation = np.quantile(deviations, 0.5, weights=mass, method="inverted_cdf")
    margin = max(margin, NOISE_DEVIATIONS * float(deviation))
    if dimension > MAX_SHAPE_DIMENSION:
        # Unrelated rows gather in the middle of a cloud, as a cluster far sparser than the rest.
        usual = np.minimum(usual, sparsity.sum() / mass.sum() + margin / 2)
    return (usual[labels] + margin).astype(np.int32)


def _ballots(backend: Backend, votes: Array, verdict: Verdict) -> tuple[Array, Array]:
    """Return the cells that each row votes for, and how strongly."""
    xp, votes = backend.xp, backend.xp.astype(votes[:, : verdict.voters], backend.xp.int64)
    cells, strengths = votes // VOTE_LEVELS, votes & (VOTE_LEVELS - 1)
    if verdict.anchors is not None:
        strengths[:, 0] *= 1 + xp.astype(backend.gather(verdict.anchors, cells[:, 0]), xp.int64)
    return cells, strengths


def _support(backend: Backend, votes: Array, verdict: Verdict) -> tuple[Array, Array, Array]:
    """Return the cluster of each vote, all that it got from the row, and the row's total."""
    xp, (cells, strengths) = backend.xp, _ballots(backend, votes, verdict)
    labels = backend.gather(verdict.node_labels, cells)
    support = xp.zeros_like(strengths)
    for voter in range(verdict.voters):
        support += (
            xp.astype(labels == labels[:, voter : voter + 1], xp.int64)
            * strengths[:, voter : voter + 1]
        )
    return labels, support, xp.sum(strengths, axis=1)


def memberships(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    """Return each cluster's share of each row's votes."""
    xp, (cells, strengths) = backend.xp, _ballots(backend, votes, verdict)
    strengths, names = backend.cast(strengths), backend.arange(verdict.n_clusters)
    tallies = backend.full((votes.shape[0], verdict.n_clusters), 0)
    for voter in range(verdict.voters):
        if verdict.shares is None:
            shares = backend.gather(verdict.node_labels, cells[:, voter])[:, None] == names
        else:
            shares = backend.gather(verdict.shares, cells[:, voter])
        tallies += backend.cast(shares) * strengths[:, voter : voter + 1]
    return tallies / xp.sum(strengths, axis=1, keepdims=True)


def confidence(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    """Return the largest of `memberships`, without an array of them all."""
    if verdict.shares is not None:
        return backend.xp.max(memberships(backend, votes, verdict), axis=1)
    _, support, total = _support(backend, votes, verdict)
    return backend.cast(backend.xp.max(support, axis=1)) / backend.cast(total)


def label_votes(backend: Backend, votes: Array, verdict: Verdict) -> Array:
    """Return each row's cluster: the argmax of `memberships`, or -1 for noise."""
    xp, count = backend.xp, verdict.n_clusters
    if verdict.shares is not None:
        winners = xp.argmax(memberships(backend, votes, verdict), axis=1)
    elif verdict.voters <= 2:  # A row's own cell always beats one other.
        winners = backend.gather(verdict.node_labels, own_cells(backend, votes))
    else:
        labels, support, _ = _support(backend, votes, verdict)
        winners = -xp.max(support * count - labels, axis=1) % count
    if verdict.limits is None:
        return winners
    return xp.where(
        votes[:, -1] > backend.gather(verdict.limits, own_cells(backend, votes)), -1, winners
    )
