"""A graph of 15 neighbours as input, beside Leiden on the same graph."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph

from benchmarks.data import Dataset, load, real_names
from benchmarks.harness import command_line, measured, print_table, run_jobs, timed
from benchmarks.methods import leiden
from spectral_bridges import SpectralBridges

ROWS, NEIGHBOURS, SEEDS = 3000, 15, (3, 4, 5)
LARGE_NODES, COMMUNITIES, LINKS_OUTSIDE = 10**6, 50, 3


def _by_scanpy(X: np.ndarray) -> Any:
    import scanpy

    cells = scanpy.AnnData(X)
    scanpy.pp.neighbors(cells, NEIGHBOURS, use_rep="X")
    return cells.obsp["connectivities"]


def _by_faiss(X: np.ndarray) -> Any:
    """Keep its squared distances, and each row among its own neighbours, as they come."""
    import faiss

    distances, ids = faiss.knn(X, X, NEIGHBOURS + 1)
    bounds = np.arange(len(X) + 1) * (NEIGHBOURS + 1)
    return scipy.sparse.csr_array((distances.ravel(), ids.ravel(), bounds), (len(X), len(X)))


BUILDERS = {
    "sklearn": lambda X: kneighbors_graph(X, NEIGHBOURS),
    "scanpy": _by_scanpy,
    "faiss": _by_faiss,
}


def _score(folder: Path, name: str, builder: str) -> list[float]:
    whole = load(folder, name)
    rows = np.random.default_rng(SEEDS[0]).permutation(len(whole.y))[:ROWS]
    data = Dataset(whole.X[rows], whole.y[rows], whole.metric)
    graph = BUILDERS[builder](data.prepared.astype(np.float32))
    similar = graph.sign() if builder == "faiss" else graph

    def fits(k: int | None, seed: int) -> tuple[np.ndarray, np.ndarray]:
        model = SpectralBridges(k or "auto", kernel="precomputed", random_state=seed)
        return model.fit_predict(graph), leiden(similar.maximum(similar.T), k, seed)

    scores = [[data.ari(x) for k in (data.n_clusters, None) for x in fits(k, s)] for s in SEEDS]
    return np.mean(scores, axis=0).tolist()


def _large() -> list[float]:
    rng, size = np.random.default_rng(0), LARGE_NODES // COMMUNITIES
    y = np.arange(LARGE_NODES) // size
    ends = size * y[:, None] + rng.integers(size, size=(LARGE_NODES, NEIGHBOURS))
    ends[:, :LINKS_OUTSIDE] = rng.integers(LARGE_NODES, size=(LARGE_NODES, LINKS_OUTSIDE))
    bounds = np.arange(LARGE_NODES + 1) * NEIGHBOURS
    graph = scipy.sparse.csr_array((np.ones(ends.size, np.float32), np.sort(ends).ravel(), bounds))
    model = SpectralBridges(kernel="precomputed", random_state=0)
    seconds, megabytes = measured(lambda: model.fit(graph))
    theirs, found = timed(lambda: leiden(graph.maximum(graph.T), None, 0))
    return [
        seconds,
        megabytes,
        adjusted_rand_score(y, model.labels_),
        theirs,
        adjusted_rand_score(y, found),
    ]


def main() -> None:
    options = command_line(__doc__, (*BUILDERS, "large")).parse_args()
    for part in options.only:
        if part == "large":
            print_table("A million nodes", ("s", "MB", "ARI", "Leiden s", "its ARI"), [_large()])
        elif importlib.util.find_spec(part):
            jobs = [(options.data, name, part) for name in real_names(options.data)]
            means = np.mean(list(run_jobs(_score, jobs).values()), axis=0).tolist()
            print_table(part, ("K given", "Leiden", "K automatic", "Leiden"), [means], 3)
        else:
            print(f"{part}: skipped, it is not installed")


if __name__ == "__main__":
    main()
