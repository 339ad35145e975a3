"""What each departure from the paper adds: mean ARI with it switched off."""

from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np

from spectral_bridges import SpectralBridges

from .accuracy import groups
from .data import load
from .harness import command_line, print_table, run_jobs

SHAPES, HIGH = ("shapes", "paper/impossible"), ("embeddings", "mnist-20k/32", "mnist-20k/raw")
# Name: (groups that it can affect, constants to patch, parameters).
ABLATIONS = {
    "nothing": (SHAPES + HIGH, {}, {}),
    "adaptive-weights": (SHAPES + HIGH, {}, {"M": 1e4}),
    "forgiveness": (SHAPES, {"graph.FORGIVENESS": 0.0}, {}),
    "soft-regime": (HIGH, {"graph.SHARP_DIMENSION": 1e8, "graph.SOFT_DIMENSION": 1e9}, {}),
    "noise-perplexity": (HIGH, {"graph.NEIGHBOURS_A_NOISE": 0.0}, {}),
    "prior-rows": (SHAPES + HIGH, {"graph.PRIOR_ROWS": (1e-3, 1e-3)}, {}),
    "far-penalty": (SHAPES + HIGH, {"graph.MAX_FAR_PENALTY": 0.0}, {}),
    "length-credit": (HIGH, {"links.LENGTH_POWER": 0.0}, {}),
    "link-mass": (HIGH, {"links.MASS_POWER": 0.0}, {}),
    "common-neighbours": (HIGH, {"links.OVERLAP_POWER": 0.0}, {}),
    "later-modes": (SHAPES + HIGH, {"spectral.MODES_A_CLUSTER": 1}, {}),
    "finer-cut": (HIGH, {"refine.SPARE_CLUSTERS": 0}, {}),
    "shares": (HIGH, {"propagate.MAX_WALK_STEPS": 0}, {}),
    "votes-and-shares": (HIGH, {"propagate.MAX_VOTERS": 1}, {}),
    "several-quantizations": (SHAPES + HIGH, {}, {"n_init": 1}),
}


def _score(folder: Path, name: str, ablation: str, seed: int, auto: bool) -> float:
    data, (_, constants, options) = load(folder, name), ABLATIONS[ablation]
    with ExitStack() as stack:
        for path, value in constants.items():
            module, constant = path.split(".")
            stage = import_module(f"spectral_bridges._stages.{module}")
            stack.enter_context(mock.patch.object(stage, constant, value))
        n_clusters = "auto" if auto else data.n_clusters
        model = SpectralBridges(n_clusters, metric=data.metric, random_state=seed, **options)
        return data.ari(model.fit_predict(data.X))


def main() -> None:
    parser = command_line(__doc__, ABLATIONS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--auto", action="store_true", help="choose K automatically")
    options = parser.parse_args()
    sets = groups(options.data)

    def row(ablation: str) -> list[object]:
        names = [name for group in ABLATIONS[ablation][0] for name in sets[group]]
        jobs = [
            (options.data, name, ablation, seed, options.auto)
            for name in names
            for seed in range(options.seeds)
        ]
        scores = run_jobs(_score, jobs)
        found = (
            [s for job, s in scores.items() if job[1] in sets[group]] for group in SHAPES + HIGH
        )
        return [ablation, *(float(np.mean(values)) if values else "-" for values in found)]

    print_table("Mean ARI", ["without", *SHAPES, *HIGH], map(row, options.only), digits=3)


if __name__ == "__main__":
    main()
