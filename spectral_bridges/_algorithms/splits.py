"""The ordered tree: a tree of clusters, as the list of its splits from the first to the last.

Each split is an edge between two leaves, and together they span all leaves. Cutting the first
K - 1 edges leaves K clusters. Any order of the edges gives levels that nest, so the order is free
to let a small branch wait: until its turn, it stays with the leaf that it is most linked to.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._backends import HOST
from .._typing import HostArray
from .tree import numbered


@dataclass(frozen=True)
class Splits:
    """On the host, with an entry for each split."""

    on_host: ClassVar[bool] = True

    # (leaves - 1, 2): the two leaves that each split parts.
    pairs: HostArray
    # How clear each split is, on a log scale. It mostly falls along the list.
    heights: HostArray

    @property
    def n_leaves(self) -> int:
        return len(self.heights) + 1

    def level(self, count: int) -> HostArray:
        """Label the leaves by the first `count` - 1 splits."""
        return self.without(np.arange(count - 1))

    def without(self, chosen: HostArray) -> HostArray:
        """Label the leaves by the `chosen` splits, whatever their places in the list."""
        starts, ends = np.delete(self.pairs, chosen, axis=0).T
        return numbered(HOST.components(starts, ends, self.n_leaves))

    def between(self, labels: HostArray) -> HostArray:
        """Flag the splits that part leaves with different labels."""
        return np.asarray(labels[self.pairs[:, 0]] != labels[self.pairs[:, 1]])

    def moved_first(self, chosen: HostArray) -> "Splits":
        """Return the same tree with the `chosen` splits first, so that they make a level."""
        order = np.r_[np.sort(chosen), np.delete(np.arange(len(self.heights)), chosen)]
        return Splits(self.pairs[order], self.heights[order])

    def with_level(self, labels: HostArray) -> "Splits":
        """Return the most similar tree that has `labels` as a level.

        A label that lies on several branches gets new splits between them, just after that level.
        As many old splits between labels are then needless, and the earliest of those go.
        """
        crossing = self.between(labels)
        heads = np.unique(self.without(np.flatnonzero(crossing)), return_index=True)[1]
        heads = heads[np.argsort(labels[heads], kind="stable")]
        new = np.c_[heads[:-1], heads[1:]][labels[heads[:-1]] == labels[heads[1:]]]
        groups, places = Groups(int(labels.max()) + 1), np.flatnonzero(crossing)[::-1]
        needed = [groups.join(*pair) for pair in labels[self.pairs[places]].tolist()]
        upper, spare = places[needed][::-1], places[~np.array(needed, bool)][::-1]
        return Splits(
            np.r_[self.pairs[upper], new, self.pairs[~crossing]],
            np.r_[self.heights[upper], self.heights[spare], self.heights[~crossing]],
        )

    def with_leaves(self, hosts: HostArray) -> "Splits":
        """Return the tree with a new leaf at each of the `hosts`, split off last."""
        pairs = np.c_[hosts, self.n_leaves + np.arange(len(hosts))]
        lowest = np.full(len(hosts), self.heights.min(initial=0))
        return Splits(np.r_[self.pairs, pairs], np.r_[self.heights, lowest])

    def merges(self) -> Iterator[tuple[int, int]]:
        """Undo the splits from the last: yield the two nodes of each merge, in SciPy's numbers."""
        groups, nodes = Groups(self.n_leaves), list(range(self.n_leaves))
        for node, pair in enumerate(self.pairs[::-1].tolist(), self.n_leaves):
            one, other = map(groups.find, pair)
            yield nodes[one], nodes[other]
            groups.join(one, other)
            nodes[groups.find(one)] = node

    def linkage(self) -> HostArray:
        """Return the tree in SciPy's format, with heights that rise strictly from one."""
        children, sizes = np.array([*self.merges()]).reshape(-1, 2), [1] * self.n_leaves
        for left, right in children.tolist():
            sizes.append(sizes[left] + sizes[right])
        steps = np.maximum(np.diff(self.heights[::-1], prepend=self.heights[-1:]), 0)
        # Strictly even in float32, so that every number of clusters is a level.
        margins = 1 + 2 * np.finfo(np.float32).eps * np.arange(len(steps))
        heights = (1 + np.cumsum(steps)) * margins
        return np.column_stack([np.sort(children, axis=1), heights, sizes[self.n_leaves :]])

    def leaving_at_least(self, weights: HostArray, least: float) -> HostArray:
        """Return the splits that can all be made with no cluster lighter than `least`."""
        return self.kept(np.arange(len(self.heights))[::-1], weights, lambda *x: min(x) >= least)

    def kept(self, places: HostArray, weights: HostArray, keeps: Callable[..., bool]) -> HostArray:
        """Undo the splits at `places` in turn, unless `keeps` holds for the weights of their sides.

        Returns the splits that are left, ascending.
        """
        groups, sizes = Groups(self.n_leaves), weights.tolist()
        is_kept = np.ones(len(self.heights), bool)
        for place, pair in zip(places.tolist(), self.pairs[places].tolist(), strict=True):
            one, other = map(groups.find, pair)
            if not keeps(sizes[one], sizes[other]):
                groups.join(one, other)
                sizes[one] = sizes[other] = sizes[one] + sizes[other]
                is_kept[place] = False
        return np.flatnonzero(is_kept)

    def with_all_that_fit(self, made: HostArray, weights: HostArray, least: float) -> HostArray:
        """Add to the splits `made` as many as leave no cluster lighter than `least`.

        The tree is peeled from its tips, and cut wherever enough has come off (Kundu and Misra).
        """
        labels, peeled, chosen = self.without(made), weights.tolist(), made.tolist()
        left, pairs = np.bincount(labels, weights), self.pairs.tolist()
        edges: list[set[int]] = [set() for _ in peeled]
        for place in set(range(len(pairs))) - set(chosen):
            for leaf in pairs[place]:
                edges[leaf].add(place)
        tips = [leaf for leaf, own in enumerate(edges) if len(own) == 1]
        while tips:
            if not edges[tip := tips.pop()]:
                continue
            place = edges[tip].pop()
            inner = sum(pairs[place]) - tip
            if least <= peeled[tip] <= left[labels[tip]] - least:
                chosen.append(place)
                left[labels[tip]] -= peeled[tip]
            else:
                peeled[inner] += peeled[tip]
            edges[inner].remove(place)
            if len(edges[inner]) == 1:
                tips.append(inner)
        return np.sort(np.array(chosen, np.int64))


class Groups:
    """Disjoint sets of numbers (union-find)."""

    def __init__(self, size: int) -> None:
        self.parents = list(range(size))

    def find(self, item: int) -> int:
        parents = self.parents
        while parents[item] != item:
            parents[item] = parents[parents[item]]
            item = parents[item]
        return item

    def join(self, one: int, other: int) -> bool:
        """Join two sets, and tell whether they were apart."""
        one, other = self.find(one), self.find(other)
        self.parents[other] = one
        return one != other
