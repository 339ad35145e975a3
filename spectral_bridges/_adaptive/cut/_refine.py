"""Mending the borders that greedy merges drew, by a polynomial filter of the graph."""

import numpy as np

from ..._backends import sparse
from ..._typing import HostArray
from ..bridges import Graph

ROUNDS = 6


def refine(
    graph: Graph, labels: HostArray, *, balance: float, smooth: bool = False
) -> tuple[HostArray, HostArray]:
    """Move each cell to the group that a short walk from it reaches most.

    Large groups are discounted by their volume to the power `balance`; `smooth` adds a second
    step. Returns the labels, and
    flags each group's anchor: its most loyal cell, which stays so that no group vanishes.
    """
    links = graph.softened
    volume, count = links.sum(axis=1), labels.max() + 1
    walk, firm = (
        sparse.with_values(x, x.data / volume[sparse.entries(x)[0]]) for x in (links, graph.firm)
    )
    for _ in range(ROUNDS):
        members = sparse.members(labels)
        reached = walk @ members + firm @ (firm @ members) if smooth else walk @ members
        cells, groups, shares = sparse.entries(reached)
        loyalty = np.bincount(cells, shares * (groups == labels[cells]), len(labels))
        # Rounded, so that the order of additions does not pick among wholly loyal cells.
        order = np.lexsort((graph.rows, loyalty.astype(np.float32), labels))
        anchors = np.zeros(len(labels), bool)
        anchors[order[np.cumsum(np.bincount(labels, minlength=count)) - 1]] = True
        best = sparse.best_ends(
            cells, groups, shares * (np.bincount(labels, volume) ** -balance)[groups], len(labels)
        )[1]
        before, labels = labels, np.where(anchors, labels, best)
        if np.array_equal(before, labels):
            break
    return labels, anchors


def normalized_cut(links: sparse.Matrix, labels: HostArray) -> float:
    """Add up the share of each cluster's links that leave it."""
    starts, ends, weights = sparse.entries(sparse.contract(links, labels))
    leaving, volume = (np.bincount(starts, x) for x in (weights * (starts != ends), weights))
    return float(np.sum(leaving[volume > 0] / volume[volume > 0]))
