"""How far apart the two sides of each merge lie."""

import numpy as np

from .._backends import Backend
from .._typing import Array, HostArray
from .tree import Tree

# Summing one column of the centres takes the memory of this many.
HELD_COLUMNS = 10


def centroid_distances(
    backend: Backend, centers: Array, weights: HostArray, trees: list[Tree]
) -> list[HostArray]:
    """Return, for each merge of each tree, the squared distance between its sides' centroids.

    The (leaves, r) `centers` and their positive `weights` run through all the trees. In drawing
    order every branch is one stretch of leaves, so its sum is the difference of two running sums.
    """
    firsts = np.cumsum([0, *(tree.n_leaves for tree in trees)])
    shifted = list(zip(trees, firsts, strict=False))
    order = np.argsort(np.concatenate([tree.drawing_order + first for tree, first in shifted]))
    bounds = np.concatenate([tree.stretches + first for tree, first in shifted]).T
    sizes = np.diff(np.r_[0, np.cumsum(weights[order])][bounds], axis=0)
    order, bounds = backend.from_host(order), backend.from_host(bounds)
    wide = backend.at_precision("float64")
    weights, sizes = (wide.from_host(x.astype(wide.precision)) for x in (weights, sizes))

    def part(columns: slice) -> Array:
        terms = backend.gather(wide.cast(centers[:, columns]) * weights[:, None], order)
        sums = backend.gather(_running_sums(backend, terms), bounds)
        centroids = (sums[1:, ...] - sums[:-1, ...]) / sizes[:, :, None]
        return wide.squared_norms(centroids[1, ...] - centroids[0, ...])

    found = backend.summed_blocks(part, centers.shape[1], HELD_COLUMNS * centers.shape[0])
    return np.split(backend.to_host(found), (firsts - np.arange(len(firsts)))[1:-1])


def _running_sums(backend: Backend, terms: Array) -> Array:
    """Return the sums of no rows, of one, and so on. By doubling, which repeats on any device."""
    xp = backend.xp
    sums = xp.concat([xp.zeros_like(terms[:1, :]), terms])
    for step in range((terms.shape[0] - 1).bit_length()):
        span = 2**step
        sums = xp.concat([sums[:span, :], sums[span:, :] + sums[:-span, :]])
    return sums
