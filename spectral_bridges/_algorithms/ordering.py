"""From a tree of merges to the order of its splits.

Undoing merges from the top would spend the first clusters on slivers, which are weakly linked just
because they are small. So a split waits while its smaller side is far below the average cluster.
"""

from enum import IntEnum

import numpy as np

from .._backends import Backend
from .._typing import Array, HostArray
from .edges import Edges
from .segments import best_of, rounded
from .splits import Splits
from .tree import Tree


class Stage(IntEnum):
    """How two branches were merged. Within a cluster, every stage lies above the one before."""

    # Along links that cross no gap; along links across a gap; by the distance of their centroids.
    CONNECTED, ACROSS_GAP, BY_DISTANCE = range(3)


# Heights by distance have a unit of their own. They start this far above those by links.
DISTANCE_STEP = 2.0
# A split loses a multiple of the log of how far its smaller side is below the average cluster.
# Across a gap it is the first of these. Distances between centroids are surer than links, so they
# lose less.
SIZE_POWER, SIZE_POWER_BY_DISTANCE = 2.0, 0.3
# A group is fine if the average cluster is this many times larger.
FINE_GROUP = 4
# The order is worked out for values of K that grow by this factor.
LADDER_STEP = 1.15
# More than any height, so that one tier of splits comes wholly before the next.
TIER = 1e4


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


def order_splits(
    tree: Tree,
    pairs: HostArray,
    rows: HostArray,
    groups: HostArray,
    sizeable: HostArray,
    first: HostArray,
) -> Splits:
    """Order the merges of `tree`, which part the leaves in `pairs`, as splits.

    Each leaf has so many `rows`, lies in one of the `groups` that the data shows, and is `sizeable`
    unless it is an outlier. The merges that `first` flags come before all others.
    """
    if tree.n_leaves == 1:
        return Splits(pairs, tree.heights)
    stages, is_real = tree.stages % len(Stage), tree.lesser(sizeable) > 0
    by_distance = stages == Stage.BY_DISTANCE
    heights = _on_one_scale(tree.heights, by_distance, is_real)
    ladder = LADDER_STEP ** np.arange(1, 2 + np.log(tree.n_leaves) / np.log(LADDER_STEP))
    counts = np.unique(np.clip(ladder.astype(np.int64), 2, tree.n_leaves))

    # Where two sides are linked far less than chance would have it, their sizes matter less.
    powers = np.where(stages == Stage.CONNECTED, np.exp(-np.maximum(heights, 0)), SIZE_POWER)
    powers = np.where(by_distance & is_real, SIZE_POWER_BY_DISTANCE, powers)
    # But the more rows lie in groups far finer than K asks for, the more sizes count everywhere.
    total, sizes = max(rows.sum(), 1), np.sort(np.bincount(groups, rows))
    fine_rows = np.r_[0, np.cumsum(sizes)][np.searchsorted(sizes, total / (FINE_GROUP * counts))]
    powers = np.maximum(powers, SIZE_POWER * (fine_rows[:, None] / total) ** 2)
    shares = np.clip(counts[:, None] * tree.lesser(rows) / total, 1e-12, 1)
    merits = heights + powers * np.log(shares)

    # A split takes its place at the first K for which it is among the best K - 1.
    standings = merits + TIER * first
    bars = -np.sort(-standings, axis=1)[np.arange(len(counts)), counts - 2]
    rungs = np.argmax(standings >= bars[:, None], axis=0)
    merits = merits[rungs, np.arange(len(rungs))]
    order = np.lexsort((-merits.astype(np.float32), rungs, ~first))
    return Splits(pairs[order], merits[order])


def _on_one_scale(heights: HostArray, by_distance: HostArray, is_real: HostArray) -> HostArray:
    """Shift the heights by distance, or their change of unit would pass for a lasting level."""
    if by_distance.all() or not by_distance.any():
        return heights
    top = heights[~by_distance & is_real].max(initial=heights.min())
    return np.where(
        by_distance, heights - heights[by_distance].min() + top + DISTANCE_STEP, heights
    )
