"""A graph's nodes in the plane: a spectral start, then attraction and repulsion.

The forces are those of UMAP (McInnes, Healy and Melville, 2018) with a Cauchy kernel. All nodes
move at once, so a step is a few array operations.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._backends import Backend, in_float64, move
from .._data import Rows
from .._typing import Array
from .distances import squared_distances
from .edges import Edges
from .linkage import summarize
from .search import nearest_others
from .segments import means, median, quantile, ratio
from .spectrum import laplacian_spectrum

# The start is the spectrum of this many pieces of the graph.
PIECES = 256
# The share of their links that goes by distance alone, which also places separate pieces.
DISTANCE_SHARE = 0.05
# The start's radius, and that of the scatter within a piece.
START_RADIUS, SCATTER = 10.0, 0.05
# Each node is drawn to its neighbours, and in each step pushed off some random nodes.
NEIGHBOURS, STRANGERS = 10, 6
# More steps hardly sort the nodes any better.
STEPS = 200
# This keeps the push between two nodes that nearly coincide finite.
SOFTENING = 0.1
# Closer than this, neighbours push each other off, or they would end in one spot.
REST = 0.3
# Along a curve a node's links are all short, and repulsion would tear it wherever one is weak.
# So it is also drawn to its nearest nodes, this many times as hard.
CURVE_PULL = 3.0
# From each of these ranks of neighbour to the next, the distance triples on a curve, but grows by
# √3 on a surface. Among separate groups it jumps only once.
CURVE_RANKS, CURVE_GROWTH = (6, 18, 54), 1.9
PROBES = 8


class Springs(NamedTuple):
    """(nodes, k): how hard each node is drawn, and to which nodes."""

    weights: Array
    ends: Array


def spectral_start(backend: Backend, links: Edges, points: Array, solver: str = "auto") -> Array:
    """Return (nodes, 2) places from the two slowest modes; the nodes lie at `points`."""
    xp, small, size = backend.xp, in_float64(backend), links.n_nodes
    scatter = SCATTER * backend.cast(
        backend.from_host(np.random.default_rng(0).normal(size=(size, 2)))
    )
    pieces, count = summarize(backend, links, PIECES)
    if count <= 3:
        return scatter + START_RADIUS * backend.cast(pieces[:, None] == backend.arange(2))
    weights = links.contracted(backend, pieces, count).dense(backend)
    centroids = means(backend, points, pieces, count, backend.full((size,), 1))
    distances = squared_distances(backend, centroids, backend.squared_norms(centroids), centroids)
    nearness = backend.cast(
        xp.exp(-2 * ratio(backend, distances, xp.mean(distances))), backend.wide
    )
    weights = ratio(backend, weights, xp.sum(weights))
    weights = weights + DISTANCE_SHARE * nearness / xp.sum(nearness)
    modes = laplacian_spectrum(small, small.cast(move(weights, small)), 3, solver)[0].vectors
    modes = backend.cast(move(modes[:, 1:3] / small.xp.abs(modes[:, :1]), backend))
    places = backend.gather(modes, pieces)
    # An eigenvector's sign is arbitrary, so the longer tail decides it.
    signs = xp.where(xp.sum(places**3, axis=0) < 0, -xp.ones_like(places[0, :]), 1.0)
    # A mode may single out one small piece, and leave all the others in a heap. So each axis is
    # scaled to the bulk, and its tails are drawn in.
    places = places * signs - median(backend, places * signs)
    usual = quantile(backend, xp.abs(places), 3 / 4)
    return scatter + START_RADIUS * ratio(backend, places, usual + xp.abs(places))


def springs_of(backend: Backend, links: Edges, points: Array) -> Springs:
    """Tie each node to its strongest links, and along a curve to its nearest `points` too."""
    xp = backend.xp
    weights, ends = links.strongest(backend, NEIGHBOURS)
    weights = backend.cast(ratio(backend, weights, xp.sum(weights, axis=1, keepdims=True)))
    if links.n_nodes <= CURVE_RANKS[-1]:
        return Springs(weights, ends)
    squares, near = nearest_others(Rows(backend, points, checked=True), CURVE_RANKS[-1], PROBES)
    radii = [float(median(backend, squares[:, rank - 1])) ** 0.5 for rank in CURVE_RANKS]
    if not all(outer > CURVE_GROWTH * inner for inner, outer in pairwise(radii)):
        return Springs(weights, ends)
    even = backend.full(near.shape, CURVE_PULL / near.shape[1])
    return Springs(xp.concat([weights, even], axis=1), xp.concat([ends, near], axis=1))


def relax(
    backend: Backend,
    springs: Springs,
    places: Array,
    steps: int = STEPS,
    first_rate: Array | float = 1.0,
) -> Array:
    """Move the (nodes, 2) `places` by ever smaller steps. Each node may have a rate of its own."""
    xp, size, rng = backend.xp, places.shape[0], np.random.default_rng(0)
    # Neighbours and strangers go along the first axis, over which sums are fastest.
    weights, ends = (xp.reshape(xp.reshape(x.T, (-1,)), x.T.shape) for x in springs)
    shuffled = xp.tile(backend.from_host(rng.permutation(size)), (2,))
    shifts = backend.from_host(rng.integers(size, size=(steps, STRANGERS, 1)))
    nodes, (x, y) = backend.arange(size), xp.unstack(places, axis=1)
    for step in range(steps):
        dx, dy = backend.gather(x, ends) - x, backend.gather(y, ends) - y
        lengths = dx * dx + dy * dy
        pull = weights / (1 + lengths) * (lengths - REST**2) / (lengths + REST**2 + backend.eps)
        strangers = backend.gather(shuffled, nodes + shifts[step, ...])
        sx, sy = backend.gather(x, strangers) - x, backend.gather(y, strangers) - y
        squares = sx * sx + sy * sy
        push = 1 / ((SOFTENING + squares) * (1 + squares))
        rate = first_rate * (1 - step / steps)
        x = x + rate * (xp.sum(pull * dx, axis=0) - xp.sum(push * sx, axis=0))
        y = y + rate * (xp.sum(pull * dy, axis=0) - xp.sum(push * sy, axis=0))
    return xp.stack([x, y], axis=1)
