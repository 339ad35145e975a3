"""Choosing the splits of a tree so that its clusters are neither too small nor too large.

A choice is an ascending array of places in the tree's list. `weights` has an entry for each leaf.
"""

import numpy as np

from .._algorithms.splits import Splits
from .._typing import HostArray

# A least size that cannot be met is lowered by this factor, at most this many times.
EASING, MAX_EASINGS = 0.7, 12


def sizes_of(tree: Splits, chosen: HostArray, weights: HostArray) -> HostArray:
    return np.bincount(tree.without(chosen), weights)


def large_enough(tree: Splits, weights: HostArray, least: float, n_wanted: int) -> HostArray:
    """Return splits that leave no cluster under `least`; out of order only to reach `n_wanted`."""
    allowed = tree.leaving_at_least(weights, least)
    return allowed if len(allowed) >= n_wanted else tree.with_all_that_fit(allowed, weights, least)


def as_large_as_can_be(tree: Splits, weights: HostArray, least: float, count: int) -> HostArray:
    """Return `count` splits that leave no cluster under `least`, or else come close to that."""
    least = min(least, weights.sum() / (count + 1) * (1 - 1e-6))
    for size in (*least * EASING ** np.arange(MAX_EASINGS), np.finfo(float).tiny):
        if len(allowed := large_enough(tree, weights, size, count)) >= count:
            return allowed[:count]
    return _filled(allowed, np.arange(tree.n_leaves - 1), count)


def small_enough(
    tree: Splits, chosen: HostArray, weights: HostArray, least: float, most: float, limit: int
) -> HostArray:
    """Add to the `chosen` splits until no cluster exceeds `most`, if `limit` splits can do that."""
    allowed = tree.with_all_that_fit(chosen, weights, least) if least else chosen[:0]

    def needed(made: HostArray) -> HostArray:
        """Undo all splits but the `made`, the last first, unless a cluster would exceed `most`."""
        places = np.delete(np.arange(tree.n_leaves - 1), made)[::-1]
        places = places[np.argsort(np.isin(places, allowed), kind="stable")]
        return tree.kept(places, weights, lambda *sides: sum(sides) > most and all(sides))

    if len(more := needed(chosen)) <= limit:
        return more
    fewest = needed(chosen[:0])
    return _filled(chosen, more, limit) if len(fewest) > limit else _filled(fewest, chosen, limit)


def _filled(chosen: HostArray, spare: HostArray, count: int) -> HostArray:
    """Add the first of the `spare` splits, up to `count` in all."""
    return np.sort(np.r_[chosen, np.setdiff1d(spare, chosen)[: count - len(chosen)]])
