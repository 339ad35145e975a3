"""Step 5: one tree, from rounds of merges between mutual best neighbours.

Two groups pull at each other by their link over the product of their volumes, as in Bonald
et al., "Hierarchical Graph Clustering using Node Pair Sampling" (2018). Each round waits for
the last and changes every shape, so this runs on the host.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._backends import sparse
from .._typing import HostArray

# Far above rounding and far below any real difference, so that backends break ties alike.
TIE_BREAK = 1e-9


@dataclass(frozen=True)
class Tree:
    """Leaves come first, so merge i makes node `n_leaves` + i."""

    children: HostArray
    # Minus the log of the pull, and never below a child's.
    heights: HostArray
    # The merges of one round do not depend on each other.
    rounds: tuple[slice, ...]

    @property
    def n_leaves(self) -> int:
        return len(self.heights) + 1

    def upwards(self) -> Iterator[tuple[HostArray, HostArray]]:
        """Yield each round's nodes, and their children as two rows."""
        for merges in self.rounds:
            yield np.arange(merges.start, merges.stop) + self.n_leaves, self.children[merges].T

    def totals(self, values: HostArray, of_merges: HostArray | float = 0.0) -> HostArray:
        """Add up a value of each leaf, and of each merge, for every node."""
        totals: HostArray = np.r_[values, np.zeros(len(self.heights)) + of_merges]
        for nodes, children in self.upwards():
            totals[nodes] += totals[children].sum(axis=0)
        return totals

    def labels(self, whole: HostArray) -> HostArray:
        """Label the leaves by the highest node above them that is flagged `whole`."""
        tops = np.where(whole, np.arange(len(whole)), -1)
        for nodes, children in reversed(list(self.upwards())):
            tops[children] = np.where(tops[nodes] >= 0, tops[nodes], tops[children])
        return renumbered(tops[: self.n_leaves])

    def level(self, count: int) -> HostArray:
        """Undo the highest merges, until there are `count` groups."""
        whole = np.ones(2 * self.n_leaves - 1, bool)
        whole[self.n_leaves + np.argsort(self.heights, kind="stable")[::-1][: count - 1]] = False
        return self.labels(whole)

    def parts(self, kept: HostArray, links: sparse.Matrix) -> HostArray:
        """Label the leaves by making only the merges `kept`, each along its strongest link."""
        whole = np.arange(2 * self.n_leaves - 1) < self.n_leaves
        whole[self.n_leaves + kept] = True
        if whole[self.children[kept]].all():
            return self.labels(whole)
        starts, ends = self._seams(links)[kept].T
        return sparse.components(starts, ends, self.n_leaves)

    def _seams(self, links: sparse.Matrix) -> HostArray:
        """Return, for each merge, the two leaves with the strongest link across it."""
        starts, ends, weights = sparse.entries(links)
        once = np.flatnonzero(starts < ends)
        strongest = once[np.argsort(weights[once].astype(np.float32), kind="stable")]
        pairs, top = np.c_[starts[strongest], ends[strongest]], np.arange(self.n_leaves)
        seams, some_leaf = np.empty_like(self.children), np.arange(2 * self.n_leaves - 1)
        for nodes, children in self.upwards():
            some_leaf[nodes] = some_leaf[children[0]]
            seams[nodes - self.n_leaves] = some_leaf[children].T  # In case there is no link.
            into = np.arange(len(some_leaf))
            into[children] = nodes
            top = into[top]
            joined = top[pairs[:, 0]] == top[pairs[:, 1]]
            seams[top[pairs[joined, 0]] - self.n_leaves] = pairs[joined]
            pairs = pairs[~joined]
        return seams


class Forest:
    """A tree in the making."""

    def __init__(self, volume: HostArray) -> None:
        count = len(volume)
        self.total = volume.sum()
        self.volume = volume / self.total
        # Each leaf's group; each group's node and height.
        self.owners, self.nodes = np.arange(count), np.arange(count)
        self.tops = np.full(count, -np.inf)
        self.merges: list[tuple[HostArray, HostArray]] = []
        self.nudges = 1 + TIE_BREAK * np.random.default_rng(0).random(2 * count)

    def merge(
        self, links: sparse.Matrix, min_pull: float = 0.0, min_share: float = 0.0
    ) -> "Forest":
        """Merge along `links`, which join leaves, while they pull harder than `min_pull`.

        A link must also make up `min_share` of the smaller group's volume.
        """
        starts, ends, weights = sparse.entries(links)
        once = (starts < ends) & (weights > 0)
        edges = sparse.coalesced(starts[once], ends[once], weights[once], self.owners)
        while len(edges[0]):
            starts, ends, weights = edges
            scale = self.nudges[self.nodes] / self.volume
            pulls = weights * scale.take(starts) * scale.take(ends) / self.total
            if min_pull or min_share:
                larger = np.maximum(self.volume.take(starts), self.volume.take(ends))
                pulls *= (pulls > min_pull) & (pulls * larger >= min_share)
            (ahead, later), (behind, earlier) = (
                sparse.best_ends(*pair, pulls, len(scale))
                for pair in ((starts, ends), (ends, starts))
            )
            pull, best = np.maximum(ahead, behind), np.where(ahead > behind, later, earlier)
            if not pull.any():
                break
            here = np.arange(len(best))
            kept = np.flatnonzero((best[best] == here) & (here < best))
            kept = kept if len(kept) else np.array([pull.argmax()])  # Exact ties, in a circle.
            edges = sparse.coalesced(*edges, self._join(kept, best[kept], pull[kept]))
        return self

    def _join(self, kept: HostArray, gone: HostArray, pull: HostArray) -> HostArray:
        self.tops[kept] = np.maximum(np.maximum(self.tops[kept], self.tops[gone]), -np.log(pull))
        self.merges.append((self.nodes[np.array([kept, gone]).T], self.tops[kept]))
        self.nodes[kept] = 2 * len(self.owners) - len(self.nodes) + np.arange(len(kept))
        self.volume[kept] += self.volume[gone]
        stays = np.ones(len(self.nodes), bool)
        stays[gone] = False
        into: HostArray = np.cumsum(stays) - 1
        into[gone] = into[kept]
        self.nodes, self.tops, self.volume = (
            x[stays] for x in (self.nodes, self.tops, self.volume)
        )
        self.owners = into[self.owners]
        return into

    def tree(self) -> Tree:
        children, heights = zip(
            (np.empty((0, 2), np.int64), np.empty(0)), *self.merges, strict=True
        )
        edges = np.cumsum([len(part) for part in heights]).tolist()
        return Tree(
            np.concatenate(children), np.concatenate(heights), tuple(map(slice, edges, edges[1:]))
        )


def grow(links: sparse.Matrix, volume: HostArray, groups: HostArray | None = None) -> Tree:
    """Grow the tree of a connected graph, in which each of `groups` is one branch."""
    forest = Forest(volume)
    if groups is not None:
        starts, ends, weights = sparse.entries(links)
        forest.merge(sparse.with_values(links, weights * (groups[starts] == groups[ends])))
        # What is left of a group has no link within it, and joins at its own height.
        leaves = np.unique(forest.owners, return_index=True)[1]
        leaves = leaves[np.argsort(groups[leaves], kind="stable")]
        same = groups[leaves[1:]] == groups[leaves[:-1]]
        if same.any():
            chain = sparse.matrix(leaves[1:], leaves[:-1], same * forest.total, len(groups))
            forest.merge(chain + chain.T)
    return forest.merge(links).tree()


def renumbered(*labels: HostArray) -> HostArray:
    """Number the distinct labels, or combinations of labels, from zero."""
    keys = np.ravel_multi_index(labels, [int(part.max()) + 1 for part in labels])
    return np.unique(keys, return_inverse=True)[1].astype(np.int64)
