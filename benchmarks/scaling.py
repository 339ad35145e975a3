"""Time, memory and accuracy of the ways in for large data. The memory figures need Linux."""

import resource
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks.data import Dataset, blobs, load
from benchmarks.harness import command_line, in_processes, measured, megabytes, print_table, timed
from spectral_bridges import SpectralBridges

Rows = Iterator[list[object]]
SEEDS = (0, 1, 2)
RANKS = 2


def _join_group(store: str, rank: int) -> None:
    import torch
    import torch.distributed as dist

    torch.set_num_threads(1)
    dist.init_process_group("gloo", f"file://{store}", world_size=RANKS, rank=rank)


def _bfloat16_fit() -> tuple[float, int]:
    import torch

    X = torch.empty((1_000_000, 384), dtype=torch.bfloat16)
    for seed, part in enumerate(X.split(10_000)):
        part.copy_(torch.from_numpy(blobs(10_000, 384, seed)))
    return measured(lambda: SpectralBridges(20, metric="cosine", random_state=0).fit(X))


def _mapped_fit(path: Path) -> tuple[float, str]:
    X = np.load(path, mmap_mode="r")
    # RLIMIT_DATA counts private writable memory, and not a read-only file mapping.
    limit = int(megabytes("VmData") * 1e6 + 1e9)
    resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
    seconds, model = timed(lambda: SpectralBridges(20, random_state=0).fit(X))
    return seconds, f"within a limit of 1000; {len(np.unique(model.predict(X)))} clusters predicted"


def _hdf5_fit(path: Path) -> tuple[float, int]:
    import h5py

    with h5py.File(path, "w") as file:
        X = file.create_dataset("X", (1_000_000, 256), np.float32)
        for start in range(0, len(X), 10_000):
            X[start : start + 10_000] = blobs(10_000, 256, start)
        return measured(lambda: SpectralBridges(random_state=0).fit(X))


def _sparse_fit() -> tuple[float, int]:
    rng, topic = np.random.default_rng(0), np.arange(20_000) % 10
    own, common = rng.integers(500, size=(20_000, 16)), rng.integers(200_000, size=(20_000, 16))
    columns = np.c_[500 * topic[:, None] + own, common].ravel()
    X = scipy.sparse.csr_array(
        (np.ones(len(columns)), columns, 32 * np.arange(20_001)), (20_000, 200_000)
    )
    return measured(lambda: SpectralBridges(10, metric="cosine", random_state=0).fit(X))


def memory(_folder: Path) -> Rows:
    yield ["1,000,000 x 384 bfloat16 tensor, cosine", *in_processes(_bfloat16_fit, ())[0]]
    with tempfile.TemporaryDirectory() as scratch:
        yield ["20,000 x 200,000 sparse float64", *in_processes(_sparse_fit, ())[0]]
        yield [
            "1,000,000 x 256 float32 in HDF5",
            *in_processes(_hdf5_fit, (Path(scratch, "X.h5"),))[0],
        ]
        path = Path(scratch, "X.npy")
        X = np.lib.format.open_memmap(path, "w+", np.float32, (2_000_000, 384))
        for start in range(0, len(X), 100_000):
            X[start : start + 100_000] = blobs(100_000, 384, start)
        del X
        yield ["2,000,000 x 384 float32 memory map", *in_processes(_mapped_fit, (path,))[0]]


def _growth_fit(way: str, n: int, store: str, rank: int) -> tuple[float, int]:
    model = SpectralBridges(20, 250, n_init=1, random_state=0)
    if way == "sharded":
        from spectral_bridges.distributed import fit_sharded

        _join_group(store, rank)
        import torch

        shard = torch.from_numpy(blobs(n // RANKS, 32, rank))
        return measured(lambda: fit_sharded(model, shard))
    X = blobs(n, 32)
    if way == "stream":
        return measured(lambda: [model.partial_fit(X[i : i + 4096]) for i in range(0, n, 4096)])
    if way == "Dask":
        import dask.array as da

        chunks = [da.from_delayed(_view(X, i), (50_000, 32), X.dtype) for i in range(0, n, 50_000)]
        return measured(lambda: model.fit(da.concatenate(chunks)).labels_.max().compute())
    return measured(lambda: model.fit(X))


def _view(X: np.ndarray, start: int) -> Any:
    import dask

    return dask.delayed(lambda: X[start : start + 50_000], pure=False)()


def growth(_folder: Path) -> Rows:
    for way in ("array", "stream", "sharded", "Dask"):
        row: list[object] = [way]
        for n in (100_000, 1_000_000, 10_000_000):
            with tempfile.TemporaryDirectory() as scratch:
                jobs = [
                    (way, n, f"{scratch}/store", r) for r in range(RANKS if way == "sharded" else 1)
                ]
                row += in_processes(_growth_fit, *jobs)[0]
        yield row


def _model(data: Dataset, seed: int) -> SpectralBridges:
    return SpectralBridges(data.n_clusters, metric=data.metric, random_state=seed)


def _by_class(folder: Path, name: str) -> Dataset:
    data = load(folder, name)
    order = np.argsort(data.y, kind="stable")
    return Dataset(data.X[order], data.y[order], data.metric)


def _sharded_labels(folder: Path, name: str, store: str, rank: int) -> list[np.ndarray]:
    import torch

    from spectral_bridges.distributed import fit_sharded

    _join_group(store, rank)
    data = _by_class(folder, name)
    shard = torch.from_numpy(np.split(data.X, [len(data.X) // 3])[rank])
    return [fit_sharded(_model(data, seed), shard).labels_.numpy() for seed in SEEDS]


def agreement(folder: Path) -> Rows:
    import dask.array as da

    for name in ("mnist-20k/32", "embeddings/stackoverflow"):
        data = _by_class(folder, name)
        with tempfile.TemporaryDirectory() as scratch:
            jobs = [(folder, name, f"{scratch}/store", rank) for rank in range(RANKS)]
            sharded = np.concatenate(in_processes(_sharded_labels, *jobs), axis=1)
        lazy = da.from_array(data.X, chunks=(3000, -1))
        streams = [_streamed(data, seed, np.array_split(data.X, 40))[0] for seed in SEEDS]
        yield [
            name,
            mean(data.ari(_model(data, seed).fit_predict(data.X)) for seed in SEEDS),
            mean(map(data.ari, sharded)),
            mean(data.ari(_model(data, seed).fit_predict(lazy).compute()) for seed in SEEDS),
            mean(data.ari(model.predict(data.X)) for model in streams),
        ]


def _streamed(data: Dataset, seed: int, batches: list[np.ndarray]) -> tuple[SpectralBridges, list]:
    model = _model(data, seed)
    return model, [timed(partial(model.partial_fit, batch))[0] for batch in batches]


def calls(folder: Path) -> Rows:
    data = load(folder, "embeddings/stackoverflow")
    shuffled = np.random.default_rng(0).permutation(data.X)
    seconds = _streamed(data, 0, np.array_split(shuffled, len(shuffled) // 256))[1]
    fit = timed(lambda: _model(data, 0).fit(shuffled))[0]
    yield ["stackoverflow", 1000 * median(seconds), max(seconds) / fit, sum(seconds) / fit]


TABLES = {
    memory: ("data", "fit s", "peak MB beyond the input"),
    growth: ("32 features, m=250", "100k s", "MB", "1M s", "MB", "10M s", "MB"),
    agreement: ("sorted by class", "fit", "sharded", "Dask", "stream"),
    calls: ("shuffled batches of 256", "median call ms", "slowest / fit", "whole stream / fit"),
}


def main() -> None:
    options = command_line(__doc__, [part.__name__ for part in TABLES]).parse_args()
    for part, header in TABLES.items():
        if part.__name__ in options.only:
            print_table(part.__name__, header, part(options.data), 3 if part is agreement else 2)


if __name__ == "__main__":
    main()
