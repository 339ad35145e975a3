"""Accuracy, steadiness and time of the defaults beside other libraries."""

import importlib.util
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.data import Dataset, load, names, real_names
from benchmarks.harness import command_line, print_table, run_jobs, timed
from benchmarks.methods import METHODS, fit_umap

FIGURES = (
    "Mean ARI",
    "Agreement between seeds",
    "Agreement between 80% subsamples",
    "Mean seconds",
)
# EVoC fails on data with so few columns.
EVOC_MIN_FEATURES = 15


def groups(folder: Path) -> dict[str, list[str]]:
    """The rows of the tables: each is the mean over some sets."""
    return {
        "real": real_names(folder),
        "hub": names(folder, "hub"),
        "shapes": names(folder, "shapes"),
    }


def _run(data: Dataset, seed: int, methods: list[str]) -> dict[str, tuple[float, np.ndarray]]:
    """Return each method's seconds and labels. UMAP's time counts for all that start from it."""
    after_umap = [name for name in methods if "umap" in METHODS[name].needs]
    before, umap = fit_umap(data, seed) if after_umap else (0.0, None)
    runs = {name: timed(partial(METHODS[name].run, data, seed, umap)) for name in methods}
    return {name: (t + before * (name in after_umap), found) for name, (t, found) in runs.items()}


def _score(folder: Path, name: str, wanted: tuple[str, ...], seed: int) -> dict[str, list[float]]:
    """Return each method's `FIGURES` on one set, from `seed` on."""
    data = load(folder, name)
    methods = [m for m in wanted if name.startswith(METHODS[m].kinds)]
    methods = [m for m in methods if m != "EVoC" or data.X.shape[1] >= EVOC_MIN_FEATURES]
    steps = range(max((METHODS[m].n_seeds for m in methods), default=0))
    seeded = [_run(data, seed + s, [m for m in methods if s < METHODS[m].n_seeds]) for s in steps]
    (rows, one), (other_rows, other) = data.subsample(0), data.subsample(1)
    _, here, there = np.intersect1d(rows, other_rows, return_indices=True)
    first, second = _run(one, seed, methods), _run(other, seed + 1, methods)

    def figures(method: str) -> list[float]:
        seconds, labels = zip(*(runs[method] for runs in seeded if method in runs), strict=True)
        return [
            np.mean([data.ari(found) for found in labels]),
            np.mean([adjusted_rand_score(*pair) for pair in combinations(labels, 2)] or [1]),
            adjusted_rand_score(first[method][1][here], second[method][1][there]),
            min(seconds),  # The first run may include compiling.
        ]

    return {method: figures(method) for method in methods}


def main() -> None:
    parser = command_line(__doc__, METHODS)
    parser.add_argument("--each", action="store_true", help="also list every set")
    parser.add_argument("--first-seed", type=int, default=3)
    options = parser.parse_args()
    methods = tuple(m for m in options.only if all(map(importlib.util.find_spec, METHODS[m].needs)))
    for method in set(options.only) - set(methods):
        print(f"{method}: skipped, it needs {' and '.join(METHODS[method].needs)}")
    rows = groups(options.data)
    sets = [name for members in rows.values() for name in members]
    rows |= {name: [name] for name in sets if options.each}
    scored = run_jobs(_score, [(options.data, name, methods, options.first_seed) for name in sets])
    results = dict(zip(sets, scored.values(), strict=True))

    def mean(members: list[str], method: str, column: int) -> float | str:
        found = [results[name][method][column] for name in members if method in results[name]]
        return float(np.mean(found)) if found else "-"

    for column, title in enumerate(FIGURES):
        table = ([row, *(mean(sets, m, column) for m in methods)] for row, sets in rows.items())
        print_table(title, ["data", *methods], table, digits=3)


if __name__ == "__main__":
    main()
