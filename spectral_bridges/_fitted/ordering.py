"""From a tree of merges to the order of its splits.

Undoing merges from the top would spend the first clusters on slivers, which are weakly linked just
because they are small. So a split comes earlier the weaker its link, but also the larger its two
sides are and the further apart they lie, as in Ward's method.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._algorithms.centroids import centroid_distances
from .._algorithms.edges import Edges
from .._algorithms.spanning import strongest_links
from .._algorithms.splits import Splits
from .._algorithms.tree import Tree
from .._backends import Backend
from .._typing import Array, HostArray


class Stage(IntEnum):
    """How two branches were merged. Within a cluster, every stage lies above the one before."""

    # Along links that cross no gap; along links across a gap; by the distance of their centroids.
    CONNECTED, ACROSS_GAP, BY_DISTANCE = range(3)


# Heights by distance have a unit of their own. They start up to this far above those by links.
DISTANCE_STEP = 4.0
# The powers by which a split's size and its squared distance count, beside its link's weakness.
# In flat data the links show the outline of a cluster, and a centroid says little.
POWERS, FLAT_POWERS = (2.0, 3.0), (0.5, 0.0)
# The distance is that of the centroids, plus this share of the sides' variances: two rings may have
# one centroid.
VARIANCE_SHARE = 0.3
# Sizes and distances are held above this share of their scale, which keeps their logs finite.
FLOOR = 1e-12


class Merges(NamedTuple):
    """A tree whose merges are to be ordered."""

    tree: Tree
    # For each leaf: its rows, and whether it is in a sizeable group, or else an outlier.
    rows: HostArray
    sizeable: HostArray
    # For each merge: whether it is among those that are undone before all others.
    first: HostArray


def ordered_splits(
    backend: Backend, forest: list[Merges], links: Edges, centers: Array, is_flat: bool = False
) -> list[tuple[Splits, HostArray]]:
    """Order each tree's merges as splits; also return which merge each split undoes.

    `links` and `centers` run through the leaves of all the trees.
    """
    trees, rows = [merges.tree for merges in forest], [merges.rows for merges in forest]
    all_pairs = strongest_links(backend, links, trees)
    all_distances = centroid_distances(backend, centers, np.maximum(np.concatenate(rows), 1), trees)
    ordered = []
    for merges, pairs, distances in zip(forest, all_pairs, all_distances, strict=True):
        merits = _merits(merges, distances, FLAT_POWERS if is_flat else POWERS)
        order = np.lexsort((-merits.astype(np.float32), ~merges.first))
        ordered.append((Splits(pairs[order], merits[order]), order))
    return ordered


def _merits(merges: Merges, distances: HostArray, powers: tuple[float, float]) -> HostArray:
    """Return how clear each split is, given the squared `distances` between its sides."""
    tree, rows, sizeable, _ = merges
    shares = tree.totals(rows / max(rows.sum(), 1) + FLOOR)
    sizes = 1 / (1 / shares[tree.children]).sum(axis=1)
    # A branch's scatter is the sum of what its merges added (Huygens's theorem).
    variances = tree.totals(np.zeros(tree.n_leaves), sizes * distances) / shares
    spreads, unit = variances[tree.children].sum(axis=1), FLOOR * (distances.max(initial=0) or 1)
    by_distance = tree.stages % len(Stage) == Stage.BY_DISTANCE
    heights = _on_one_scale(tree.heights, by_distance, tree.lesser(sizeable) > 0)
    # Near-copies of one row lie as far from a cloud's centroid as any row does: that is no gap.
    remoteness = np.clip(np.log((distances + unit) / (spreads + unit)), 0, 1)
    heights = heights + DISTANCE_STEP * remoteness * by_distance
    distances = distances + VARIANCE_SHARE * spreads
    distances = distances / (distances.max(initial=0) or 1) + FLOOR
    return np.asarray(heights + powers @ np.log([sizes, distances]))


def _on_one_scale(heights: HostArray, by_distance: HostArray, is_real: HostArray) -> HostArray:
    """Shift the heights by distance, or their change of unit would pass for a lasting level."""
    if by_distance.all() or not by_distance.any():
        return heights
    top = heights[~by_distance & is_real].max(initial=heights.min())
    return np.where(by_distance, heights - heights[by_distance].min() + top, heights)
