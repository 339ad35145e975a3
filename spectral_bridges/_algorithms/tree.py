"""A finished tree of merges. Walking it is serial, so this is NumPy: an entry for each leaf."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._typing import HostArray


@dataclass(frozen=True)
class Tree:
    """Leaves come first, so merge i makes node `n_leaves` + i."""

    on_host: ClassVar[bool] = True

    children: HostArray
    # Every merge of a later stage lies above those of an earlier one, whatever their heights.
    stages: HostArray
    # Minus the log of the similarity, and never below that of a child of the same stage.
    heights: HostArray
    # Ascending. The merges of one round do not depend on each other.
    rounds: HostArray

    @classmethod
    def from_absorptions(
        cls, absorbers: HostArray, rounds: HostArray, heights: HostArray, stages: HostArray
    ) -> "Tree":
        """Build the tree from who absorbed each leaf's group, in which round and at what height.

        Leaf 0 is never absorbed. `stages` gives the stage of each round.
        """
        count = len(absorbers)
        absorbed = 1 + np.argsort(rounds[1:], kind="stable")
        rounds = rounds[absorbed]
        tree = cls(np.empty((count - 1, 2), np.int64), stages[rounds], heights[absorbed], rounds)
        nodes, tops, top_stages = np.arange(count), np.full(count, -np.inf), np.full(count, -1)
        for merges in tree._slices:
            pairs = np.array([absorbers[absorbed[merges]], absorbed[merges]])
            below = np.where(top_stages[pairs] == tree.stages[merges], tops[pairs], -np.inf)
            tree.children[merges] = nodes[pairs].T
            tree.heights[merges] = np.maximum(tree.heights[merges], below.max(axis=0))
            nodes[pairs[0]] = count + np.arange(merges.start, merges.stop)
            tops[pairs[0]], top_stages[pairs[0]] = tree.heights[merges], tree.stages[merges]
        return tree

    @property
    def n_leaves(self) -> int:
        return len(self.heights) + 1

    @cached_property
    def _slices(self) -> list[slice]:
        firsts = np.flatnonzero(np.diff(self.rounds, prepend=-1)).tolist()
        return list(map(slice, firsts, [*firsts[1:], len(self.rounds)]))

    @cached_property
    def _steps(self) -> list[tuple[slice, HostArray, HostArray]]:
        shift = self.n_leaves
        left, right = self.children.T
        return [(slice(s.start + shift, s.stop + shift), left[s], right[s]) for s in self._slices]

    def upwards(self) -> Iterator[tuple[slice, HostArray, HostArray]]:
        """Yield each round's nodes, with their left and their right children."""
        return iter(self._steps)

    def downwards(self) -> Iterator[tuple[slice, HostArray, HostArray]]:
        return iter(self._steps[::-1])

    def totals(self, values: HostArray, of_merges: HostArray | float = 0.0) -> HostArray:
        """Add up a value of each leaf, and of each merge, for every node."""
        totals: HostArray = np.r_[values, np.zeros(len(self.heights)) + of_merges]
        for nodes, left, right in self.upwards():
            totals[nodes] += totals[left] + totals[right]
        return totals

    def lesser(self, values: HostArray) -> HostArray:
        """Add up a value of each leaf on both sides of each merge, and keep the smaller."""
        return np.asarray(self.totals(values)[self.children].min(axis=1))

    def common(self, labels: HostArray) -> HostArray:
        """Return, for every node, the label that all its leaves have; -1 if they differ."""
        common: HostArray = np.r_[labels, np.zeros(len(self.heights), np.int64)]
        for nodes, left, right in self.upwards():
            common[nodes] = np.where(common[left] == common[right], common[left], -1)
        return common

    def tops(self, whole: HostArray) -> HostArray:
        """Return the highest node above each leaf that is flagged `whole`; -1 if there is none."""
        tops = np.where(whole, np.arange(len(whole)), -1)
        for nodes, left, right in self.downwards():
            for side in (left, right):
                tops[side] = np.where(tops[nodes] >= 0, tops[nodes], tops[side])
        return tops[: self.n_leaves]

    def below(self, nodes: HostArray) -> HostArray:
        """Flag the leaves under each of `nodes`: (leaves, nodes)."""
        under = np.arange(2 * self.n_leaves - 1)[:, None] == nodes
        for merged, left, right in self.downwards():
            under[left] |= under[merged]
            under[right] |= under[merged]
        return np.asarray(under[: self.n_leaves])

    @cached_property
    def order(self) -> HostArray:
        """The merges, from the lowest up."""
        return np.lexsort((self.heights, self.stages))

    def undone(self, merges: HostArray) -> HostArray:
        """Label the leaves by the branches that remain without `merges`, the top of the tree."""
        whole = np.ones(2 * self.n_leaves - 1, bool)
        whole[self.n_leaves + merges] = False
        return numbered(self.tops(whole))

    @cached_property
    def first_leaves(self) -> HostArray:
        """One leaf under each node."""
        leaves = np.arange(2 * self.n_leaves - 1)
        for nodes, left, _ in self.upwards():
            leaves[nodes] = leaves[left]
        return leaves

    @cached_property
    def drawing_order(self) -> HostArray:
        """Each leaf's place in a dendrogram, where every branch is one stretch."""
        sizes = self.totals(np.ones(self.n_leaves)).astype(np.int64)
        starts = np.zeros_like(sizes)
        for nodes, left, right in self.downwards():
            starts[left], starts[right] = starts[nodes], starts[nodes] + sizes[left]
        return starts[: self.n_leaves]

    @property
    def stretches(self) -> HostArray:
        """(merges, 3): where in `drawing_order` each merge's sides begin, meet and end."""
        sizes = self.totals(np.ones(self.n_leaves)).astype(np.int64)[self.children]
        starts = self.drawing_order[self.first_leaves[self.children]]
        return np.column_stack([starts, starts[:, 1] + sizes[:, 1]])

    @cached_property
    def seams(self) -> HostArray:
        """The merge that joins each leaf of `drawing_order` to the next."""
        return np.argsort(self.drawing_order[self.first_leaves[self.children[:, 1]]])


def numbered(*labels: HostArray) -> HostArray:
    """Number the distinct labels, or combinations of labels, from zero."""
    keys = np.ravel_multi_index(labels, [int(part.max()) + 1 for part in labels])
    return np.unique(keys, return_inverse=True)[1].astype(np.int64)


def in_sequence(labellings: list[HostArray]) -> tuple[HostArray, list[int]]:
    """Join labellings, each numbered on from the last; also return where their numbers begin."""
    firsts = np.cumsum([0, *(labels.max() + 1 for labels in labellings)]).tolist()
    return np.concatenate([labels + firsts[i] for i, labels in enumerate(labellings)]), firsts
