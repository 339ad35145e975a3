"""Mean ARI of the defaults beside other libraries, with K given and K automatic."""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans, SpectralClustering
from sklearn.neighbors import KNeighborsClassifier

from spectral_bridges import SpectralBridges

from .data import TOYS, Dataset, load, names
from .harness import command_line, print_table, run_jobs

SEEDS = (0, 1, 2)


def _ours(data: Dataset, seed: int, **options: Any) -> np.ndarray:
    options = {"n_clusters": data.n_clusters, **options}
    return SpectralBridges(metric=data.metric, random_state=seed, **options).fit_predict(data.X)


def _knn_spectral(data: Dataset, seed: int) -> np.ndarray:
    # The default solver factorizes the graph, which takes many minutes in high dimensions.
    solver = "lobpcg" if data.X.size > 500_000 else None
    options = {"affinity": "nearest_neighbors", "eigen_solver": solver, "random_state": seed}
    return SpectralClustering(data.n_clusters, **options).fit_predict(data.prepared)


def _genie(data: Dataset, _seed: int) -> np.ndarray:
    import genieclust

    return genieclust.Genie(data.n_clusters).fit_predict(data.prepared)


def _sbcluster(data: Dataset, seed: int) -> np.ndarray:
    import sbcluster

    n_nodes = max(4 * data.n_clusters, round(2 * len(data.X) ** 0.5))
    model = sbcluster.SpectralBridges(data.n_clusters, n_nodes, random_state=seed)
    model.fit(data.prepared)
    return model.predict(data.prepared)


def _assigned(X: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give unassigned rows to the cluster of the nearest assigned one."""
    noise = labels < 0
    if noise.any() and not noise.all():
        labels[noise] = KNeighborsClassifier(1).fit(X[~noise], labels[~noise]).predict(X[noise])
    return labels


def _hdbscan(data: Dataset, _seed: int) -> np.ndarray:
    X, algorithm = data.prepared, "brute" if data.X.shape[1] > 16 else "auto"
    return _assigned(X, HDBSCAN(min_cluster_size=15, algorithm=algorithm, copy=True).fit_predict(X))


def _evoc(data: Dataset, seed: int) -> np.ndarray:
    import evoc

    X = data.prepared.astype(np.float32)
    return _assigned(X, evoc.EVoC(random_state=seed).fit_predict(X.copy()))


class Method(NamedTuple):
    run: Callable[[Dataset, int], np.ndarray]
    package: str = "sklearn"
    seeds: tuple[int, ...] = SEEDS
    # EVoC compares directions, which says nothing of shapes in the plane.
    skips: tuple[str, ...] = ()


METHODS = {
    "ours": Method(_ours),
    "paper": Method(lambda data, seed: _ours(data, seed, method="paper")),
    "KMeans": Method(
        lambda d, seed: KMeans(d.n_clusters, random_state=seed).fit_predict(d.prepared)
    ),
    "kNN-spectral": Method(_knn_spectral),
    "Genie": Method(_genie, "genieclust", (0,)),
    "sbcluster": Method(_sbcluster, "sbcluster"),
    "ours-auto": Method(lambda data, seed: _ours(data, seed, n_clusters="auto")),
    "HDBSCAN": Method(_hdbscan, seeds=(0,)),
    "EVoC": Method(_evoc, "evoc", skips=("shapes", "paper")),
}


def groups(folder: Path) -> dict[str, list[str]]:
    """The rows of the table: each is the mean over some sets."""
    texts = names(folder, "embeddings")
    singles = [*texts, "mnist-20k/32", "mnist-20k/raw", *(f"paper/{toy}" for toy in TOYS)]
    return {"shapes": names(folder, "shapes"), "embeddings": texts} | {s: [s] for s in singles}


def _score(folder: Path, name: str, method: str, seed: int) -> float:
    data = load(folder, name)
    return data.ari(np.asarray(METHODS[method].run(data, seed)))


def main() -> None:
    parser = command_line(__doc__, METHODS)
    parser.add_argument("--each", action="store_true", help="also list every shape set")
    options = parser.parse_args()
    methods = [m for m in options.only if importlib.util.find_spec(METHODS[m].package)]
    for method in set(options.only) - set(methods):
        print(f"{method}: skipped, {METHODS[method].package} is not installed")
    rows = groups(options.data)
    rows |= {name: [name] for name in rows["shapes"] if options.each}
    jobs = [
        (options.data, name, method, seed)
        for name in dict.fromkeys(name for sets in reversed(rows.values()) for name in sets)
        for method in methods
        if not name.startswith(METHODS[method].skips)
        for seed in METHODS[method].seeds
    ]
    scores = run_jobs(_score, jobs)

    def mean(sets: list[str], method: str) -> float | str:
        found = [score for job, score in scores.items() if job[1] in sets and job[2] == method]
        return float(np.mean(found)) if found else "-"

    table = ([row, *(mean(sets, method) for method in methods)] for row, sets in rows.items())
    print_table("Mean ARI", ["data", *methods], table, digits=3)


if __name__ == "__main__":
    main()
