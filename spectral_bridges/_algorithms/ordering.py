"""From a tree of merges to the order of its splits.

Undoing merges from the top would spend the first clusters on slivers, which are weakly linked just
because they are small. So a split comes earlier the weaker its link, but also the larger its two
sides are and the further apart they lie, as in Ward's method.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._backends import Backend
from .._typing import Array, HostArray
from .centroids import centroid_distances
from .edges import Edges
from .segments import best_of, rounded
from .splits import Splits
from .tree import Tree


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
) -> list[Splits]:
    """Order each tree's merges as splits. `links` and `centers` run through all their leaves."""
    trees, rows = [merges.tree for merges in forest], [merges.rows for merges in forest]
    all_pairs = strongest_links(backend, links, trees)
    all_distances = centroid_distances(backend, centers, np.maximum(np.concatenate(rows), 1), trees)
    ordered = []
    for merges, pairs, distances in zip(forest, all_pairs, all_distances, strict=True):
        merits = _merits(merges, distances, FLAT_POWERS if is_flat else POWERS)
        order = np.lexsort((-merits.astype(np.float32), ~merges.first))
        ordered.append(Splits(pairs[order], merits[order]))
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


def strongest_links(backend: Backend, links: Edges, trees: list[Tree]) -> list[HostArray]:
    """Return, for each merge of each tree, the strongest link between its two sides: (merges, 2).

    `links` joins the leaves of all the trees, numbered in one sequence. Where the two sides have
    no link, any leaf of each stands in.
    """
    xp, firsts = backend.xp, np.cumsum([0, *(tree.n_leaves for tree in trees)])
    merges = _merges_of_links(backend, links, trees, firsts[:-1])
    weights = rounded(backend, links.between(backend).weights)
    none = backend.full((links.n_nodes,), -1, xp.int64)
    # The numbers of links may be too large for `best_of`, so the two ends are chosen in turn.
    best, starts = best_of(backend, weights, links.starts, merges, none)
    is_chosen = weights == backend.gather(best, merges)
    is_chosen = is_chosen & (links.starts == backend.gather(starts, merges))
    ends = best_of(backend, xp.where(is_chosen, weights, 0.0), links.ends, merges, none)[1]
    found = np.split(backend.to_host(xp.stack([starts, ends], axis=1)), firsts[1:-1])
    return [
        np.where(pairs[:-1] < 0, tree.first_leaves[tree.children], pairs[:-1] - first)
        for tree, first, pairs in zip(trees, firsts[:-1], found, strict=True)
    ]


def _merges_of_links(backend: Backend, links: Edges, trees: list[Tree], firsts: HostArray) -> Array:
    """Return the merge that first joins each link's two ends, counted from its tree's first leaf.

    With the leaves in drawing order, a merge lies between every two neighbours. A link's merge is
    the latest of those between its ends, which a table of range maxima finds in one step.
    """
    xp, shifted = backend.xp, list(zip(trees, firsts, strict=True))
    places = np.concatenate([tree.drawing_order + first for tree, first in shifted])
    table = [np.concatenate([np.r_[tree.seams, 0] + first for tree, first in shifted])]
    spans = 2 ** np.arange(max(tree.n_leaves for tree in trees).bit_length())
    for span in spans[:-1]:
        table.append(np.maximum(table[-1], np.roll(table[-1], -span)))
    maxima, spans = backend.from_host(np.concatenate(table)), backend.from_host(spans)

    here, there = links.at_ends(backend, backend.from_host(places))
    low, high = xp.minimum(here, there), xp.maximum(here, there)
    row = backend.clip(xp.searchsorted(spans, high - low, side="right") - 1, 0)
    last = xp.maximum(high - backend.gather(spans, row), low)
    return xp.maximum(*(backend.gather(maxima, row * len(places) + start) for start in (low, last)))


def _on_one_scale(heights: HostArray, by_distance: HostArray, is_real: HostArray) -> HostArray:
    """Shift the heights by distance, or their change of unit would pass for a lasting level."""
    if by_distance.all() or not by_distance.any():
        return heights
    top = heights[~by_distance & is_real].max(initial=heights.min())
    return np.where(by_distance, heights - heights[by_distance].min() + top, heights)
