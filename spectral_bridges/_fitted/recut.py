"""Other cuts of a model's tree: a whole level, or one cluster's branch."""

from dataclasses import replace

import numpy as np

from .._algorithms.tree import Tree
from .._backends import move, to_host
from .._typing import HostArray
from .model import Choice, Model

# Levels within this factor of a longer-lived one are the same level.
DISTINCT = 1.3
# A level is offered if it lasts this share as long as the longest-lived.
NOTABLE = 0.2
# A level counts only if its clusters have so many cells, on average.
MIN_MEAN_CELLS = 3
# Beyond so many powers of e, branches are simply apart, and their heights are arbitrary.
MAX_LIFETIME = 6.0
# A cluster splits by itself into at most this many parts, each with this share of it at least.
MAX_PARTS, MIN_PART_SHARE = 32, 0.01


def at_level(model: Model, count: int, choice: Choice) -> Model:
    """Return the model with the `count` clusters of that level."""
    cut = model.relabelled(model.tree.level(count), count)
    return replace(cut, choice=choice, settled_tree=model.tree).named()


def lifetimes(tree: Tree, merges: HostArray) -> HostArray:
    """Score the levels that undoing `merges` gives, highest merge first: K = 2, 3, and so on.

    A level lasts from its own merge down to the next. Levels of many clusters are always shorter.
    """
    heights = np.r_[tree.heights[merges], tree.heights.min(initial=0)]
    # Where gaps end and the merges within parts begin, a level lasts however close the heights are.
    least = np.diff(tree.stages[merges], append=0) != 0
    return np.asarray(
        np.clip(-np.diff(heights), least, MAX_LIFETIME) * np.sqrt(np.arange(len(merges)) + 2)
    )


def _level_lifetimes(model: Model) -> HostArray:
    """Return the lifetime of every level, by K."""
    tree = model.tree
    scores: HostArray = np.r_[0, 0, lifetimes(tree, tree.order[::-1])]
    scores[max(tree.n_leaves // MIN_MEAN_CELLS, 2) + 1 :] = 0
    return scores


def count_within(model: Model, natural: int, bounds: tuple[int, int] | None) -> int:
    """Return `natural` if it is within the bounds, or else the longest-lived level that is."""
    low, high = bounds or (natural, natural)
    if low <= natural <= high:
        return natural
    scores = _level_lifetimes(model)[low : high + 1]
    return low + int(scores.argmax()) if scores.any() else min(max(natural, low), high)


def candidates(model: Model) -> tuple[HostArray, HostArray]:
    """Return the chosen K and the tree's other long-lived levels, with their scores.

    The first score tells how near the quantizations' mean projector is to one of rank K. Each other
    is that, times the level's lifetime as a share of the longest.
    """
    choice, chosen = model.choice, model.n_clusters
    if choice.candidates is not None and choice.scores is not None:
        return choice.candidates, choice.scores
    lives = _level_lifetimes(model)
    counts, levels = np.arange(len(lives)), [chosen]
    low, high = choice.bounds or (1, len(lives))
    open_ = (counts >= low) & (counts <= high) & (counts != chosen)
    open_ &= lives > NOTABLE * lives[open_].max(initial=0)
    while (
        open_ := open_ & ((counts > DISTINCT * levels[-1]) | (DISTINCT * counts < levels[-1]))
    ).any():
        levels.append(int(np.argmax(lives * open_)))
    values = np.ones(chosen) if choice.agreement is None else choice.agreement
    # The squared distance between the two matrices, as a share of the mean projector's own size.
    misfit = 1 + (chosen - 2 * values[:chosen].sum()) / (values @ values)
    found = np.array(levels, np.int64)
    shares = np.r_[1, lives[found[1:]] / (lives[found].max() or 1)]
    return found, shares / (1 + misfit)


def split(model: Model, cluster: int, count: int | None) -> Model:
    """Divide one cluster into `count` parts, or as many as last longest."""
    tree, labels = model.tree, to_host(model.labelling.node_labels)
    mass = to_host(model.statistics.mass).astype(np.float64)
    merges = tree.order[::-1]
    merges = merges[tree.common(labels)[tree.n_leaves + merges] == cluster]
    if len(merges) + 1 < (count or 2):
        raise ValueError(
            f"Cluster {cluster} has {len(merges) + 1} cell(s), too few for {count or 2} parts; "
            "ask for fewer parts, or fit a new model on that cluster's rows."
        )
    if count is None:
        # Shedding a sliver is no split, so such a merge only adds its level to the one above.
        sizeable = tree.lesser(mass)[merges] >= MIN_PART_SHARE * mass[labels == cluster].sum()
        places = np.flatnonzero(sizeable)[: MAX_PARTS - 1]
        scores = lifetimes(tree, merges[places])[: max(len(places) - 1, 1)]
        count = 2 + int(places[scores.argmax()]) if len(places) else 2
    between = np.flatnonzero(tree.common(labels)[tree.n_leaves :] < 0)
    branches = tree.undone(np.r_[between, merges[: count - 1]])
    parts, inside = np.unique(branches[labels == cluster], return_inverse=True)
    ranks = np.argsort(np.argsort(-np.bincount(branches, mass)[parts], kind="stable"))
    labels = labels.copy()
    labels[labels == cluster] = np.where(ranks == 0, cluster, model.n_clusters + ranks - 1)[inside]
    divided = model.relabelled(move(labels, model.home), model.n_clusters + count - 1)
    choice = Choice(model.choice.requested_solver, model.choice.solver)
    return replace(divided, choice=choice, settled_tree=tree.with_level(labels))
