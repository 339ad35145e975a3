"""`near_duplicates` on Debian's descriptions, beside exact products and faiss."""

import importlib.util
from collections.abc import Iterator

import numpy as np

from benchmarks.data import load
from benchmarks.harness import command_line, print_table, share_blas_kernels, timed
from spectral_bridges import near_duplicates

# Beyond this many rows, recall and the time of exact products are estimated from some of them.
CHECKED_ROWS, BLOCK = 2**16, 512
FAISS_PROBES = 16


def _nearest_cosines(X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    found = []
    for block in np.array_split(rows, -(-len(rows) // BLOCK)):
        cosines = X[block] @ X.T
        cosines[np.arange(len(block)), block] = -1
        found.append(cosines.max(axis=1))
    return np.concatenate(found)


def _by_faiss(X: np.ndarray, threshold: float) -> np.ndarray:
    """Search each row's radius in an inverted file, then keep rows in order."""
    import faiss

    lists = f"IVF{round(2 * len(X) ** 0.5)},Flat"
    index = faiss.index_factory(X.shape[1], lists, faiss.METRIC_INNER_PRODUCT)
    index.train(X[: 40 * index.nlist])
    index.add(X)
    index.nprobe, found = FAISS_PROBES, np.full(len(X), -1)
    bounds, _, ids = index.range_search(X, threshold)
    for row in range(len(X)):
        if found[row] < 0:
            near = ids[bounds[row] : bounds[row + 1]]
            found[near[found[near] < 0]] = found[row] = row
    return found


def _compare(X: np.ndarray, thresholds: tuple[float, ...]) -> Iterator[list[object]]:
    step = (len(X) // CHECKED_ROWS + 1) ** 2
    checked = np.arange(0, len(X), step)
    seconds, nearest = timed(lambda: _nearest_cosines(X, checked))
    methods = {"ours": near_duplicates}
    methods |= {"faiss": _by_faiss} if importlib.util.find_spec("faiss") else {}
    for threshold in thresholds:
        has_neighbour = checked[nearest > threshold]
        for name, method in methods.items():
            spent, found = timed(lambda m=method, t=threshold: m(X, t))
            kept = np.flatnonzero(found == np.arange(len(X)))
            left = _nearest_cosines(X[kept], np.flatnonzero(np.isin(kept, has_neighbour)))
            resolved = 1 - np.sum(left > threshold) / len(has_neighbour)
            grouped = np.mean(np.bincount(found)[found[has_neighbour]] > 1)
            yield [len(X), threshold, name, resolved, grouped, spent, spent / seconds / step]


def main() -> None:
    X = load(command_line(__doc__).parse_args().data, "large/debian").prepared
    share_blas_kernels()
    header = ("rows", "threshold", "method", "resolved", "in a group", "s", "over exact products")
    print_table("Rows that have a near-duplicate", header, _compare(X, (0.95, 0.9)), 3)
    # Each copy is turned another way, so that it has the same duplicates and no new ones.
    rng, width = np.random.default_rng(0), X.shape[1]
    turns = (np.linalg.qr(rng.normal(size=(width, width)))[0].astype(X.dtype) for _ in range(10))
    larger = rng.permutation(np.concatenate([X @ turn for turn in turns]))
    print_table("Ten times the rows", header, _compare(larger, (0.95,)), 3)


if __name__ == "__main__":
    main()
