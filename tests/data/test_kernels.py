"""Kernels, against scikit-learn's and against the plain method."""

import numpy as np
import pytest
from helpers import ari, coarse, default
from sklearn.datasets import make_circles
from sklearn.metrics.pairwise import pairwise_distances, pairwise_kernels, rbf_kernel
from sklearn.model_selection import cross_val_score

from spectral_bridges._backends import to_host
from spectral_bridges._data import open_source


@pytest.mark.parametrize("kernel", ["linear", "callable", "precomputed"])
def test_a_linear_kernel_gives_the_euclidean_affinity(lib, kernel):
    method = "paper"
    X = np.random.default_rng(0).normal(size=(700, 4))
    expected = coarse(3, 20, method=method).fit(X)
    data = lib(X @ X.T if kernel == "precomputed" else X, "float64")
    model = coarse(
        3, 20, method=method, kernel=(lambda a, b: a @ b.T) if kernel == "callable" else kernel
    )
    np.testing.assert_allclose(
        to_host(model.fit(data).affinity_matrix_), expected.affinity_matrix_, atol=1e-8
    )
    np.testing.assert_array_equal(to_host(model.predict(data[:50, :])), expected.labels_[:50])


def test_a_linear_kernel_gives_the_euclidean_clusters(lib, blobs):
    assert ari(blobs[1], default(kernel="linear").fit_predict(lib(blobs[0]))) == 1


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("rbf", {"gamma": 0.3}),
        ("laplacian", {"gamma": 0.3}),
        ("poly", {"gamma": 0.5, "degree": 2, "coef0": 2}),
        ("cosine", {}),
    ],
)
def test_features_reproduce_the_kernel(name, params):
    X = np.random.default_rng(0).normal(size=(80, 3))
    kernel_map = (
        default(2, kernel=name, kernel_params=params).fit(X)._model.encoder.frame.kernel_map
    )
    features = kernel_map.apply(open_source(X).backend, X)
    np.testing.assert_allclose(
        features @ features.T, pairwise_kernels(X, metric=name, **params), atol=1e-8
    )


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e6, 0), (1, 1e4)])
def test_rbf_needs_no_gamma(lib, scale, offset):
    X, y = make_circles(1000, noise=0.04, factor=0.4, random_state=0)
    assert ari(y, coarse(2, 60, kernel="rbf").fit_predict(lib(X * scale + offset, "float32"))) == 1


def test_precomputed_works_in_cross_validation(moons):
    model, K = default(2, kernel="precomputed"), rbf_kernel(moons[0]).astype(np.float32)
    assert cross_val_score(model, K, moons[1], scoring="adjusted_rand_score", cv=3).min() > 0.98


def test_an_indefinite_kernel_warns_and_keeps_its_positive_part(blobs):
    X, y = blobs[0][:400], blobs[1][:400]
    spoiled = X @ X.T - 50 * np.outer(*[np.random.default_rng(0).normal(size=400)] * 2) / 10
    with pytest.warns(UserWarning, match="not positive semi-definite"):
        assert ari(y, default(4, kernel="precomputed").fit_predict(spoiled)) == 1
    for X_, kernel in ((pairwise_distances(X), "precomputed"), (X, "sigmoid")):
        with pytest.warns(UserWarning, match="not positive semi-definite"):
            assert np.isfinite(default(4, kernel=kernel).fit(X_).affinity_matrix_).all()


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (np.ones((5, 4)), {"kernel": "precomputed"}, "square"),
        (np.triu(np.ones((5, 5))), {"kernel": "precomputed"}, "not symmetric"),
        (np.eye(5), {"kernel": "precomputed", "metric": "cosine"}, "metric"),
        (np.eye(5), {"kernel": lambda a, b: 1.0}, r"shape \(5, 5\)"),
        (np.eye(5), {"kernel": "rbf", "kernel_params": {"degree": 2}}, "only gamma"),
        (np.eye(5), {"kernel": "rbf", "kernel_params": {"gamma": -1}}, "gamma"),
    ],
)
def test_refusals(X, options, message):
    with pytest.raises(ValueError, match=message):
        default(2, **options).fit(X)
