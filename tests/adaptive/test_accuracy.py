"""The defaults, on data with known clusters."""

import numpy as np
import pytest
from helpers import ari
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs, make_circles, make_moons

from spectral_bridges import SpectralBridges


def _moons_in_50_dimensions():
    rng, (X, y) = np.random.default_rng(0), make_moons(2000, noise=0.05, random_state=0)
    return X @ np.linalg.qr(rng.normal(size=(50, 2)))[0].T + rng.normal(0, 0.02, (2000, 50)), y


def _long_stripes():
    rng, y = np.random.default_rng(0), np.arange(24_000) % 3
    return np.c_[rng.uniform(0, 30, len(y)), rng.normal(y, 0.03)], y


KNOWN = {
    "moons": lambda: make_moons(1000, noise=0.06, random_state=0),
    "circles": lambda: make_circles(1500, noise=0.04, factor=0.5, random_state=0),
    "moons in 50 dimensions": _moons_in_50_dimensions,
    "long stripes": _long_stripes,
    "blobs": lambda: make_blobs(1500, 8, centers=4, cluster_std=0.6, random_state=0),
    "uneven blobs": lambda: make_blobs([3000, 300, 60], 30, random_state=0),
    "wide blobs": lambda: make_blobs(3000, 384, centers=12, cluster_std=6, random_state=0),
    "30 rows": lambda: make_blobs(30, centers=[[0, 0], [20, 0], [0, 20]], random_state=0),
    "121 on a grid": lambda: make_blobs(
        6000, centers=10 * np.indices((11, 11)).reshape(2, -1).T, random_state=0
    ),
    "150 clusters": lambda: make_blobs(6000, 32, centers=150, random_state=0),
}


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize("given", [True, False], ids=["given", "auto"])
def test_known_clusters(name, given):
    X, y = KNOWN[name]()
    model = SpectralBridges(len(set(y)) if given else "auto", random_state=0).fit(X)
    assert model.n_clusters_ == len(set(y))
    assert ari(y, model.labels_) > 0.99


def test_digits_beat_k_means():
    X, y = load_digits(return_X_y=True)
    k_means = ari(y, KMeans(10, random_state=0).fit_predict(X))
    assert ari(y, SpectralBridges(10, random_state=0).fit_predict(X)) > k_means + 0.08
    assert ari(y, SpectralBridges(random_state=0).fit_predict(X)) > k_means


@pytest.mark.parametrize("d", [1, 2, 5, 50])
@pytest.mark.parametrize("n", [300, 3000])
@pytest.mark.parametrize("shape", ["normal", "uniform"])
def test_structureless_data_is_one_cluster(shape, n, d):
    X = getattr(np.random.default_rng(0), shape)(size=(n, d))
    assert SpectralBridges(random_state=0).fit(X).n_clusters_ == 1


@pytest.mark.parametrize(("n", "d"), [(30, 1), (100, 1), (400, 1), (40, 2), (50, 10), (60, 300)])
def test_one_gaussian_is_one_cluster_19_times_in_20(n, d):
    draws = np.random.default_rng(0).normal(size=(40, n, d))
    assert sum(SpectralBridges(random_state=0).fit(X).n_clusters_ > 1 for X in draws) <= 2


@pytest.mark.parametrize("size", [(500, 300), (1000, 768), (2000, 128)])
def test_noise_with_few_rows_a_dimension_is_one_cluster(size):
    X = np.random.default_rng(0).normal(size=size)
    assert SpectralBridges(random_state=0).fit(X).n_clusters_ == 1


def test_a_valley_across_a_narrow_direction_is_structure():
    y = np.arange(3000) % 2
    X = np.random.default_rng(0).normal(size=(3000, 10)) * [3, 3, 2, 2, 1, 1, 1, 1, 1, 1]
    X[:, [0, 5]] += y[:, None] * [5, 4]
    scores = [ari(y, SpectralBridges(random_state=seed).fit_predict(X)) for seed in range(5)]
    # About one seed in sixteen also divides one of the two Gaussians.
    assert sum(score > 0.8 for score in scores) >= 4


def test_overlapping_gaussians_are_counted():
    centers = 4.0 * np.indices((4, 4)).reshape(2, -1).T
    X, _ = make_blobs(20_000, centers=centers, random_state=0)
    best = np.linalg.norm(X[:, None] - centers, axis=2).argmin(axis=1)
    models = [SpectralBridges(random_state=seed).fit(X) for seed in range(5)]
    counts = [model.n_clusters_ for model in models]
    assert np.median(counts) == 16
    assert set(counts) <= {15, 16, 17}  # The valleys are shallow, so a seed may miss one.
    assert np.median([ari(best, model.labels_) for model in models]) > 0.87
    assert [model.recut(3).recut("auto").n_clusters_ for model in models] == counts


def test_thin_curves_under_wide_noise_stay_whole():
    X, y = make_moons(4000, random_state=0)
    X = np.c_[X, np.zeros((4000, 98))] + np.random.default_rng(0).normal(0, 0.03, (4000, 100))
    assert ari(y, SpectralBridges(random_state=0).fit_predict(X)) > 0.99


@pytest.mark.parametrize("d", [2, 16, 64])
def test_many_strays_take_no_cluster(d):
    X, y = make_blobs(4000, d, centers=5, cluster_std=0.3, random_state=3)
    strays = np.random.default_rng(0).uniform(X.min(0), X.max(0), (120, d))
    labels = SpectralBridges(5, random_state=0).fit_predict(np.r_[X, strays])
    assert ari(y, labels[:4000]) > 0.99


def test_candidates_come_best_first(blobs, method):
    model = SpectralBridges(method=method, random_state=0).fit(blobs[0])
    candidates, scores = model.n_clusters_candidates_, model.n_clusters_scores_
    assert candidates[0] == model.n_clusters_ == 4
    assert len(set(candidates)) == len(scores)
    assert (np.diff(scores) <= 0).all()
