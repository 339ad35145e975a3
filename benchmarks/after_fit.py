"""What confidence, outlier scores, `noise` and `recut` are worth."""

from pathlib import Path
from statistics import mean

import numpy as np
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score, f1_score, roc_auc_score

from benchmarks.data import load, names, with_uniform_noise
from benchmarks.harness import command_line, print_table, timed
from spectral_bridges import SpectralBridges


def _confidence(folder: Path, name: str) -> list[object]:
    data = load(folder, name)
    model = SpectralBridges(data.n_clusters, metric=data.metric, random_state=0)
    fit = timed(lambda: model.fit(data.X))[0]
    order = np.argsort(-model.predict_proba(data.X).max(axis=1))
    halves = [adjusted_rand_score(data.y[h], model.labels_[h]) for h in np.array_split(order, 2)]
    return [
        name,
        data.ari(model.labels_),
        *halves,
        timed(lambda: model.recut(data.n_clusters + 3))[0] / fit,
    ]


def _outliers(folder: Path, seed: int, *, seen: bool) -> float:
    clean = load(folder, "paper/impossible")
    noisy = with_uniform_noise(clean, 250, seed)
    model = SpectralBridges(clean.n_clusters, random_state=seed).fit((noisy if seen else clean).X)
    return roc_auc_score(np.arange(len(noisy.X)) < len(clean.X), model.score_samples(noisy.X))


def _noise(folder: Path) -> list[list[object]]:
    """With K automatic."""

    def flagged(name: str, seed: int = 0) -> np.ndarray:
        data = load(folder, name)
        return (
            SpectralBridges(metric=data.metric, noise=True, random_state=seed).fit_predict(data.X)
            < 0
        )

    def shared(name: str) -> float:
        one, other = flagged(name, 3), flagged(name, 4)
        return float((one & other).sum() / max((one | other).sum(), 1))

    shapes = {name: load(folder, name) for name in names(folder, "shapes")}
    noisy = {name: data for name, data in shapes.items() if data.y.min() < 0}
    texts = [*names(folder, "embeddings"), *(n for n in names(folder, "real") if "/text" in n)]
    theirs = (
        f1_score(d.y < 0, HDBSCAN(15, copy=True).fit_predict(d.X) < 0) for d in noisy.values()
    )
    return [
        [
            f"mean F1 on {len(noisy)} shape sets with marked noise",
            mean(f1_score(d.y < 0, flagged(n)) for n, d in noisy.items()),
        ],
        ["the same for HDBSCAN(15)", mean(theirs)],
        [
            "mean share flagged on clean shape sets",
            mean(flagged(n).mean() for n in shapes if n not in noisy),
        ],
        [
            f"largest share flagged on {len(texts)} text sets",
            max(flagged(name).mean() for name in texts),
        ],
        [
            "share of the rows flagged there by either of two seeds that both flag",
            mean(map(shared, texts)),
        ],
    ]


def main() -> None:
    folder = command_line(__doc__).parse_args().data
    header = ("data", "ARI", "more confident half", "other half", "recut time / fit time")
    print_table(
        "Confidence and recut",
        header,
        (_confidence(folder, n) for n in names(folder, "embeddings")),
    )
    rows = (
        [fitted_on, mean(_outliers(folder, seed, seen=seen) for seed in range(5))]
        for fitted_on, seen in (
            ("Impossible and the 250 points", True),
            ("Impossible alone", False),
        )
    )
    print_table("Uniform points added to Impossible", ("fitted on", "AUROC"), rows, digits=3)
    print_table("noise=True", ("measure", "value"), _noise(folder), digits=3)


if __name__ == "__main__":
    main()
