"""Thousands of clusters beside faiss: time, accuracy and memory. The memory figures need Linux."""

import importlib.util

import numpy as np

from benchmarks.data import Dataset, groups
from benchmarks.harness import (
    command_line,
    in_processes,
    measured,
    print_table,
    share_blas_kernels,
    timed,
)
from spectral_bridges import SpectralBridges


def _log_normal() -> np.ndarray:
    sizes = np.random.default_rng(0).lognormal(2.7, 1.1, 5000).clip(3, 400).astype(int)
    return sizes[np.cumsum(sizes) <= 100_000]


WORKLOADS = {
    "1000x100": (np.full(1000, 100), 128),
    "5000x20": (np.full(5000, 20), 128),
    "uneven/512": (_log_normal(), 512),
    # faiss is not run on this one: it would take a quarter of an hour.
    "10000x100": (np.full(10_000, 100), 128),
}


def _ours(name: str, given: bool) -> list[object]:
    data = groups(*WORKLOADS[name])
    model = SpectralBridges(data.n_clusters if given else "auto", metric="cosine", random_state=0)
    return [*measured(lambda: model.fit(data.X)), f"{data.ari(model.labels_):.3f}"]


def faiss_labels(data: Dataset) -> np.ndarray:
    share_blas_kernels()
    import faiss

    spherical = data.metric == "cosine"
    rows = data.prepared
    trainer = faiss.Kmeans(data.X.shape[1], data.n_clusters, spherical=spherical)
    trainer.train(rows)
    return trainer.assign(rows)[1]


def _faiss(name: str) -> list[object]:
    data = groups(*WORKLOADS[name])
    faiss_labels(groups(np.full(2, 100), 8))  # Loads the library.
    seconds, labels = timed(lambda: faiss_labels(data))
    return [seconds, f"{data.ari(labels):.3f}"]


def _row(name: str, with_peer: bool) -> list[object]:
    ours = [cell for given in (True, False) for cell in in_processes(_ours, (name, given))[0]]
    with_peer = with_peer and WORKLOADS[name][0].sum() <= 100_000
    return [name, *ours, *(in_processes(_faiss, (name,))[0] if with_peer else "--")]


def main() -> None:
    parser = command_line(__doc__, WORKLOADS, data=False)
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    with_peer = not options.no_peer and importlib.util.find_spec("faiss") is not None
    header = (
        "groups x rows",
        "K given s",
        "MB",
        "ARI",
        "automatic s",
        "MB",
        "ARI",
        "faiss s",
        "ARI",
    )
    title = "Many clusters" + ("" if with_peer else " (faiss skipped)")
    print_table(title, header, (_row(name, with_peer) for name in options.only), 1)


if __name__ == "__main__":
    main()
