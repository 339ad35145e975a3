"""Data as it comes, in the real libraries, gives the partition of the same values in NumPy."""

import os
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from helpers import ari, default, groups, run_python, with_rare_groups

from spectral_bridges import SpectralBridges, quantize
from spectral_bridges._data import _stored
from spectral_bridges.parity import check_parity

need = pytest.importorskip
pd = need("pandas")
X, Y = groups([150, 120, 100, 30], 24, 1.0)
EXPECTED = default().fit_predict(X)


def _arrow(rows, size=-1):
    return need("pyarrow").array(rows, need("pyarrow").list_(need("pyarrow").float32(), size))


def _dataset(rows):
    shuffled = need("datasets").Dataset.from_dict({"e": rows[::-1]})
    return shuffled.select(range(len(rows) - 1, -1, -1))["e"]


COLUMNS = {
    "series": pd.Series,
    "one-column frame": lambda rows: pd.DataFrame({"e": rows}),
    "arrow-backed series": lambda rows: pd.Series(pd.arrays.ArrowExtensionArray(_arrow(rows))),
    "polars list": lambda rows: need("polars").Series("e", _arrow(rows)),
    "polars frame": lambda rows: need("polars").Series("e", _arrow(rows)).to_frame(),
    "arrow list": _arrow,
    "sliced arrow list": lambda rows: _arrow(rows[:7] + rows)[7:],
    "arrow chunks": lambda rows: need("pyarrow").chunked_array(
        [_arrow(rows[:3]), _arrow(rows[3:])]
    ),
    "arrow table": lambda rows: need("pyarrow").table({"e": _arrow(rows)}),
    "hugging face": _dataset,
}
FIXED = {
    "arrow fixed": lambda rows: _arrow(rows, 24),
    "polars array": lambda rows: need("polars").Series("e", _arrow(rows, 24)),
}


def assert_same(data, expected=EXPECTED):
    model = default().fit(data)
    np.testing.assert_array_equal(model.labels_, expected)
    np.testing.assert_array_equal(model.predict(data), expected)
    return model


@pytest.mark.parametrize("kind", COLUMNS | FIXED)
def test_a_column_of_vectors(kind):
    column = (COLUMNS | FIXED)[kind]
    assert not hasattr(assert_same(column(list(X))), "feature_names_in_")
    with pytest.raises(ValueError, match="Row 5 of X is null"):
        default().fit(column([*X[:5], None, *X[5:]]))


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_ragged_row_is_named(kind):
    with pytest.raises(ValueError, match="Row 5 of X has 3 values, but others have 24"):
        default().fit(COLUMNS[kind]([*X[:5], X[0, :3], *X[5:]]))


def test_bfloat16_in_numpy():
    narrow = X.astype(need("ml_dtypes").bfloat16)
    assert_same(narrow, default().fit_predict(narrow.astype(np.float32)))


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_jax(dtype):
    jax = need("jax")
    rows = jax.numpy.asarray(X, dtype)
    model = assert_same(rows, default().fit_predict(np.asarray(rows, np.float32)))
    results = [
        model.labels_,
        model.predict_proba(rows),
        model.recut(2).labels_,
        model.exemplars(rows),
    ]
    results += [model.linkage_matrix_, model.cluster_centers_, model.partial_fit(rows).labels_]
    assert all(isinstance(result, jax.Array) for result in results)
    assert model.backend_["library"] == "jax"
    assert (model.backend_["kernels"] == "numpy") == (jax.default_backend() == "cpu")


def test_parity_of_jax():
    need("jax")
    report = check_parity(X, backends=["jax"], dtypes=["bfloat16"])
    assert "jax:cpu" in report.devices
    assert report.passed, str(report)


def _h5py(rows, folder):
    return need("h5py").File(folder / "X.h5", "w").create_dataset("X", data=rows, chunks=(32, 8))


def _zarr(rows, folder):
    return need("zarr").array(rows, store=folder / "X.zarr", chunks=(32, 8))


def _backed(rows, folder):
    need("anndata").AnnData(rows).write_h5ad(folder / "X.h5ad")
    return need("anndata").read_h5ad(folder / "X.h5ad", backed="r").X


def test_groups_that_the_sample_missed_are_found_in_every_span(tmp_path, monkeypatch):
    monkeypatch.setattr(_stored, "SPAN_BYTES", 2**19)
    rows, y = with_rare_groups()
    stored = need("h5py").File(tmp_path / "X.h5", "w").create_dataset("X", data=rows)
    assert ari(y, default().fit_predict(stored)) == 1


@pytest.mark.parametrize(
    "store",
    [_h5py, _zarr, _backed, lambda rows, folder: _backed(scipy.sparse.csr_matrix(rows), folder)],
)
def test_arrays_on_disk_are_read_in_order_and_in_spans(store, tmp_path, monkeypatch):
    monkeypatch.setattr(_stored, "SPAN_BYTES", 64 * 24 * 4)
    monkeypatch.setattr(_stored, "SPARSE_SPAN_ROWS", 64)
    stored, reads = store(X, tmp_path), []
    read = type(stored).__getitem__
    monkeypatch.setattr(
        type(stored), "__getitem__", lambda *a, **k: reads.append(a[1]) or read(*a, **k)
    )
    model = assert_same(stored)
    assert [rows.start for rows in reads] == list(range(0, 400, 64)) * 3
    np.testing.assert_array_equal(model.exemplars(stored), model.exemplars(X))


@pytest.mark.parametrize("layout", ["csr_matrix", "csc_array", "coo_array"])
def test_narrow_sparse_rows(layout):
    counts = np.round(np.maximum(X, 0) * 20).astype(int)
    matrix = getattr(scipy.sparse, layout)(counts)
    assert_same(matrix, default().fit_predict(counts))
    np.testing.assert_array_equal(matrix.toarray(), counts)
    np.testing.assert_array_equal(*(quantize(x, 5, random_state=0) for x in (matrix, counts)))


def documents(n, words, seed):
    """Half of each row's 32 words come from its topic's own 300."""
    rng, topic = np.random.default_rng(seed), np.arange(n) % 10
    columns = np.c_[
        topic[:, None] * 300 + rng.integers(300, size=(n, 16)), rng.integers(words, size=(n, 16))
    ]
    return scipy.sparse.csr_array(
        (np.ones(32 * n, "f"), columns.ravel(), 32 * np.arange(n + 1)), (n, words)
    ), topic


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_wide_sparse_rows_are_never_dense(metric, tmp_path):
    (train, topic), (later, _) = documents(3000, 60_000, 0), documents(3000, 60_000, 1)
    tracemalloc.start()
    model = default(10, metric=metric).fit(train)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 60_000  # A quarter of the dense rows.
    assert train.nnz == 32 * 3000
    model.save(tmp_path / "model.npz")
    assert ari(topic, model.labels_) > 0.99
    assert ari(topic, SpectralBridges.load(tmp_path / "model.npz").predict(later)) > 0.97
    np.testing.assert_array_equal(model.predict(train[:50].toarray()), model.labels_[:50])
    with pytest.raises(ValueError, match="60000 sparse columns"):
        model.partial_fit(later)
    train.data[32 * 7] = np.nan
    with pytest.raises(ValueError, match="NaN in row 7"):
        model.fit(train)


def test_a_hugging_face_transform_is_applied():
    stored = need("datasets").Dataset.from_dict({"e": list(X[::-1]), "row": range(len(X))})
    lazy = stored.with_transform(lambda batch: {"e": [x[:12] for x in batch["e"]]})
    assert_same(lazy["e"], default().fit_predict(X[::-1, :12].astype(float)))


def test_a_streaming_column_gets_a_remedy():
    stream = need("datasets").Dataset.from_dict({"e": list(X)}).to_iterable_dataset()
    with pytest.raises(TypeError, match="partial_fit"):
        default().fit(stream["e"])


def test_an_arrow_dictionary_is_decoded():
    arrow = need("pyarrow")
    rows = arrow.array(np.arange(len(X))[::-1])
    assert_same(arrow.DictionaryArray.from_arrays(rows, _arrow(list(X[::-1]))))
    with pytest.raises(ValueError, match="text"):
        default().fit(arrow.array(["a", "b", "a"]).dictionary_encode())


JAX_ON_TWO_DEVICES = """
import jax, numpy as np
from scipy.cluster.hierarchy import fcluster
from spectral_bridges import SpectralBridges
mesh = jax.sharding.Mesh(np.array(jax.devices()), "rows")
rows = np.random.default_rng(0).normal(size=(200, 3)) + 30 * (np.arange(200) % 2)[:, None]
X = jax.device_put(rows, jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec("rows")))
model = SpectralBridges(2, random_state=0).fit(X)
print(len(X.devices()), (X * model.labels_[:, None]).shape[0])
print(fcluster(np.asarray(model.linkage_matrix_), 2, "maxclust").max(), jax.config.jax_enable_x64)
"""


def test_jax_results_combine_with_a_sharded_input_and_suit_scipy():
    need("jax")
    two = os.environ | {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=2",
        "JAX_PLATFORMS": "cpu",
    }
    assert run_python("-c", JAX_ON_TWO_DEVICES, env=two).split() == ["2", "200", "2", "False"]
