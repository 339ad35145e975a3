"""Programs written against earlier releases, with the values that they printed there."""

import numpy as np
import pytest
from sklearn.datasets import make_blobs, make_moons

import spectral_bridges as sb

MOONS = make_moons(600, noise=0.05, random_state=0)[0]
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


def results():
    for X in (MOONS, WIDE):
        model = sb.SpectralBridges(method="paper", random_state=1).fit(X)
        yield from (model.n_clusters_, model.inertia_, model.eigengap_)
        if X is WIDE:  # On the moons, this score depends on the processor's rounding.
            yield model.n_clusters_scores_[1]
        yield from (model.recut(7).labels_ @ np.arange(len(X)), model.score_samples(X).sum())
        centers = sb.quantize(X, 30, method="paper", random_state=1)
        affinity = sb.bridge_affinity(X, centers)
        yield from (centers.sum(), affinity.sum())
        yield sb.propagate(X, centers, sb.spectral_cut(affinity, 4)) @ np.arange(len(X))


def test_the_paper_method_and_the_stages_keep_their_results():
    expected = [
        39.0,
        0.29194958,
        0.523273144,
        337968.0,
        957.314,
        20.5773031,
        41.7513362,
        162534.0,
        5.0,
        7565485.11,
        0.999866523,
        1.69140073,
        900129.0,
        -41500.7878,
        -128.911585,
        53.5178739,
        473775.0,
    ]
    np.testing.assert_allclose(list(results()), expected, rtol=1e-6)
