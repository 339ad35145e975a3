"""Finding the right level: on a few rows, on mixed corpora, by layers, and with known rows."""

import importlib.util
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import silhouette_score

from benchmarks.accuracy import EVOC_MIN_FEATURES
from benchmarks.data import Dataset, load, real_names
from benchmarks.harness import command_line, print_table, run_jobs
from benchmarks.methods import METHODS, evoc_layers, fit_umap, ours

SEEDS = (3, 4)
MIXTURES = ("mixture/all", "mixture/even", "mixture/odd", "first/mixture/all")
GUIDED_ROWS, KNOWN_A_CLASS = 5000, 3


def _few(folder: Path, name: str, n_rows: int, seed: int) -> list[float]:
    """Score `n_rows` rows, of at most 0.8 √n classes."""
    whole, rng = load(folder, name.removeprefix("first/")), np.random.default_rng(seed)
    classes = rng.permutation(np.unique(whole.y[whole.y >= 0]))[: int(0.8 * np.sqrt(n_rows))]
    rows = rng.permutation(np.flatnonzero(np.isin(whole.y, classes)))[:n_rows]
    data = Dataset(whole.X[rows], whole.y[rows], whole.metric)
    tree = ward(data.prepared)
    cuts = {k: fcluster(tree, k, "maxclust") for k in range(2, 2 * int(np.sqrt(n_rows)))}
    by_silhouette = max(cuts.values(), key=lambda cut: silhouette_score(data.prepared, cut))
    found = [ours(data, seed, n_clusters=k).labels_ for k in (data.n_clusters, "auto")]
    return [
        data.ari(x) for x in (*found, fcluster(tree, data.n_clusters, "maxclust"), by_silhouette)
    ]


def _layers(folder: Path, name: str, seed: int) -> list[float]:
    data = load(folder, name)
    model = ours(data, seed, n_clusters="auto")
    cuts = (model.labels_, model.recut(data.n_clusters).labels_)
    return [*map(data.ari, cuts), max(map(data.ari, model.cluster_layers_))]


def _evoc(folder: Path, name: str, seed: int) -> list[float]:
    data = load(folder, name)
    if data.X.shape[1] < EVOC_MIN_FEATURES:
        return [np.nan, np.nan]
    chosen, *layers = map(data.ari, evoc_layers(data, seed))
    return [chosen, max(layers)]


def _after_umap(folder: Path, name: str, seed: int) -> list[float]:
    data = load(folder, name)
    umap = fit_umap(data, seed)[1]
    return [data.ari(METHODS[m].run(data, seed, umap)) for m in ("Leiden-auto", "UMAP+HDBSCAN")]


def _guided(folder: Path, name: str, seed: int) -> list[float]:
    """Return the share of the unknown rows that get their class."""
    whole, rng = load(folder, name), np.random.default_rng(seed)
    rows = rng.permutation(np.flatnonzero(whole.y >= 0))[:GUIDED_ROWS]
    data = Dataset(whole.X[rows], np.unique(whole.y[rows], return_inverse=True)[1], whole.metric)
    is_known = np.zeros(len(rows), bool)
    for number in range(data.n_clusters):
        is_known[np.flatnonzero(data.y == number)[:KNOWN_A_CLASS]] = True
    models = (ours(data, seed, n_clusters=k) for k in (data.n_clusters, "auto"))
    found = [model.guide(data.X, np.where(is_known, data.y, -1)).labels_ for model in models]
    peer = LogisticRegression(max_iter=500).fit(data.prepared[is_known], data.y[is_known])
    return [np.mean((x == data.y)[~is_known]) for x in (*found, peer.predict(data.prepared))]


def main() -> None:
    options = command_line(__doc__, ("few", "layers", "evoc", "umap", "guide")).parse_args()
    real = real_names(options.data)
    both = {"real": (real,), "mixtures": (MIXTURES,)}
    # Each part's function, its columns, the package that it needs, and its rows.
    parts = {
        "few": (
            _few,
            ("K given", "K automatic", "Ward", "Ward by silhouette"),
            "scipy",
            {f"{n} rows": (real[:-1], n) for n in (50, 150, 500)},
        ),
        "layers": (_layers, ("K automatic", "recut at the true K", "best layer"), "numpy", both),
        "evoc": (_evoc, ("its choice", "its best layer"), "evoc", both),
        "umap": (_after_umap, ("Leiden", "UMAP+HDBSCAN"), "umap", {"mixtures": (MIXTURES,)}),
        "guide": (_guided, ("K given", "K automatic", "logistic"), "numpy", {"real": (real,)}),
    }
    for part in options.only:
        score, header, needed, rows = parts[part]
        if not importlib.util.find_spec(needed):
            print(f"{part}: skipped, it needs {needed}")
            continue
        table, seeds = [], SEEDS[:1] if part in ("evoc", "umap") else SEEDS
        for row, (names, *more) in rows.items():
            jobs = [(options.data, name, *more, seed) for name in names for seed in seeds]
            table.append([row, *np.nanmean(list(run_jobs(score, jobs).values()), axis=0).tolist()])
        print_table(part, ("data", *header), table, 3)


if __name__ == "__main__":
    main()
