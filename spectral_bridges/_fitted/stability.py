"""A cluster's stability: how nearly each run's tree has it as a branch."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._algorithms.segments import pair_totals
from .._algorithms.splits import Splits
from .._backends import Backend, move_all
from .._typing import Array, HostArray


@dataclass(frozen=True)
class RunTrees:
    """The ordered tree of every run, and where the sample's rows lie in them."""

    # Each row's cell in the model, and (rows, runs): its leaf in each run's tree.
    cells: Array
    leaves: Array
    trees: tuple[Splits, ...]
    # If K was given, each leaf's group in each run. As a list, it stays on the host.
    groups: list[HostArray] | None = None


def measure_stability(
    backend: Backend, runs: RunTrees, node_labels: Array, count: int
) -> HostArray:
    """Return each cluster's best Jaccard overlap with a branch of a run's tree, averaged over runs.

    It is NaN for a cluster that has none of the sample's rows.
    """
    cells, leaves, node_labels = move_all((runs.cells, runs.leaves, node_labels), backend)
    labels, ones = backend.gather(node_labels, cells), backend.full(cells.shape, 1, backend.wide)
    sizes, overlaps = backend.to_host(backend.totals(ones, labels, count)), []
    for run, tree in enumerate(runs.trees):
        shared = pair_totals(backend, leaves[:, run], labels, (tree.n_leaves, count), ones)
        overlaps.append(_best_overlaps(tree, sizes.tolist(), *map(backend.to_host, shared)))
    return np.where(sizes > 0, np.mean(overlaps, axis=0), np.nan)


def _best_overlaps(
    tree: Splits, sizes: list[float], leaves: HostArray, labels: HostArray, shared: HostArray
) -> list[float]:
    """Walk up the tree, given the rows that each leaf shares with each cluster of these `sizes`."""
    contents: list[Counter[int]] = [Counter() for _ in range(tree.n_leaves)]
    totals, best = np.bincount(leaves, shared, tree.n_leaves).tolist(), [0.0] * len(sizes)

    def add(node: int, label: int, rows: int) -> None:
        contents[node][label] += rows
        common = contents[node][label]
        best[label] = max(best[label], common / (totals[node] + sizes[label] - common))

    for leaf, label, rows in zip(leaves.tolist(), labels.tolist(), shared.tolist(), strict=True):
        add(leaf, label, rows)
    for node, pair in enumerate(tree.merges(), tree.n_leaves):
        # A cluster that only the fuller side holds can only lose, so it need not be looked at.
        emptier, fuller = sorted((contents[child] for child in pair), key=len)
        contents.append(fuller)
        totals.append(totals[pair[0]] + totals[pair[1]])
        for label, rows in emptier.items():
            add(node, label, rows)
    return best
