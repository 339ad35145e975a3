"""The experiments of Laplante and Ambroise, as tables and pictures."""

from pathlib import Path
from statistics import median

import numpy as np
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans
from sklearn.datasets import make_blobs
from sklearn.mixture import GaussianMixture

from benchmarks.data import TOYS, Dataset, load, with_uniform_noise
from benchmarks.harness import command_line, print_table, run_jobs, timed
from spectral_bridges import SpectralBridges

# Name: (cells, seeds) under method="paper". The default method chooses its own cells.
SMALL = {
    "paper/impossible": (250, 20),
    "paper/moons": (12, 20),
    "paper/circles": (25, 20),
    "paper/smile": (100, 20),
    "paper/cancer": (5, 20),
    "impossible+uniform": (250, 20),
    "impossible+gaussian": (250, 20),
}
MNIST = {f"mnist-20k/{h}": (500, 5) for h in (8, 16, 32, 64, "raw")}
METHODS = ("paper", "default", "k-means++", "EM", "Ward", "DBSCAN")
OTHER_SEEDS = 2
CELL_COUNTS = (10, 120, 230, 340, 450, 560, 670, 780, 890, 1000)


def _data(folder: Path, name: str, seed: int) -> Dataset:
    if "+" not in name:
        return load(folder, name)
    clean = load(folder, "paper/impossible")
    if name.endswith("uniform"):
        return with_uniform_noise(clean, 250, seed)
    return Dataset(clean.X + np.random.default_rng(seed).normal(0, 0.1, clean.X.shape), clean.y)


def _best_dbscan(data: Dataset) -> np.ndarray:
    """Tuned on the labels, as in the paper."""
    radii = data.X.std(axis=0).mean() * np.geomspace(0.02, 0.4, 14)
    return max((DBSCAN(radius).fit_predict(data.X) for radius in radii), key=data.ari)


def _scores(
    folder: Path, name: str, method: str, n_nodes: int | str, seed: int
) -> tuple[float, float]:
    data = _data(folder, name, seed)
    k = data.n_clusters
    if method == "DBSCAN":
        labels = _best_dbscan(data)
    else:
        labels = {
            "paper": SpectralBridges(k, n_nodes, method="paper", random_state=seed),
            "default": SpectralBridges(k, n_nodes, random_state=seed),
            "k-means++": KMeans(k, random_state=seed),
            # Full covariances of 784 pixels are singular, and take many minutes.
            "EM": GaussianMixture(
                k, covariance_type="diag" if "raw" in name else "full", random_state=seed
            ),
            "Ward": AgglomerativeClustering(k),
        }[method].fit_predict(data.X.astype(float) if method == "EM" else data.X)
    return data.ari(labels), data.nmi(labels)


def _seeds(name: str, method: str, count: int) -> range:
    if method == "DBSCAN" and (name in MNIST or "cancer" in name):
        return range(0)
    if method in ("paper", "default"):
        return range(count)
    once = method in ("Ward", "DBSCAN") and "+" not in name  # They draw nothing.
    return range(1 if once else OTHER_SEEDS)


def _compare(
    folder: Path, title: str, sets: dict[str, tuple[int, int]], methods: list[str]
) -> None:
    jobs = [
        (folder, name, method, n_nodes if method == "paper" else "auto", seed)
        for name, (n_nodes, count) in reversed(sets.items())
        for method in methods
        for seed in _seeds(name, method, count)
    ]
    scores = run_jobs(_scores, jobs)

    def cell(name: str, method: str) -> str:
        found = [score for job, score in scores.items() if job[1:3] == (name, method)]
        return "{:.2f} / {:.2f}".format(*np.mean(found, axis=0)) if found else "-"

    rows = ([name, m, *(cell(name, method) for method in METHODS)] for name, (m, _) in sets.items())
    print_table(f"{title}: ARI / NMI", ("data", "m", *METHODS), rows)


def _seconds(method: str, n: int, n_nodes: int) -> float:
    X, _ = make_blobs(n, 10, centers=5, random_state=0)
    options = {"method": "paper"} if method == "paper" else {}
    return median(
        timed(lambda s=s: SpectralBridges(5, n_nodes, random_state=s, **options).fit(X))[0]
        for s in range(3)
    )


def _curves(folder: Path, path: Path) -> None:
    import matplotlib.pyplot as plt

    jobs = [(folder, "mnist-20k/32", method, m, 0) for method in METHODS[:2] for m in CELL_COUNTS]
    scores = np.reshape(list(run_jobs(_scores, jobs).values()), (2, len(CELL_COUNTS), 2))
    figure, (by_cells, by_rows, time_by_cells) = plt.subplots(
        1, 3, figsize=(12, 3.6), layout="constrained"
    )
    sizes, counts = (10_000, 50_000, 100_000, 200_000, 400_000), (10, 100, 200, 400, 600)
    for method, score, color in zip(METHODS[:2], scores, ("C0", "C1"), strict=True):
        by_cells.plot(CELL_COUNTS, score[:, 0], "o-", color=color, label=f"{method}, ARI")
        by_cells.plot(CELL_COUNTS, score[:, 1], "s--", color=color, label=f"{method}, NMI")
        by_rows.plot(sizes, [_seconds(method, n, 10) for n in sizes], "o-", label=method)
        time_by_cells.plot(counts, [_seconds(method, 5000, m) for m in counts], "o-", label=method)
    by_cells.set(title="MNIST-20k, h = 32", xlabel="cells m", ylabel="score")
    by_rows.set(title="m = 10, d = 10, K = 5", xlabel="rows n", ylabel="seconds")
    by_rows.ticklabel_format(axis="x", scilimits=(0, 0))
    time_by_cells.set(title="n = 5,000, d = 10, K = 5", xlabel="cells m", ylabel="seconds")
    for ax in figure.axes:
        ax.legend()
    figure.savefig(path, dpi=90)
    rows = (
        [method, *score[:, 0].tolist()] for method, score in zip(METHODS[:2], scores, strict=True)
    )
    print_table(f"ARI against m (drawn in {path})", ("method", *map(str, CELL_COUNTS)), rows)


def _toys(folder: Path, path: Path) -> None:
    import matplotlib.pyplot as plt

    from spectral_bridges.plot import plot_bridges

    figure, axes = plt.subplots(1, len(TOYS), figsize=(13, 3.6), layout="constrained")
    for ax, name in zip(axes, TOYS, strict=True):
        data, n_nodes = load(folder, f"paper/{name}"), SMALL[f"paper/{name}"][0]
        model = SpectralBridges(data.n_clusters, n_nodes, method="paper", random_state=0)
        plot_bridges(model.fit(data.X), data.X, ax=ax)
        ax.set(title=f"{name.title()}, m = {n_nodes}", xticks=[], yticks=[])
    figure.savefig(path, dpi=85)


def main() -> None:
    parser = command_line(__doc__, ("small", "mnist", "toys", "curves"))
    parser.add_argument("--figure", type=Path, default=Path("docs/images/paper_curves.png"))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    options = parser.parse_args()
    if "small" in options.only:
        _compare(options.data, "Toy sets, Breast Cancer and noise", SMALL, options.methods)
    if "mnist" in options.only:
        _compare(options.data, "MNIST-20k", MNIST, options.methods)
    if "toys" in options.only:
        _toys(options.data, options.figure.with_name("paper_toys.png"))
    if "curves" in options.only:
        _curves(options.data, options.figure)


if __name__ == "__main__":
    main()
