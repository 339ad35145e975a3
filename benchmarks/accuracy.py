"""Mean ARI and time of the defaults beside other libraries, with K given and K automatic."""

import importlib.util
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.neighbors import KNeighborsClassifier

from benchmarks.data import HELD_OUT, Dataset, load, names, real_names
from benchmarks.harness import command_line, print_table, run_jobs, timed
from spectral_bridges import SpectralBridges

SEEDS = (0, 1, 2)


def _ours(data: Dataset, seed: int, **options: Any) -> np.ndarray:
    options = {"n_clusters": data.n_clusters, **options}
    return SpectralBridges(metric=data.metric, random_state=seed, **options).fit_predict(data.X)


def _assigned(X: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give unassigned rows to the cluster of the nearest assigned one."""
    noise = labels < 0
    if noise.any() and not noise.all():
        labels[noise] = KNeighborsClassifier(1).fit(X[~noise], labels[~noise]).predict(X[noise])
    return labels


def _hdbscan(data: Dataset, _seed: int) -> np.ndarray:
    X, algorithm = data.prepared, "brute" if data.X.shape[1] > 16 else "auto"
    return _assigned(X, HDBSCAN(min_cluster_size=15, algorithm=algorithm, copy=True).fit_predict(X))


@lru_cache(1)
def _umap(folder: Path, name: str) -> tuple[float, Any]:
    """With BERTopic's settings. Its time counts for every method that starts from it."""
    import umap

    def fit(X: np.ndarray) -> Any:
        return umap.UMAP(15, 5, min_dist=0, random_state=0, n_jobs=1).fit(X)

    # Compile its searches first. It has a further one for MNIST, whose time includes compiling it.
    if _umap.cache_info().misses == 1:
        for n in (300, 4200):
            fit(np.random.default_rng(0).random((n, 8), np.float32))
    return timed(lambda: fit(load(folder, name).prepared))


def _leiden(graph: Any, n_clusters: int | None) -> np.ndarray:
    """At resolution 1, as in Scanpy, or bisected towards `n_clusters`."""
    import igraph
    import scipy.sparse

    edges = scipy.sparse.triu(graph).tocoo()
    network, low, high = (
        igraph.Graph(graph.shape[0], np.c_[edges.row, edges.col].tolist()),
        -8.0,
        8.0,
    )
    for _ in range(12):
        resolution = float(np.exp((low + high) / 2))
        found = network.community_leiden("modularity", edges.data.tolist(), resolution=resolution)
        if n_clusters in (None, len(found)):
            break
        low, high = ((low + high) / 2, high) if len(found) < n_clusters else (low, (low + high) / 2)
    return np.array(found.membership)


class Method(NamedTuple):
    # Takes the data, and a seed or else the fitted UMAP.
    run: Callable[[Dataset, Any], np.ndarray]
    needs: tuple[str, ...] = ()
    seeds: tuple[int, ...] = SEEDS
    # The kinds of set that it runs on.
    kinds: tuple[str, ...] = ("",)


def _after_umap(run: Callable[[Dataset, Any], np.ndarray], *needs: str) -> Method:
    return Method(run, ("umap", *needs), (0,), ("first",))


METHODS = {
    "ours": Method(_ours),
    "KMeans": Method(
        lambda d, seed: KMeans(d.n_clusters, random_state=seed).fit_predict(d.prepared)
    ),
    "UMAP+KMeans": _after_umap(
        lambda d, u: KMeans(d.n_clusters, n_init=10, random_state=0).fit_predict(u.embedding_)
    ),
    "Leiden": _after_umap(lambda d, u: _leiden(u.graph_, d.n_clusters), "igraph"),
    "ours-auto": Method(lambda data, seed: _ours(data, seed, n_clusters="auto")),
    "UMAP+HDBSCAN": _after_umap(lambda d, u: _hdbscan(Dataset(u.embedding_, d.y), 0)),
    "Leiden-auto": _after_umap(lambda _, u: _leiden(u.graph_, None), "igraph"),
    "HDBSCAN": Method(_hdbscan, seeds=(0,), kinds=("shapes",)),
}


def groups(folder: Path) -> dict[str, list[str]]:
    """The rows of the table: each is the mean over some sets."""
    real = real_names(folder)
    held_out = [name for name in real if name.endswith(HELD_OUT)]
    return {
        "real": real,
        "real, held out": held_out,
        "real, used for tuning": [name for name in real if name not in held_out],
        "whole text sets": names(folder, "embeddings"),
        "mnist-20k/raw": ["mnist-20k/raw"],
        "shapes": names(folder, "shapes"),
    }


def _score(folder: Path, name: str, methods: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Return each method's mean ARI and seconds on one set."""
    data, results = load(folder, name), {}
    for key in methods:
        method = METHODS[key]
        if name.startswith(method.kinds):
            starts = (
                [_umap(folder, name)] if "umap" in method.needs else [(0, s) for s in method.seeds]
            )
            runs = [
                (before, *timed(lambda m=method, s=start: m.run(data, s)))
                for before, start in starts
            ]
            results[key] = np.mean(
                [(data.ari(np.asarray(labels)), a + b) for a, b, labels in runs], 0
            )
    return results


def main() -> None:
    parser = command_line(__doc__, METHODS)
    parser.add_argument("--each", action="store_true", help="also list every set")
    options = parser.parse_args()
    methods = tuple(m for m in options.only if all(map(importlib.util.find_spec, METHODS[m].needs)))
    for method in set(options.only) - set(methods):
        print(f"{method}: skipped, it needs {' and '.join(METHODS[method].needs)}")
    rows = groups(options.data)
    sets = list(dict.fromkeys(name for members in rows.values() for name in members))
    rows |= {name: [name] for name in sets if options.each}
    results = dict(
        zip(
            sets, run_jobs(_score, [(options.data, n, methods) for n in sets]).values(), strict=True
        )
    )

    def table(column: int, combine: Callable[[list[float]], float]) -> list[list[object]]:
        return [
            [
                row,
                *(
                    float(combine([results[n][m][column] for n in members]))
                    if m in results[members[0]]
                    else "-"
                    for m in methods
                ),
            ]
            for row, members in rows.items()
        ]

    print_table("Mean ARI", ["data", *methods], table(0, np.mean), digits=3)
    print_table("Seconds in all, on one thread", ["data", *methods], table(1, np.sum)[:1], digits=1)


if __name__ == "__main__":
    main()
