"""Our default and its peers, each as a function from data and a seed to labels."""

import random
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.neighbors import KNeighborsClassifier

from benchmarks.data import Dataset
from benchmarks.harness import timed
from spectral_bridges import SpectralBridges


def ours(data: Dataset, seed: int, **options: Any) -> SpectralBridges:
    options = {"n_clusters": data.n_clusters, **options}
    return SpectralBridges(metric=data.metric, random_state=seed, **options).fit(data.X)


def _assigned(X: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give unassigned rows to the cluster of the nearest assigned one."""
    noise = labels < 0
    if noise.any() and not noise.all():
        labels[noise] = KNeighborsClassifier(1).fit(X[~noise], labels[~noise]).predict(X[noise])
    return labels


def hdbscan(data: Dataset, *_: Any) -> np.ndarray:
    X, algorithm = data.prepared, "brute" if data.X.shape[1] > 16 else "auto"
    return _assigned(X, HDBSCAN(min_cluster_size=15, algorithm=algorithm, copy=True).fit_predict(X))


def _fit_evoc(data: Dataset, seed: int) -> tuple[np.ndarray, Any]:
    import evoc

    X = data.prepared.astype(np.float32)
    return X, evoc.EVoC(random_state=seed).fit(X)


def evoc_layers(data: Dataset, seed: int) -> list[np.ndarray]:
    """Return the layer that EVoC chooses, and then all of them."""
    X, model = _fit_evoc(data, seed)
    return [_assigned(X, np.array(labels)) for labels in (model.labels_, *model.cluster_layers_)]


def _evoc(data: Dataset, seed: int, _: Any) -> np.ndarray:
    X, model = _fit_evoc(data, seed)
    return _assigned(X, np.array(model.labels_))


@cache
def _compiled_umap() -> Any:
    """Compile its searches first. It has a further one for MNIST, whose time includes that."""
    import umap

    for n in (300, 4200):
        umap.UMAP(15, 5, n_epochs=11, random_state=0, n_jobs=1).fit(
            np.random.default_rng(0).random((n, 8), np.float32)
        )
    return umap.UMAP


def fit_umap(data: Dataset, seed: int, **options: Any) -> tuple[float, Any]:
    """Return the seconds and the model; by default with BERTopic's settings."""
    model = _compiled_umap()(
        15, random_state=seed, n_jobs=1, **options or {"n_components": 5, "min_dist": 0}
    )
    return timed(lambda: model.fit(data.prepared))


def leiden(graph: Any, n_clusters: int | None, seed: int) -> np.ndarray:
    """At resolution 1, as in Scanpy, or bisected towards `n_clusters`."""
    import igraph
    import scipy.sparse

    igraph.set_random_number_generator(random.Random(seed))
    edges = scipy.sparse.triu(graph).tocoo()
    network = igraph.Graph(graph.shape[0], np.c_[edges.row, edges.col].tolist())
    low = -8.0
    high = 8.0
    for _ in range(12):
        resolution = float(np.exp((low + high) / 2))
        found = network.community_leiden("modularity", edges.data.tolist(), resolution=resolution)
        if n_clusters in (None, len(found)):
            break
        low, high = ((low + high) / 2, high) if len(found) < n_clusters else (low, (low + high) / 2)
    return np.array(found.membership)


class Method(NamedTuple):
    # Takes the data, a seed, and the fitted UMAP if it needs one.
    run: Callable[[Dataset, int, Any], np.ndarray]
    needs: tuple[str, ...] = ()
    n_seeds: int = 7
    # The kinds of set that it runs on.
    kinds: tuple[str, ...] = ("",)


def _slow(run: Callable[[Dataset, int, Any], np.ndarray], *needs: str) -> Method:
    return Method(run, needs, 2, ("first", "hub"))


METHODS = {
    "ours": Method(lambda d, seed, _: ours(d, seed).labels_),
    "paper": Method(lambda d, seed, _: ours(d, seed, method="paper").labels_),
    "KMeans": Method(
        lambda d, seed, _: KMeans(d.n_clusters, random_state=seed).fit_predict(d.prepared)
    ),
    "UMAP+KMeans": _slow(
        lambda d, seed, u: KMeans(d.n_clusters, n_init=10, random_state=seed).fit_predict(
            u.embedding_
        ),
        "umap",
    ),
    "Leiden": _slow(lambda d, seed, u: leiden(u.graph_, d.n_clusters, seed), "umap", "igraph"),
    "ours-auto": Method(lambda d, seed, _: ours(d, seed, n_clusters="auto").labels_),
    "paper-auto": Method(
        lambda d, seed, _: ours(d, seed, n_clusters="auto", method="paper").labels_
    ),
    "UMAP+HDBSCAN": _slow(lambda d, _, u: hdbscan(Dataset(u.embedding_, d.y)), "umap"),
    "Leiden-auto": _slow(lambda _, seed, u: leiden(u.graph_, None, seed), "umap", "igraph"),
    "EVoC": _slow(_evoc, "evoc"),
    "HDBSCAN": Method(hdbscan, n_seeds=1, kinds=("shapes",)),
}
