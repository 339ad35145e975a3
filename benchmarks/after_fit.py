"""What confidence, outlier scores and `recut` are worth."""

from pathlib import Path
from statistics import mean

import numpy as np
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.neighbors import NearestNeighbors

from spectral_bridges import SpectralBridges

from .data import load, names, with_uniform_noise
from .harness import command_line, print_table, timed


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


def _ceiling(folder: Path, seed: int) -> tuple[float, float]:
    """Score by the 3 nearest clean rows, and count the noise that lies as close as they do."""
    clean = load(folder, "paper/impossible")
    noise = with_uniform_noise(clean, 250, seed).X[len(clean.X) :]
    neighbours = NearestNeighbors(n_neighbors=3).fit(clean.X)
    inliers, outliers = neighbours.kneighbors()[0], neighbours.kneighbors(noise)[0]
    distances = np.r_[inliers, outliers].mean(axis=1)
    auroc = roc_auc_score(np.arange(len(distances)) >= len(inliers), distances)
    return auroc, float(np.mean(outliers[:, 0] <= np.quantile(inliers[:, 0], 0.95)))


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
    auroc, hidden = np.mean([_ceiling(folder, seed) for seed in range(5)], axis=0)
    print(f"\nNearest clean rows: AUROC {auroc:.3f}; {hidden:.0%} of the points are among them.")


if __name__ == "__main__":
    main()
