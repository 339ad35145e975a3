"""The labelled data sets, read from a folder of `.npz` files."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.datasets import make_moons
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

TOYS = ("impossible", "moons", "circles", "smile")
# One model embedded all of these, so their rows can be mixed.
CORPORA = (
    *(f"embeddings/{name}" for name in ("agnews", "banking77", "stackoverflow", "tweets")),
    *(f"real/text-{name}" for name in ("biomedical", "20news")),
)
REAL_ROWS = 10_000
HELP = "docs/internals/measuring.md, under 'The data folder', says how to fill it"


@dataclass(frozen=True)
class Dataset:
    X: np.ndarray
    # -1 marks noise, which is clustered but not scored.
    y: np.ndarray
    metric: str = "euclidean"

    @property
    def n_clusters(self) -> int:
        return len(np.unique(self.y[self.y >= 0]))

    @property
    def prepared(self) -> np.ndarray:
        """The rows for peers that have no cosine metric."""
        if self.metric == "cosine":
            return self.X / np.linalg.norm(self.X, axis=1, keepdims=True)
        return self.X

    def subsample(self, seed: int) -> tuple[np.ndarray, "Dataset"]:
        """Return a random 80% of the rows: their numbers, and the data."""
        rows = np.sort(np.random.default_rng(seed).permutation(len(self.y))[: len(self.y) * 4 // 5])
        return rows, Dataset(self.X[rows], self.y[rows], self.metric)

    def ari(self, labels: np.ndarray) -> float:
        return adjusted_rand_score(self.y[self.y >= 0], labels[self.y >= 0])

    def nmi(self, labels: np.ndarray) -> float:
        return normalized_mutual_info_score(self.y[self.y >= 0], labels[self.y >= 0])


def names(folder: Path, group: str) -> list[str]:
    found = sorted(f"{group}/{path.stem}" for path in (folder / group).glob("*.npz"))
    if not found:
        raise SystemExit(f"No .npz files in {folder / group}; {HELP}.")
    return found


def real_names(folder: Path) -> list[str]:
    return [
        f"first/{name}"
        for name in (*names(folder, "embeddings"), *names(folder, "real"), "mnist-20k/raw")
    ]


@cache
def load(folder: Path, name: str) -> Dataset:
    """Load `group/file`, "mnist[-20k]/<components or raw>", "text-100k" or "moons-1m".

    "mixture/<all, even or odd>" joins those of the `CORPORA`.
    A prefix of "first/" keeps the first 10,000 rows.
    """
    group, _, variant = name.partition("/")
    if group == "first":
        whole = load(folder, variant)
        return Dataset(whole.X[:REAL_ROWS], whole.y[:REAL_ROWS], whole.metric)
    if group.startswith("mnist"):
        return _mnist(folder, variant, subset=group == "mnist-20k")
    if name == "text-100k":
        text, rng = load(folder, "embeddings/stackoverflow"), np.random.default_rng(0)
        rows = rng.integers(len(text.X), size=100_000)
        noise = rng.normal(0, 0.02, (len(rows), text.X.shape[1]))
        return Dataset((text.X[rows] + noise).astype(np.float32), text.y[rows], "cosine")
    if group == "mixture":
        halves = {"all": CORPORA, "even": CORPORA[::2], "odd": CORPORA[1::2]}
        return _mixture([load(folder, corpus) for corpus in halves[variant]])
    if name == "moons-1m":
        X, y = make_moons(1_000_000, noise=0.05, random_state=0)
        return Dataset(X.astype(np.float32), y)
    path = folder / f"{name}.npz"
    if not path.is_file():
        raise SystemExit(f"{path} is missing; {HELP}.")
    with np.load(path) as file:
        X, y = file["X"], file["y"].astype(np.int64)
    X = X.reshape(len(X), -1).astype(np.promote_types(X.dtype, np.float32))
    return Dataset(
        X,
        y,
        "cosine"
        if group in ("embeddings", "hub", "large")
        or variant.startswith(("text", "vision", "audio"))
        else "euclidean",
    )


def _mixture(parts: list[Dataset]) -> Dataset:
    firsts = np.cumsum([0, *(part.y.max() + 1 for part in parts)])
    X = np.concatenate([part.prepared for part in parts])
    y = np.concatenate([part.y + first for part, first in zip(parts, firsts, strict=False)])
    order = np.random.default_rng(0).permutation(len(y))
    return Dataset(X[order], y[order], "cosine")


def _mnist(folder: Path, variant: str, subset: bool) -> Dataset:
    mnist = load(folder, "paper/mnist")
    X = mnist.X
    if variant != "raw":
        X = X - X.mean(axis=0)
        X = X @ np.linalg.eigh((X.T @ X).astype(float))[1][:, ::-1][:, : int(variant)].astype(
            X.dtype
        )
    rows = np.random.default_rng(0).permutation(60_000)[:20_000] if subset else slice(None)
    return Dataset(X[rows], mnist.y[rows])


def with_uniform_noise(data: Dataset, count: int, seed: int) -> Dataset:
    noise = np.random.default_rng(seed).uniform(
        data.X.min(0), data.X.max(0), (count, data.X.shape[1])
    )
    return Dataset(np.r_[data.X, noise], np.r_[data.y, np.full(count, -1)])


def groups(sizes: np.ndarray, d: int) -> Dataset:
    """Random directions, each with Gaussian noise of total length 0.8, in random order."""
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    directions = rng.standard_normal((len(sizes), d), np.float32)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    X = rng.standard_normal((len(y), d), np.float32)
    X *= 0.8 / d**0.5
    X += directions[y]
    return Dataset(X, y, "cosine")


def blobs(n: int, d: int, first_seed: int = 0) -> np.ndarray:
    """Twenty Gaussian clusters in float32, made without a float64 copy."""
    rng, X = np.random.default_rng(first_seed), np.empty((n, d), np.float32)
    centers = np.random.default_rng(0).standard_normal((20, d), np.float32)
    for start in range(0, n, 10_000):
        part = X[start : start + 10_000]
        rng.standard_normal(dtype=np.float32, out=part)
        part += centers[rng.integers(20, size=len(part))]
    return X
