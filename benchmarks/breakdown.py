"""Where a default fit's time goes, and how far it is from its own matrix products."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.data import load
from benchmarks.harness import clocked, command_line, print_table, timed
from benchmarks.methods import ours
from benchmarks.speed import WORKLOADS
from spectral_bridges._adaptive import cutting, linking, pipeline, view
from spectral_bridges._adaptive.graph.cells import RunCells
from spectral_bridges._data import Rows
from spectral_bridges._paper.kmeans import COMPONENTS, MAX_FEATURES
from spectral_bridges._paper.quantize import sample_size

STEPS = {
    "projection": [(view, "fit_basis"), (Rows, "loaded")],
    "nearest rows": [(view, "nearest_others")],
    "nearest cells": [(RunCells, "nearest_cells")],
    "graph": [(linking, "build_graph")],
    "trees": [(cutting, "find_groups"), (cutting, "ordered_trees")],
    "consensus": [(cutting, "label_cells")],
    "last pass": [(pipeline, "assign_rows")],
}


def _row(folder: Path, name: str) -> list[object]:
    data = load(folder, name)
    ours(data, 0)
    # The searches' products go through `matmul`. Those of the projection are most of its step.
    searches = {"products": [(np, "matmul")]}
    with threadpool_limits(1), clocked(STEPS) as spent, clocked(searches) as within:
        total, model = timed(lambda: ours(data, 0))
        products = within["products"] + spent["projection"]
        products += timed(lambda: data.X @ model._model.cells.basis)[0]  # As in the last pass.
    shares = [*(spent[step] for step in STEPS), total - spent.total()]
    return [name, total, *(f"{seconds / total:.0%}" for seconds in shares), total / products]


def _paper_row(folder: Path, name: str, n_nodes: int) -> list[object]:
    """Time a fit, and then products of the same shapes as those of its passes, and nothing else."""
    data = load(folder, name)
    total = timed(lambda: ours(data, 0, n_nodes=n_nodes, method="paper"))[0]
    (n, d), sample = data.X.shape, data.X[: sample_size(n_nodes)]
    training = np.ascontiguousarray(sample[:, : COMPONENTS if d > MAX_FEATURES else d])

    def passes(rows: np.ndarray, count: int) -> None:
        for start in list(range(0, len(rows), 2048)) * count:
            rows[start : start + 2048] @ rows[:n_nodes].T

    # Of 20 iterations, two see all the rows. So do the affinity and the labelling.
    products = timed(lambda: (passes(training, 18), passes(data.X, 4)))[0]
    return [f"{name}, n = {n}", total, products, total / products]


def main() -> None:
    folder = command_line(__doc__).parse_args().data
    header = ("one thread", "s", *STEPS, "the rest", "time over products")
    print_table("A default fit", header, (_row(folder, n) for n in ("mnist/raw", "text-100k")), 1)
    rows = (_paper_row(folder, name, n_nodes) for name, n_nodes in WORKLOADS.items())
    print_table('method="paper"', ("data", "s", "its products s", "ratio"), rows)


if __name__ == "__main__":
    main()
