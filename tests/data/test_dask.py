"""Dask arrays, on threads and on a real cluster of worker processes."""

import os
from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from helpers import ari, default, with_rare_groups
from sklearn.datasets import make_blobs

from spectral_bridges import SpectralBridges, bridge_affinity
from spectral_bridges._data import Scan

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.mark.parametrize("chunks", [(1500, 8), (97, 3), ((0, 1, 700, 0, 799), (8,))])
def test_any_chunking_gives_the_in_memory_labels(chunks):
    X = np.random.default_rng(0).normal(size=(1500, 8))
    lazy, weights = da.from_array(X, chunks=chunks), np.arange(1500) % 3
    model = default(4).fit(lazy, sample_weight=weights)
    expected = default(4).fit(X, sample_weight=weights)
    for call in ("predict", "predict_proba", "score_samples"):
        result = getattr(model, call)(lazy)
        assert isinstance(result, da.Array)
        np.testing.assert_allclose(result.compute(), getattr(expected, call)(X), atol=1e-3)
    assert isinstance(model.labels_, da.Array)
    np.testing.assert_array_equal(model.labels_.compute(), expected.labels_)
    np.testing.assert_array_equal(model.recut(2).labels_.compute(), expected.recut(2).labels_)


def test_groups_that_the_sample_missed_are_found():
    X, y = with_rare_groups()
    assert ari(y, default().fit(da.from_array(X, chunks=(25_000, -1))).labels_.compute()) == 1


def test_unknown_chunk_sizes_other_options_and_saving(blobs, tmp_path):
    lazy, kept = da.from_array(blobs[0].astype("float16"), chunks=400), blobs[1] < 3
    lazy = lazy[da.from_array(kept, chunks=400)]
    for options in ({"method": "paper"}, {"metric": "cosine"}, {"kernel": "rbf"}):
        model = default(3, **options).fit(lazy)
        assert ari(blobs[1][kept], model.labels_) == 1
    assert np.isnan(lazy.shape[0])
    model.save(tmp_path / "model.npz")
    assert ari(blobs[1][kept], SpectralBridges.load(tmp_path / "model.npz").labels_) == 1


def test_structure_and_noise(blobs):
    X = np.r_[blobs[0], np.full((1, 8), 30.0)]
    lazy, expected = da.from_array(X, chunks=400), default(noise=True).fit(X)
    model = default(noise=True).fit(lazy)
    assert model.labels_[-1].compute() == -1
    for name in ("labels_", "probabilities_", "cluster_centers_", "linkage_matrix_"):
        np.testing.assert_allclose(getattr(model, name), getattr(expected, name), atol=1e-6)
    np.testing.assert_array_equal(model.exemplars(lazy), expected.exemplars(X))


def test_dask_sees_the_size_of_a_partial_result():
    from dask.sizeof import sizeof

    assert sizeof(Scan((np.zeros(1000),), per_row=np.zeros(500))) >= 12_000


def test_stage_functions_take_dask_arrays(blobs):
    X, centers = blobs[0], blobs[0][:9]
    np.testing.assert_allclose(
        bridge_affinity(da.from_array(X, chunks=200), centers), bridge_affinity(X, centers)
    )


def test_the_source_is_computed_twice_and_predict_is_lazy():
    X, y = make_blobs(40_000, 4, centers=3, cluster_std=0.3, random_state=0)
    computed = Counter()

    def spy(chunk, block_id=None):
        computed[block_id] += 1
        return chunk

    lazy = da.from_array(X, chunks=(5000, 4)).map_blocks(spy, meta=X[:0])
    model = default(3).fit(lazy)
    labels = model.predict(lazy)
    assert ari(y, model.labels_) == 1
    assert list(computed.values()) == [2] * 8
    labels.compute()
    assert list(computed.values()) == [3] * 8


def test_bad_rows_are_numbered_across_chunks():
    X = np.random.default_rng(0).random((30_000, 2))
    X[23_456] = np.inf
    with pytest.raises(ValueError, match="infinity in row 23456"):
        default(2).fit(da.from_array(X, chunks=7000))
    with pytest.raises(ValueError, match="one array"):
        default(2, kernel="precomputed").fit(da.eye(4))


def test_a_cluster_of_processes_survives_a_killed_worker(tmp_path):
    X, _ = make_blobs(30_000, 6, centers=4, random_state=0)
    X[:10] += 500  # A group that the sample misses, to be gathered from the workers.
    parent = os.getpid()

    def die_once(chunk, block_id=None):
        assert os.getpid() != parent
        marks = [tmp_path / name for name in ("sampled", "killed")]
        if block_id == (3, 0) and not marks[1].exists():
            surveying = marks[0].exists()
            marks[surveying].touch()
            if surveying:
                os._exit(1)
        return chunk

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster),
    ):
        lazy = da.from_array(X, chunks=(5000, 6)).map_blocks(die_once, meta=X[:0])
        model = default(5).fit(lazy)
        labels, predicted = model.labels_.compute(), model.predict(lazy).compute()
    assert (tmp_path / "killed").exists()
    np.testing.assert_array_equal(labels, default(5).fit_predict(X))
    np.testing.assert_array_equal(predicted, labels)


def test_masked_and_sparse_chunks_get_a_remedy():
    X = da.from_array(np.eye(40), chunks=(10, 40))
    with pytest.raises(ValueError, match="masked values; fill"):
        default().fit(da.ma.masked_equal(X, 1))
    with pytest.raises(TypeError, match="sparse chunks"):
        default().fit(X.map_blocks(scipy.sparse.csr_matrix))
