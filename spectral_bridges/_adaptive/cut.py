"""Step 6: cut each run's tree into clusters.

Clusters go first to the parts that gaps set apart, then to the groups within parts, then to piles
and to outliers that lie far outside the data or among tiny groups. Only then is a group split.
"""

import math
from typing import NamedTuple

import numpy as np

from .._algorithms.linkage import DISTANCE_POWER
from .._algorithms.segments import plurality
from .._algorithms.tree import Tree, numbered
from .._backends import Backend
from .._settings import Settings
from .._typing import Array, HostArray
from .groups import Grouping
from .run import BETWEEN_ISLANDS, Run

# A side that is smaller than the average cluster weakens its merge's claim by this power.
SIZE_POWER = 2
# A step in the tree's heights that sets wider gaps above the narrower. Between islands that are
# joined by distance, it is twice the squared distance.
WIDER_GAP = DISTANCE_POWER * math.log(2)
# A group is tiny below this many times the rows that a group needs.
TINY_GROUP = 2
# Among so many tiny groups, a outlier is likely what is left of another.
MANY_TINY_GROUPS = 32


class Cuts(NamedTuple):
    # Each cell's cluster. The runs' clusters are numbered in one sequence.
    labels: Array
    # For each run: how many clusters it has, and how many the data itself shows it.
    counts: list[int]
    natural: list[int]


class _Cut(NamedTuple):
    labels: HostArray
    # Pieces that belong to no chosen branch. Those with one number move together; -1 for the rest.
    loose: HostArray
    natural: int


def cut_runs(backend: Backend, grouping: Grouping, settings: Settings) -> Cuts:
    """Cut every run into the clusters that `settings` asks for."""
    xp, graph, runs = backend.xp, grouping.graph, grouping.runs
    readings = zip(runs, grouping.groups, grouping.free_piles, strict=True)
    cuts = [_cut(*reading, settings) for reading in readings]
    counts = [int(cut.labels.max()) + 1 for cut in cuts]
    firsts = np.cumsum([0, *counts])
    labels = backend.from_host(np.concatenate([c.labels + firsts[i] for i, c in enumerate(cuts)]))
    if any((cut.loose >= 0).any() for cut in cuts):
        # Each loose unit joins the cluster to which it has the most links, if it has any.
        units = [
            np.where(c.loose < 0, -1, c.loose + m.first) for c, m in zip(cuts, runs, strict=True)
        ]
        units = backend.from_host(np.concatenate(units))
        starts, ends, weights = graph.softened.both_ways(backend)
        movers = backend.gather(units, starts)
        weights = xp.where((movers >= 0) & (backend.gather(units, ends) < 0), weights, 0.0)
        choices, none = backend.gather(labels, ends), backend.full(labels.shape, -1, xp.int64)
        chosen = plurality(backend, backend.clip(movers, 0), choices, weights, none, sum(counts))[1]
        chosen = backend.gather(chosen, backend.clip(units, 0))
        labels = xp.where((units >= 0) & (chosen >= 0), chosen, labels)
    return Cuts(backend.gather(labels, grouping.pieces), counts, [cut.natural for cut in cuts])


def _cut(run: Run, groups: HostArray, free_piles: HostArray, settings: Settings) -> _Cut:
    tree, real = run.tree, run.real(groups, settings)
    # Strays do not add up to a cluster, but groups that are below the least weight do.
    sizeable = np.bincount(groups, run.rows)[groups] >= settings.group_rows
    large = (tree.lesser(sizeable) > 0) & (tree.lesser(run.mass) >= settings.least_mass())
    between_groups = large & (tree.common(groups)[tree.n_leaves :] < 0)
    n_groups = 1 + int(between_groups.sum())
    piles = np.flatnonzero(free_piles & (run.mass >= settings.least_mass()))
    natural = max(n_groups + len(piles) - (not sizeable.any()), 1)
    count = min(settings.n_clusters or natural, tree.n_leaves)

    claims = [*groups[piles[np.argsort(-run.mass[piles], kind="stable")]]]
    claims += [*_claiming_outliers(run, groups, ~real & ~free_piles, settings)]
    # With so many clusters that nearly every piece is one, nothing needs a claim.
    spare = max(count - n_groups, 0) if count - len(claims) <= max(real.sum(), 1) else 0
    claims = claims[:spare]
    claimed = np.isin(groups, claims)

    n_branches = count - len(claims)
    ranks = _rank_merges(run, groups, sizeable, large, between_groups, claimed, n_branches)
    branches, owners = _choose_branches(tree, ranks, n_branches, run.rows * ~claimed)
    labels = numbered(np.where(claimed, 2 * tree.n_leaves + groups, owners))
    # A outlier is free to leave a branch, unless it is all that the branch has.
    outlier = ~real & (np.bincount(labels, real) > 0)[labels]
    loose = ((branches != owners) | outlier) & ~claimed
    return _Cut(labels, np.where(loose, numbered(branches, groups), -1), natural)


def _claiming_outliers(
    run: Run, groups: HostArray, outliers: HostArray, settings: Settings
) -> HostArray:
    """Return the `outliers`, by group, that make a better cluster than half of a real group."""
    rows, remote_rows = (np.bincount(groups, x) for x in (run.rows, run.remote))
    candidates = np.unique(groups[outliers & (run.rows > 0)])
    is_tiny = (rows >= settings.group_rows) & (rows < TINY_GROUP * settings.group_rows)
    if is_tiny.sum() >= MANY_TINY_GROUPS:
        return candidates[np.argsort(-rows[candidates], kind="stable")]
    return np.asarray(candidates[remote_rows[candidates] == rows[candidates]])


def _rank_merges(
    run: Run,
    groups: HostArray,
    sizeable: HostArray,
    large: HostArray,
    between_groups: HostArray,
    claimed: HostArray,
    count: int,
) -> HostArray:
    """Rank the merges: the higher, the sooner it is undone.

    `large` flags the merges whose two sides could both be clusters, and `between_groups` those of
    them that join different groups.
    """
    tree, size = run.tree, run.tree.n_leaves
    between_parts = tree.stages > 0
    sealed = (np.bincount(groups)[groups] == np.bincount(run.parts)[run.parts]) & sizeable
    first, second = _widest_gaps(tree, large, between_groups, count), between_groups
    n_groups = 1 + between_groups.sum()
    if count < n_groups:  # Some must share a cluster, so a good split may beat a poor group.
        second = between_groups | (large & (tree.totals(~sealed)[size:] > 0))
    # Groups far below the average size yield; those that no gap sets apart, only to a real link.
    yielding = np.where(between_parts, SIZE_POWER, np.minimum(np.exp(-tree.heights), 1))
    # The more rows lie in groups far finer than what is asked for, the more sizes count everywhere.
    fine_share = run.rows @ run.fine(groups, count) / max(run.rows.sum(), 1)
    yielding = np.maximum(yielding, SIZE_POWER * fine_share**2)
    share = np.minimum(count * tree.lesser(run.rows) / run.rows.sum(), 1)
    merit = tree.heights + yielding * np.log(np.maximum(share, 1e-12))
    possible = tree.lesser(~claimed) > 0
    return np.argsort(np.lexsort((merit, large, second, first, possible)))


def _widest_gaps(tree: Tree, large: HostArray, between_groups: HostArray, count: int) -> HostArray:
    """Flag the merges across gaps; with too few clusters, those clearly above the rest."""
    gaps = large & (tree.stages == BETWEEN_ISLANDS)
    # Groups that a few outliers tie together may still be further apart than an island is.
    narrowest = tree.heights[gaps].min(initial=np.inf)
    gaps |= between_groups & (tree.heights > narrowest + WIDER_GAP)
    heights = np.r_[np.sort(tree.heights[gaps])[::-1], -np.inf][:count]
    lowest = heights[:-1][heights[:-1] - heights[1:] > WIDER_GAP].min(initial=np.inf)
    return np.asarray(gaps & (tree.heights >= lowest))


def _choose_branches(
    tree: Tree, ranks: HostArray, count: int, rows: HostArray
) -> tuple[HostArray, HostArray]:
    """Undo the merges that rank highest, and so leave `count` chosen branches.

    An undone merge may lie below one that is kept; the other side of that one is then left over.
    Returns each leaf's branch, and the chosen branch that is nearest to it in the tree.
    """
    size = tree.n_leaves
    own, highest = (np.r_[np.full(size, -1), ranks] for _ in range(2))
    for nodes, left, right in tree.upwards():
        # Where both sides are split, so must be the merge between them.
        own[nodes] = np.maximum(own[nodes], np.minimum(highest[left], highest[right]))
        highest[nodes] = np.maximum(own[nodes], np.maximum(highest[left], highest[right]))
    undone = np.zeros(len(own), bool)
    undone[np.argsort(own, kind="stable")[len(own) - count + 1 :]] = True
    divided = tree.totals(np.zeros(size), undone[size:]) > 0

    weights, heirs = tree.totals(rows), np.arange(len(own))
    for nodes, left, right in tree.upwards():
        goes_left = np.where(undone[nodes], weights[left] >= weights[right], divided[left])
        heirs[nodes] = np.where(
            divided[nodes], heirs[np.where(goes_left, left, right)], heirs[nodes]
        )
    owners = np.arange(len(own))
    owners[tree.children] = np.where(undone[size:, None], tree.children, heirs[size:, None])
    branches = tree.tops(~divided)
    return branches, owners[branches]
