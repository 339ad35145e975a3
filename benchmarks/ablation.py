"""What each idea of the default is worth: the mean ARI with that one idea taken out."""

import math
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.data import load, names, real_names
from benchmarks.harness import command_line, print_table, run_jobs
from benchmarks.methods import ours

SEEDS = (3, 4)


# Each variant is the estimator's options, and values that replace the package's own.
VARIANTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "nothing": ({}, {}),
    "consensus": ({"n_init": 1}, {}),
    "shrinking": ({}, {"_adaptive.sample.projection.MIN_GAIN": 1.0}),
    "hubs": ({}, {"_algorithms.hubs.MIN_DIRECTIONS": math.inf}),
    "loud-columns": ({}, {"_data._loud.MIN_EXCESS": math.inf}),
    "dense-first": ({}, {"_adaptive.graph.graph.MIN_VOLUME_SHARE": 1.0}),
    "size-and-distance": ({}, {"_fitted.ordering.POWERS": (0.0, 0.0)}),
    "zoom": ({}, {"_adaptive.tree.zoom.MEAN_GROUP_ROWS": (1, 0)}),
    "smoothing": ({}, {"_adaptive.plan.MAX_ROUNDS": 0}),
}


def _score(folder: Path, name: str, variant: str) -> list[float]:
    """Return the ARI with K given and automatic, then the agreement between seeds for each."""
    data, (options, replaced) = load(folder, name), VARIANTS[variant]
    with ExitStack() as stack:
        for target, value in replaced.items():
            stack.enter_context(mock.patch(f"spectral_bridges.{target}", value))
        fits = [
            [ours(data, seed, n_clusters=k, **options).labels_ for seed in SEEDS]
            for k in (data.n_clusters, "auto")
        ]
    agreement = [np.mean([adjusted_rand_score(*two) for two in combinations(f, 2)]) for f in fits]
    return [*(np.mean([data.ari(labels) for labels in found]) for found in fits), *agreement]


def main() -> None:
    options = command_line(__doc__, VARIANTS).parse_args()
    folder = options.data
    groups = [real_names(folder), names(folder, "hub"), names(folder, "shapes")]

    def row(variant: str) -> list[object]:
        scored = run_jobs(_score, [(folder, name, variant) for sets in groups for name in sets])
        real, hub, shapes = (
            np.mean([scored[folder, name, variant] for name in sets], axis=0) for sets in groups
        )
        pairs = (real[:2], real[2:], hub[:2], shapes[:2])
        return [variant, *(f"{given:.3f}, {automatic:.3f}" for given, automatic in pairs)]

    header = ("without", "real", "agreement there", "hub", "shapes")
    print_table("Mean ARI: K given, K automatic", header, map(row, options.only))


if __name__ == "__main__":
    main()
