"""Any number of clusters, from one tree over the groups and their pieces."""

from typing import NamedTuple

import numpy as np

from ..._backends import sparse
from ..._settings import Settings
from ..._typing import HostArray
from ..bridges import Graph
from ..sample import MIN_GROUP
from ..tree import Tree, grow
from ._groups import Groups, Reading
from ._refine import normalized_cut, refine
from ._spectrum import MAX_PIECES, spectral_labels

# A large cluster's pull on a border cell is discounted by this power of its volume.
BALANCE = 0.25
# A group this many times smaller than the average cluster is not what the caller asks for.
TOO_FINE = 4
# Levels within this factor of a better one are the same level.
DISTINCT = 1.3


class Choice(NamedTuple):
    labels: HostArray
    anchors: HostArray
    # The number of clusters that the data itself shows.
    natural: int
    # With K automatic, the tree's good levels and their scores, best first.
    candidates: HostArray | None
    scores: HostArray | None


def choose(graph: Graph, reading: Reading, found: Groups, settings: Settings) -> Choice:
    """Undo merges in this order: those between groups, those of remote strays, the rest."""
    leaves, groups = found.pieces, found.groups
    if (settings.n_clusters or 0) > len(groups):
        leaves, groups = np.arange(len(leaves)), leaves
    links, rows = sparse.contract(graph.links, leaves), np.bincount(leaves, graph.rows)
    sizes = np.bincount(groups, rows)[groups]
    # Each group is a branch, unless most rows lie in very fine ones, such as near-duplicates.
    average = rows.sum() / (settings.n_clusters or np.inf)
    too_fine = np.average(TOO_FINE * sizes < average, weights=rows) > 0.5
    tree = grow(links, np.bincount(leaves, reading.volume(graph)), None if too_fine else groups)
    between = too_fine | (np.arange(len(rows) - 1) >= len(rows) - 1 - groups.max())

    def lesser(values: HostArray) -> HostArray:
        """Add up a value of each cell on both sides of each merge, and keep the smaller."""
        return np.asarray(tree.totals(np.bincount(leaves, values))[tree.children].min(axis=1))

    # Strays do not add up to a cluster.
    large = lesser(sizes[leaves] >= MIN_GROUP) > 0
    if settings.min_cluster_size and settings.n_clusters is None:
        large &= lesser(graph.mass) >= settings.min_cluster_size
    n_real = int(np.sum(between & large))
    count = min(settings.n_clusters or n_real + 1, len(rows))
    # Groups far below the average size yield; those that no gap sets apart, only to a real pull.
    sealed = tree.totals(np.bincount(leaves, ~found.sealed[found.pieces]))[tree.children] == 0
    by_size = too_fine | (between & sealed.any(axis=1))
    yielding = np.where(by_size, 2, np.minimum(np.exp(-tree.heights), 1))
    first = between & large
    if count <= n_real:  # Some groups must share a cluster, so a good split may beat a poor group.
        first |= large & ~sealed.all(axis=1)
    urge = tree.heights + yielding * np.log(np.minimum(count * lesser(graph.rows) / rows.sum(), 1))
    remote = lesser(~graph.remote) == 0
    kept = np.lexsort((urge, between & remote & ~large, first))[: len(rows) - count]
    labels = tree.parts(kept, links)
    if reading.spectral and 1 < count < len(rows) <= MAX_PIECES:
        # Eigenvectors know nothing of sizes, so they have no say where sizes decided.
        undone = np.delete(np.arange(len(between)), kept)
        if count > n_real and large[undone].all():
            other = spectral_labels(links.toarray(), labels, rows, settings.eigen_solver)
            firm = sparse.contract(graph.firm, leaves)
            labels = min(labels, other, key=lambda candidate: normalized_cut(firm, candidate))
    labels, anchors = refine(graph, labels[leaves], balance=BALANCE, smooth=True)
    if settings.n_clusters:
        return Choice(labels, anchors, n_real + 1, None, None)
    return Choice(labels, anchors, n_real + 1, *_good_levels(tree, large, count))


def _good_levels(tree: Tree, large: HostArray, chosen: int) -> tuple[HostArray, HostArray]:
    """Score each level by how long it lasts; levels of many clusters are always shorter."""
    heights = -np.sort(-tree.heights[large])
    counts = np.arange(2, len(heights) + 1)
    scores = (heights[:-1] - heights[1:]) * counts**0.5
    levels, worth = [chosen], [scores.max(initial=0) or 1.0]
    while (
        open_ := (np.maximum(counts / levels[-1], levels[-1] / counts) > DISTINCT) & (scores > 0)
    ).any():
        counts, scores = counts[open_], scores[open_]
        levels.append(int(counts[scores.argmax()]))
        worth.append(scores.max() / 2)
    return np.array(levels, np.int64), np.array(worth) / worth[0]


def linkage(links: sparse.Matrix, volume: HostArray, labels: HostArray) -> HostArray:
    """Return the tree in SciPy's format, with the clusters `labels` as its top level."""
    tree = grow(links, volume, labels)
    m, within = tree.n_leaves, tree.n_leaves - 1 - labels.max()
    heights = tree.heights - tree.heights.min(initial=np.inf) + 1
    if 0 < within < m - 1:
        heights[within:] += max(heights[:within].max() + 1 - heights[within:].min(), 0)
    order = np.argsort(heights, kind="stable")
    names = np.r_[np.arange(m), m + np.argsort(order)]
    # Strictly rising, so that every number of clusters is a level.
    heights = heights[order] * (1 + np.finfo(np.float32).eps * 2 * np.arange(m - 1))
    sizes = tree.totals(np.ones(m))[m:][order]
    return np.column_stack([np.sort(names[tree.children[order]], axis=1), heights, sizes])
