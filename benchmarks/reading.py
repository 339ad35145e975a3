"""How far a user can trust what is read off a fit: the map, and the clusters' stability."""

import importlib.util
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import mode, spearmanr
from sklearn.metrics.cluster import contingency_matrix

from benchmarks.data import load, real_names
from benchmarks.harness import command_line, print_table, run_jobs, timed
from benchmarks.methods import fit_umap, ours


def _vote(places: np.ndarray, y: np.ndarray) -> float:
    """Return the accuracy of a vote among each row's 10 nearest others."""
    neighbours = KDTree(places).query(places, 11)[1][:, 1:]
    return float(np.mean(mode(y[neighbours], axis=1)[0] == y))


def _score(folder: Path, name: str, with_umap: bool) -> list[float]:
    data = load(folder, name)
    fitting, model = timed(lambda: ours(data, 0, n_clusters="auto"))
    mapping, places = timed(lambda: model.embed(data.X))
    table = contingency_matrix(model.labels_, data.y)
    f1 = (2 * table / (table.sum(axis=0) + table.sum(axis=1)[:, None])).max(axis=1)
    peer = [np.nan, np.nan]
    if with_umap:
        seconds, umap = fit_umap(data, 0, n_components=2)
        peer = [_vote(umap.embedding_, data.y), seconds]
    return [
        _vote(places, data.y),
        mapping,
        fitting,
        *peer,
        spearmanr(model.cluster_stability_, f1)[0],
    ]


def main() -> None:
    folder = command_line(__doc__).parse_args().data
    with_umap = importlib.util.find_spec("umap") is not None
    scored = run_jobs(_score, [(folder, name, with_umap) for name in real_names(folder)])
    header = ("map's vote", "map s", "fit s", "UMAP's vote", "UMAP s", "stability against F1")
    title = "Means over the real sets" + ("" if with_umap else " (UMAP skipped)")
    print_table(title, header, [np.nanmean(list(scored.values()), axis=0).tolist()], 3)


if __name__ == "__main__":
    main()
