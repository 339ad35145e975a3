"""Fit times, as ratios to peers in the same run. Takes any backend that parity knows."""

import argparse
import importlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import mean, median
from typing import Any

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.datasets import load_digits, make_moons
from threadpoolctl import threadpool_limits

from benchmarks.data import Dataset, blobs, groups, load, names
from benchmarks.harness import command_line, print_table, share_blas_kernels, timed
from benchmarks.many_clusters import faiss_labels
from benchmarks.methods import METHODS, hdbscan
from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host
from spectral_bridges.parity._check import matching_targets

WORKLOADS = {"mnist/raw": 500, "mnist/32": 500, "text-100k": 500, "moons-1m": 250}
LARGE = ("mnist/raw", "text-100k", "moons-1m")
PEERS = {"spectral-bridges": "spectralbridges", "sbcluster": "sbcluster"}
Rows = Iterator[list[object]]


def _optional(module: str) -> Any:
    share_blas_kernels()
    try:
        return importlib.import_module(module)
    except ImportError:
        print(f"(skipped: {module} is not installed)")
        return None


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self.folder, self.seeds = options.data, range(options.seeds)
        self.peer_names, self.peer_seeds = options.peers, options.peer_seeds
        self.target = matching_targets(f"{options.backend}:{options.device}")[0]
        if self.target.skipped:
            raise SystemExit(f"{self.target.name}: skipped, {self.target.skipped}")
        self.fit(self.place(blobs(5000, 200)), 3, 0)  # Loads libraries and wakes the device.

    def place(self, X: np.ndarray) -> Any:
        return self.target.convert(X, "float32")

    def fit(
        self, X: Any, n_clusters: int | str, seed: int, **options: Any
    ) -> tuple[float, SpectralBridges]:
        model = SpectralBridges(n_clusters, random_state=seed, **options)
        with self.target.kernels():
            return timed(lambda: model.fit(X), self.target.wait)

    def workload(self, name: str, X: Any, seed: int, **options: Any) -> tuple[float, float]:
        data = load(self.folder, name)
        options = options or {"n_nodes": WORKLOADS[name]}
        n_clusters = options.pop("n_clusters", data.n_clusters)
        seconds, model = self.fit(X, n_clusters, seed, metric=data.metric, **options)
        return seconds, data.ari(to_host(model.labels_))

    def alternate(self, *runs: Callable[[int], tuple[float, Any]]) -> list[tuple[float, list]]:
        """Take turns, so that a drifting machine affects all alike; return median times."""
        rounds = [[run(seed) for run in runs] for seed in self.seeds]
        return [_summary(results) for results in zip(*rounds, strict=True)]

    def peers(self) -> Rows:
        """Time both methods at the paper's m, beside the faster of the authors' packages."""
        modules = {name: module for name in self.peer_names if (module := _optional(PEERS[name]))}
        for name, n_nodes in WORKLOADS.items():
            data = load(self.folder, name)
            run = partial(self.workload, name, self.place(data.X), n_nodes=n_nodes)
            ours = self.alternate(partial(run, method="paper"), partial(run, n_init=1))
            for peer, module in modules.items():
                runs = [_peer_fit(module, data, n_nodes, seed) for seed in range(self.peer_seeds)]
                theirs, peer_scores = _summary(runs)
                cells = [x for s, scores in ours for x in (s, mean(scores), theirs / s)]
                yield [name, peer, theirs, mean(peer_scores), *cells]

    def corpora(self) -> Rows:
        """Time large real corpora. EVoC chooses K itself, and faiss trains on a sample."""
        peers = {"evoc": METHODS["EVoC"].run, "faiss": lambda data, *_: faiss_labels(data)}
        peers = {name: run for name, run in peers.items() if _optional(name)}
        for name in (*names(self.folder, "large"), "mixture/all"):
            data = load(self.folder, name)
            fit = partial(self.workload, name, self.place(data.X))
            runs = {
                "KMeans": partial(_scored, METHODS["KMeans"].run, data),
                "ours": partial(fit, n_init="auto"),
                "ours-auto": partial(fit, n_clusters="auto"),
            }
            results = dict(zip(runs, self.alternate(*runs.values()), strict=True))
            for peer, run in peers.items():
                run(Dataset(data.X[:5000], data.y[:5000] % 4, data.metric), 0, None)  # Compiles it.
                results[peer] = _summary([_scored(run, data, 0)])
            for method, (seconds, scores) in results.items():
                yield [name, method, seconds, mean(scores), results["KMeans"][0] / seconds]

    def kmeans(self) -> Rows:
        for name in LARGE[:2]:
            data = load(self.folder, name)
            X, rows = self.place(data.X), data.prepared
            (ours, scores), (fast, fast_scores), (theirs, fits) = self.alternate(
                partial(self.workload, name, X, n_init="auto"),
                partial(self.workload, name, X, n_init=1),
                lambda seed, k=data.n_clusters, rows=rows: timed(
                    lambda: KMeans(k, random_state=seed).fit(rows)
                ),
            )
            yield [
                name,
                ours,
                mean(scores),
                theirs / ours,
                mean(fast_scores),
                theirs / fast,
                theirs,
                mean(data.ari(f.labels_) for f in fits),
            ]

    def rare(self) -> Rows:
        """Time a fit with four far groups of five rows, beside the same fit without them."""
        common = groups(np.full(20, 20_000), 128).X
        rng, y = np.random.default_rng(1), np.repeat(np.arange(4), 5)
        far = rng.normal(size=(4, 128))[y] + rng.normal(0, 0.1, (len(y), 128))
        (without, _), (seconds, models) = self.alternate(
            *(
                partial(self.fit, self.place(X), "auto", metric="cosine")
                for X in (common, np.r_[common, far])
            )
        )
        found = [to_host(model.labels_) for model in models]
        alone = mean(
            float(np.mean(np.bincount(labels)[labels[-len(y) :]] == 5)) for labels in found
        )
        yield [seconds, without, without / seconds, alone]

    def tensor(self) -> Rows:
        torch = _optional("torch")
        for name in LARGE if torch else ():
            X = load(self.folder, name).X
            (array, _), (tensor, _) = self.alternate(
                *(
                    lambda seed, name=name, x=x: self.workload(name, x, seed, n_init="auto")
                    for x in (X, torch.from_numpy(X))
                )
            )
            yield [name, array, tensor, tensor / array]

    def threads(self) -> Rows:
        def limited(threads: int, name: str) -> Callable[[int], tuple[float, float]]:
            def run(seed: int) -> tuple[float, float]:
                with threadpool_limits(threads):
                    return self.workload(name, load(self.folder, name).X, seed)

            return run

        def bare(threads: int) -> Callable[[int], tuple[float, Any]]:
            def run(_seed: int) -> tuple[float, Any]:
                with threadpool_limits(threads):
                    return timed(lambda: (square @ square).shape)

            return run

        square = blobs(3000, 3000)
        runs = {name: (limited(1, name), limited(2, name)) for name in LARGE}
        for name, pair in (runs | {"a bare matrix product": (bare(1), bare(2))}).items():
            (one, _), (two, _) = self.alternate(*pair)
            yield [name, one, two, one / two]

    def small(self) -> Rows:
        sets = {f"{n:,} moons": make_moons(n, noise=0.05, random_state=0) for n in (1000, 10_000)}
        for name, pair in (sets | {"digits": load_digits(return_X_y=True)}).items():
            data = Dataset(*pair)
            X = self.place(data.X)
            (ours, models), (theirs, _) = self.alternate(
                lambda seed, X=X: self.fit(X, "auto", seed),
                lambda _, data=data: timed(lambda: HDBSCAN(15, copy=True).fit(data.X)),
            )
            # Its unassigned rows join their nearest, as everywhere, but that is not timed.
            scores = mean(data.ari(to_host(m.labels_)) for m in models), data.ari(hdbscan(data))
            one_row = median(
                timed(partial(models[0].predict, X[:1, :]), self.target.wait)[0] for _ in range(100)
            )
            yield [name, ours, theirs, theirs / ours, *scores, 1000 * one_row]


def _summary(runs: Sequence[tuple[float, Any]]) -> tuple[float, list]:
    return median(seconds for seconds, _ in runs), [result for _, result in runs]


def _scored(run: Callable[..., np.ndarray], data: Dataset, seed: int) -> tuple[float, float]:
    seconds, labels = timed(lambda: run(data, seed, None))
    return seconds, data.ari(labels)


def _peer_fit(module: Any, data: Dataset, n_nodes: int, seed: int) -> tuple[float, float]:
    model = module.SpectralBridges(n_clusters=data.n_clusters, n_nodes=n_nodes, random_state=seed)
    rows = data.prepared
    return timed(lambda: model.fit(rows))[0], data.ari(model.predict(rows))


TABLES = {
    "peers": (
        *("workload", "peer", "its s", "its ARI"),
        *("paper s", "ARI", "speed-up"),
        *("default, n_init=1, s", "ARI", "speed-up"),
    ),
    "corpora": ("corpus", "method", "s", "ARI", "speed-up over KMeans"),
    "kmeans": (
        "workload",
        "default fit s",
        "ARI",
        "speed-up",
        "ARI, n_init=1",
        "speed-up",
        "KMeans s",
        "its ARI",
    ),
    "rare": ("fit s", "without the groups s", "speed ratio", "share found"),
    "tensor": ("workload", "NumPy s", "CPU tensor s", "time ratio"),
    "threads": ("workload", "1 thread s", "2 threads s", "speed-up"),
    "small": (
        "K automatic",
        "fit s",
        "HDBSCAN s",
        "speed-up",
        "ARI",
        "its ARI",
        "predict 1 row ms",
    ),
}


def main() -> None:
    parser = command_line(__doc__, TABLES)
    parser.add_argument("--backend", default="numpy", choices=("numpy", "torch", "cupy"))
    parser.add_argument("--device", default="cpu", help="cpu, cpu-native, cuda, cuda:1 or mps")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS))
    parser.add_argument("--peer-seeds", type=int, default=1, help="a peer's fit takes minutes")
    options = parser.parse_args()
    bench = Bench(options)
    for part in options.only:
        print_table(f"{part} ({bench.target.name})", TABLES[part], getattr(bench, part)(), 3)


if __name__ == "__main__":
    main()
