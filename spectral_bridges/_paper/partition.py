"""k-means on the embedded cells, started from Ward's hierarchy, so no seed is needed."""

import math

import numpy as np

from .._algorithms.kmeans import Assignment, lloyd
from .._algorithms.segments import means
from .._backends import Backend, check_progress
from .._data import Rows
from .._typing import Array

MAX_ITERATIONS = 30
# Far above rounding and far below any real difference, so that backends break ties alike.
TIE_BREAK = 1e-11


def partition(backend: Backend, points: Array, weights: Array, n_clusters: int) -> Array:
    """Split weighted unit vectors into `n_clusters` groups, none of them empty."""
    xp, m = backend.xp, points.shape[0]
    if n_clusters == 1 or n_clusters >= m:
        return backend.arange(m) * int(n_clusters > 1)
    weights = backend.clip(weights / xp.mean(weights), 1e-6)
    parents, heights = _ward_tree(backend, points, weights)
    labels = _cut_tree(backend, parents, heights, n_clusters)
    preference = TIE_BREAK * backend.cast(backend.arange(n_clusters))

    def keeping_anchors(backend: Backend, centers: Array) -> Assignment:
        nonlocal labels
        scores = backend.scores(points, centers, -backend.squared_norms(centers) / 2 - preference)
        anchored = anchors(backend, labels, scores - xp.max(scores, axis=1, keepdims=True))
        labels = xp.where(anchored, labels, xp.argmax(scores, axis=1))
        return lambda block: labels[block.rows], 1

    rows = Rows(backend, points, checked=True).weighted_by(weights)
    start = means(backend, points, labels, n_clusters, weights)
    lloyd(rows, start, MAX_ITERATIONS, tol=0.0, assigner=keeping_anchors)
    return labels


def membership(backend: Backend, labels: Array, count: int) -> Array:
    """Return the (cells, count) indicator matrix of `labels`."""
    return backend.cast(labels[:, None] == backend.arange(count)[None, :])


def anchors(backend: Backend, labels: Array, loyalty: Array) -> Array:
    """Flag each group's most loyal cell: while it stays, the group cannot vanish."""
    xp, (m, count) = backend.xp, loyalty.shape
    loyalty = xp.where(membership(backend, labels, count) > 0, loyalty, -math.inf)
    return backend.gather(xp.argmax(loyalty, axis=0), labels) == backend.arange(m)


def _ward_tree(backend: Backend, points: Array, weights: Array) -> tuple[Array, Array]:
    """Return whom each point's group joined, and at what cost.

    Ward's linkage lets every pair of mutual nearest groups merge at once, so the
    tree takes a few dozen rounds, not one for each point.
    """
    xp, m = backend.xp, points.shape[0]
    names, sizes = backend.arange(m), weights
    nudges = backend.from_host(np.random.default_rng(0).random(m))
    if points.shape[1] > m:  # Inner products are all that matters.
        values, vectors = backend.eigh(points @ points.T)
        points = vectors * xp.sqrt(backend.clip(values, 0.0))
    floors = backend.full((m,), 0)
    children, parents, heights = [], [], []
    while names.shape[0] > 1:
        here = backend.arange(names.shape[0])
        norms = backend.squared_norms(points)
        products = points @ points.T
        # Without the nudge, equal points would all name one partner, and merge one a round.
        distances = backend.clip(norms[:, None] + norms[None, :] - (products + products.T), 0.0)
        distances += TIE_BREAK * (1 + xp.abs(nudges[:, None] - nudges[None, :]))
        costs = distances / (1 / sizes[:, None] + 1 / sizes[None, :])
        costs = xp.where(backend.diagonal_mask(names.shape[0]), math.inf, costs)
        partners = xp.argmin(costs, axis=1)
        paired = backend.gather(partners, partners) == here
        # A merge must rank above those within it, whatever the nudges did.
        below = xp.maximum(floors, backend.gather(floors, partners))
        level = xp.maximum(xp.min(costs, axis=1), below * (1 + TIE_BREAK))
        floors = xp.where(paired, level, floors)
        leaving = paired & (partners < here)
        order = xp.argsort(xp.astype(leaving, xp.int32))
        count = names.shape[0] - int(xp.sum(xp.astype(leaving, xp.int64)))
        check_progress("Ward's linkage", names.shape[0], count)
        stay, gone = order[:count], order[count:]
        children.append(backend.gather(names, gone))
        parents.append(backend.gather(names, backend.gather(partners, gone)))
        heights.append(backend.gather(level, gone))
        gained = xp.where(paired, backend.gather(sizes, partners), 0.0)
        share = (gained / (sizes + gained))[:, None]
        points = points + share * (backend.gather(points, partners) - points)
        names, points, sizes, nudges, floors = (
            backend.gather(x, stay) for x in (names, points, sizes + gained, nudges, floors)
        )
    by_name = xp.argsort(xp.concat([*children, names]))
    root_height = backend.full((1,), math.inf)
    return (
        backend.gather(xp.concat([*parents, names]), by_name),
        backend.gather(xp.concat([*heights, root_height]), by_name),
    )


def _cut_tree(backend: Backend, parents: Array, heights: Array, count: int) -> Array:
    """Undo the costliest merges, and number the `count` groups that remain."""
    xp, m = backend.xp, parents.shape[0]
    rank = xp.argsort(xp.argsort(-heights))
    roots = xp.where(rank < count, backend.arange(m), parents)
    for _ in range(m.bit_length()):
        roots = backend.gather(roots, roots)
    return backend.gather(rank, roots)
