"""Draw fit time against the rows and against the clusters, beside the peers."""

import importlib.util
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import HDBSCAN, KMeans

from benchmarks.data import Dataset, groups, load
from benchmarks.harness import command_line, timed
from benchmarks.many_clusters import faiss_labels
from benchmarks.methods import ours

# A peer that has taken this many seconds is not run on anything larger.
PATIENCE = 5
FITS = {
    "Spectral Bridges": lambda data: ours(data, 0),
    "KMeans": lambda data: KMeans(data.n_clusters, random_state=0).fit(data.prepared),
    "faiss": faiss_labels,
    "HDBSCAN": lambda data: HDBSCAN(15, algorithm="brute", copy=True).fit(data.prepared),
}


def _draw(ax: plt.Axes, problems: dict[int, Dataset], names: list[str], xlabel: str) -> None:
    for name in names:
        seconds: list[float] = []
        for data in problems.values():
            if name == names[0] or max(seconds, default=0) < PATIENCE:
                fit = partial(FITS[name], data)
                seconds.append(timed(fit)[0])
                if seconds[-1] < PATIENCE:  # The first call of a size may be a cold one.
                    seconds[-1] = float(np.median([seconds[-1], timed(fit)[0], timed(fit)[0]]))
        ax.loglog(
            list(problems)[: len(seconds)],
            seconds,
            "o-",
            label=name,
            color=f"C{list(FITS).index(name)}",
        )
    ax.set(xlabel=xlabel, ylabel="seconds")
    ax.set_xticks(list(problems), [f"{size:,}" for size in problems])
    ax.set_xticks([], minor=True)
    ax.legend()


def main() -> None:
    mnist = load(command_line(__doc__).parse_args().data, "mnist/raw")
    names = [name for name in FITS if name != "faiss" or importlib.util.find_spec("faiss")]
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    heads = {n: Dataset(mnist.X[:n], mnist.y[:n]) for n in (2000, 5000, 12_000, 30_000, 60_000)}
    _draw(left, heads, names, "rows of MNIST, K = 10")
    sized = {k: groups(np.full(k, 100_000 // k), 128) for k in (10, 100, 1000, 5000)}
    _draw(right, sized, [n for n in names if n != "HDBSCAN"], "groups among 100,000 × 128, K given")
    figure.savefig("docs/images/growth.png", dpi=90)


if __name__ == "__main__":
    main()
