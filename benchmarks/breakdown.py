"""Where a default fit's time goes, and how far it is from its own matrix products."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from spectral_bridges._adaptive.cells import Quantizations
from threadpoolctl import threadpool_limits

from benchmarks.data import load
from benchmarks.harness import command_line, print_table, timed
from benchmarks.methods import ours
from spectral_bridges._adaptive import pipeline, view
from spectral_bridges._data import Rows

STEPS = {
    "projection": [(view, "fit_basis"), (Rows, "loaded")],
    "nearest rows": [(view, "nearest_others")],
    "nearest cells": [(Quantizations, "nearest_cells")],
    "graph": [(pipeline, "build_graph")],
    "trees": [(pipeline, "find_groups")],
    "cut to borders": [(pipeline, "find_clusters")],
    "last pass": [(pipeline, "assign_rows")],
}


def _row(folder: Path, name: str) -> list[object]:
    data, spent, running = load(folder, name), Counter(), []

    def clocked(step: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            counts, start = step == "products" or not running, time.perf_counter()
            running.append(step)
            result = function(*arguments, **options)
            running.pop()
            spent[step] += counts * (time.perf_counter() - start)
            return result

        return call

    ours(data, 0)
    with ExitStack() as stack, threadpool_limits(1):
        # The searches' products go through `matmul`. Those of the projection are most of its step.
        for step, targets in (STEPS | {"products": [(np, "matmul")]}).items():
            for owner, attribute in targets:
                function = clocked(step, getattr(owner, attribute))
                stack.enter_context(mock.patch.object(owner, attribute, function))
        total, model = timed(lambda: ours(data, 0))
        products = spent.pop("products") + spent["projection"]
        products += timed(lambda: data.X @ model._model.cells.basis)[0]  # As in the last pass.
    shares = [*(spent[step] for step in STEPS), total - spent.total()]
    return [name, total, *(f"{seconds / total:.0%}" for seconds in shares), total / products]


def main() -> None:
    folder = command_line(__doc__).parse_args().data
    header = ("one thread", "s", *STEPS, "the rest", "time over products")
    print_table("A default fit", header, (_row(folder, n) for n in ("mnist/raw", "text-100k")), 1)


if __name__ == "__main__":
    main()
