"""Programs written against earlier releases."""

import numpy as np
import pytest
from sklearn.datasets import make_blobs

import spectral_bridges as sb

WIDE = make_blobs(900, 150, centers=5, cluster_std=8, random_state=0)[0]


@pytest.mark.parametrize("contrast", ["auto", 500.0])
def test_every_argument_and_attribute(tmp_path, contrast):
    options = {"metric": "cosine", "method": "adaptive", "n_init": 3, "p": 1.5, "M": contrast}
    options |= {"kernel": None, "kernel_params": None, "max_iter": 8, "tol": 1e-3}
    model = sb.SpectralBridges(
        "auto", 60, **options, eigen_solver="dense", random_state=0, verbose=False
    )
    labels = model.fit_predict(WIDE, None, np.ones(900))
    assert (model.n_clusters_, model.n_nodes_, model.n_features_in_) == (5, 60, 150)
    assert model.n_init_ == (3 if contrast == "auto" else 1)
    assert 1 <= model.n_iter_ <= 8
    arrays = {
        "labels_": ((900,), "int64"),
        "node_centers_": ((60, 150), "float64"),
        "node_labels_": ((60,), "int64"),
        "affinity_matrix_": ((60, 60), "float64"),
        "eigenvalues_": ((46,), "float64"),
    }
    assert {
        name: (getattr(model, name).shape, getattr(model, name).dtype) for name in arrays
    } == arrays
    assert {type(model.eigengap_), type(model.inertia_)} == {float}
    assert (model.n_clusters_candidates_[0], model.n_clusters_scores_.ndim) == (5, 1)
    keys = {"library", "device", "dtype", "kernels", "matmul", "eigen_solver", "eigen_device"}
    assert model.backend_.keys() >= keys | {"block_rows"}
    model.save(tmp_path / "model.npz")
    loaded = sb.SpectralBridges.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(loaded.predict_proba(WIDE).argmax(axis=1), labels)
    assert loaded.recut(3).partial_fit(WIDE[:50]).score_samples(WIDE).shape == (900,)
