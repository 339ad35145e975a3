"""What a training loop needs: labels that last, clusters of even size, and more rows."""

from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

from benchmarks.data import load, real_names
from benchmarks.harness import command_line, print_table, run_jobs, timed
from benchmarks.methods import ours
from spectral_bridges import SpectralBridges

SEEDS, LARGE_K, LEAST_ROWS = (3, 4, 5), 100, 2000


def _next_epoch(folder: Path, name: str, method: str, is_given: bool) -> list[float]:
    """Fit again with another seed, after noise of 2% of each column's deviation and a rotation."""
    data, rng = load(folder, name), np.random.default_rng(SEEDS[0])
    options = {"n_clusters": data.n_clusters if is_given else "auto", "method": method}
    before = ours(data, SEEDS[0], **options).labels_
    X = data.X + 0.02 * data.X.std(axis=0) * rng.normal(size=data.X.shape)
    X = (X @ np.linalg.qr(rng.normal(size=(X.shape[1],) * 2))[0]).astype(np.float32)
    model = SpectralBridges(metric=data.metric, random_state=SEEDS[1], **options)
    seconds, found = zip(
        *(
            timed(lambda previous=previous: model.fit_predict(X, previous_labels=previous))
            for previous in (None, before, rng.permutation(before))
        ),
        strict=True,
    )
    return [np.mean(found[1] == before), *map(data.ari, found), *seconds[:2]]


def _slivers(folder: Path, name: str, seed: int) -> list[float]:
    data = load(folder, name)
    found = ours(data, seed, n_clusters=LARGE_K).labels_
    peer = KMeans(LARGE_K, random_state=seed).fit_predict(data.prepared)
    return [
        figure
        for labels in (found, peer)
        for figure in (
            np.mean(np.bincount(labels) < len(labels) / LARGE_K / 10),
            contingency_matrix(labels, data.y).max(axis=1).sum() / len(labels),
        )
    ]


def _more_rows(folder: Path, name: str, max_samples: int | str) -> list[object]:
    data = load(folder, name)
    fits = [timed(lambda s=s: ours(data, s, max_samples=max_samples).labels_) for s in SEEDS]
    seconds, found = zip(*fits, strict=True)
    agreement = np.mean([*map(adjusted_rand_score, found, found[1:])])
    return [name, max_samples, np.mean([*map(data.ari, found)]), agreement, np.median(seconds)]


def main() -> None:
    options = command_line(__doc__, ("epochs", "slivers", "rows")).parse_args()
    folder, real = options.data, real_names(options.data)

    def means(function: object, jobs: list[tuple]) -> list[float]:
        return np.mean(list(run_jobs(function, jobs).values()), axis=0).tolist()

    if "epochs" in options.only:
        header = ("method", "K given", "rows kept", "cold ARI", "ARI", "shuffled", "cold s", "s")
        rows = (
            [method, given, *means(_next_epoch, [(folder, name, method, given) for name in real])]
            for method in ("adaptive", "paper")
            for given in (True, False)
        )
        print_table("With previous_labels", header, rows, 3)
    if "slivers" in options.only:
        large = [name for name in real if len(load(folder, name).y) >= LEAST_ROWS]
        found = means(_slivers, [(folder, name, seed) for name in large for seed in SEEDS])
        header = ("slivers", "purity", "KMeans' slivers", "its purity")
        print_table(f"K = {LARGE_K}", header, [found], 3)
    if "rows" in options.only:
        names, sizes = ("mnist/raw", "mixture/all"), ("auto", 10**6)
        rows = (_more_rows(folder, name, size) for name in names for size in sizes)
        print_table("max_samples", ("data", "max_samples", "ARI", "agreement", "s"), rows, 3)


if __name__ == "__main__":
    main()
