"""The public stages, against literal readings of the paper."""

import numpy as np
import pytest
from helpers import ari, literal_affinity, nearest
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.cluster import KMeans

from spectral_bridges import (
    SpectralBridges,
    bridge_affinity,
    inertia_curve,
    propagate,
    quantize,
    spectral_cut,
)
from spectral_bridges._backends import in_float64, select_backend, to_host
from spectral_bridges._paper.partition import _cut_tree, _ward_tree


@pytest.mark.parametrize("p", [0.5, 1, 2, 3.5, 30])
def test_affinity_is_the_papers_definition(lib, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5))
    centers = np.concatenate([rng.normal(size=(9, 5)), [[50.0] * 5, [-60.0] * 5]])  # Two are empty.
    affinity = to_host(bridge_affinity(lib(X, "float64"), lib(centers), p=p))
    np.testing.assert_allclose(affinity, literal_affinity(X, centers, p), rtol=0, atol=1e-8)


def test_affinity_by_hand(lib):
    # Of four rows, two project 0.25 and 0.4 of the way; two lie behind their centres.
    X, centers = [[1.0, 7.0], [-3.0, 0.0], [2.4, -1.0], [9.0, 0.0]], [[0.0, 0.0], [4.0, 0.0]]
    expected = np.sqrt((0.25**2 + 0.4**2) / 4)
    np.testing.assert_allclose(
        to_host(bridge_affinity(lib(X), centers)), [[0, expected], [expected, 0]], atol=1e-6
    )


def test_equal_centres_have_no_bridge(lib):
    X = np.random.default_rng(0).normal(size=(50, 2))
    affinity = to_host(bridge_affinity(lib(X), lib([[0.3, 0.1], [0.3, 0.1], [1.0, 1.0]])))
    assert affinity[0, 1] == 0
    assert 0 < affinity[0, 2] < 0.5


def test_cosine_affinity_is_that_of_unit_rows():
    X = np.random.default_rng(0).normal(size=(200, 4))
    centers = quantize(X, 8, metric="cosine", random_state=0)
    expected = literal_affinity(X / np.linalg.norm(X, axis=1, keepdims=True), centers)
    np.testing.assert_allclose(bridge_affinity(X, centers, metric="cosine"), expected, atol=1e-8)


def test_the_four_steps_compose(lib, moons, method):
    X = lib(moons[0])
    centers = quantize(X, 30, method=method, random_state=0)
    node_labels = spectral_cut(bridge_affinity(X, centers), 2)
    labels = propagate(X, centers, node_labels)
    assert ari(moons[1], labels) == 1
    assert {type(x) for x in (centers, node_labels, labels)} == {type(X)}


def test_paper_method_is_algorithm_1(moons):
    X = moons[0]
    model = SpectralBridges(3, 25, method="paper", max_iter=300, tol=0, random_state=0).fit(X)
    cells = nearest(X, model.node_centers_)
    means = [X[cells == k].mean(axis=0) for k in range(25)]
    np.testing.assert_allclose(model.node_centers_, means, atol=1e-12)
    assert model.inertia_ == pytest.approx(((X - model.node_centers_[cells]) ** 2).sum())

    a = literal_affinity(X, model.node_centers_)
    np.testing.assert_allclose(model.affinity_matrix_, a, atol=1e-8)
    low, high = np.quantile(a, [0.1, 0.9])
    weights = np.exp(np.log(1e4) / (high - low) * a) * (1 - np.eye(25))
    roots = np.sqrt(weights.sum(axis=1))
    values, vectors = np.linalg.eigh(np.eye(25) - weights / roots / roots[:, None])
    np.testing.assert_allclose(model.eigenvalues_, values, atol=1e-9)
    assert model.eigengap_ == pytest.approx((values[3] - values[2]) / values[3])
    points = vectors[:, :3] / np.linalg.norm(vectors[:, :3], axis=1, keepdims=True)
    assert ari(KMeans(3, n_init=20, random_state=0).fit_predict(points), model.node_labels_) == 1
    np.testing.assert_array_equal(model.labels_, model.node_labels_[cells])


def test_quantizer_is_as_good_as_scikit_learns(method):
    X = np.random.default_rng(0).normal(size=(12000, 4))
    centers = quantize(X, 40, method=method, random_state=0)
    inertia = ((X - centers[nearest(X, centers)]) ** 2).sum()
    assert inertia < 1.07 * KMeans(40, random_state=0).fit(X).inertia_


@pytest.mark.parametrize(("n", "d"), [(30_000, 3), (12_000, 150)])
def test_the_papers_cells_are_within_two_percent_of_scikit_learns(n, d):
    """These are trained on a sample, and the wide ones in principal components."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, d))[rng.integers(30, size=n)] + rng.normal(size=(n, d))
    X = (X / np.arange(1, d + 1) ** 0.5).astype("f")
    model = SpectralBridges(3, 60, method="paper", random_state=0).fit(X)
    assert model.inertia_ < 1.02 * KMeans(60, random_state=0).fit(X).inertia_


@pytest.mark.parametrize("max_iter", [1, 2, 7, 30])
def test_max_iter_counts_every_iteration_and_tol_ends_them_early(max_iter):
    X = np.random.default_rng(0).normal(size=(9000, 100)).astype("f")
    model = SpectralBridges(2, 20, method="paper", max_iter=max_iter, tol=0, random_state=0)
    assert model.fit(X).n_iter_ == max_iter
    assert model.set_params(tol=1e9).fit(X).n_iter_ == min(max_iter, 2)


def test_rare_distinct_rows_get_seeds_when_the_common_ones_run_out():
    X = np.zeros((50_000, 2))
    X[[7, 20_000, 41_000]] = [[1, 0], [0, 2], [3, 3]]
    centers = quantize(X, 4, method="paper", random_state=0)
    assert sorted(centers.tolist()) == [[0, 0], [0, 2], [1, 0], [3, 3]]


def test_wide_data_keeps_its_full_centres():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(3, 300))
    centers = quantize(
        np.repeat(truth, 400, axis=0) + rng.normal(0, 0.1, (1200, 300)), 3, random_state=0
    )
    np.testing.assert_allclose(centers[nearest(truth, centers)], truth, atol=0.03)


@pytest.mark.parametrize("count", [2, 5, 17])
def test_parallel_ward_is_scipys(count):
    points = np.random.default_rng(count).normal(size=(90, 4))
    backend = in_float64(select_backend(points))
    ours = _cut_tree(backend, *_ward_tree(backend, points, np.ones(90)), count)
    assert ari(fcluster(linkage(points, "ward"), count, "maxclust"), ours) == 1


def test_inertia_curve(lib, blobs):
    X, y = blobs
    curve = to_host(inertia_curve(lib(X), [1, 4, 30], random_state=0))
    within = sum(((X[y == k] - X[y == k].mean(axis=0)) ** 2).sum() for k in range(4))
    np.testing.assert_allclose(curve[:2], [((X - X.mean(axis=0)) ** 2).sum(), within], rtol=1e-3)
    assert curve[2] < curve[1]


def test_equal_affinities_are_no_solver_error(lib):
    for level in (0.0, 0.2):
        labels = to_host(spectral_cut(lib(level * (1 - np.eye(12))), 3))
        assert set(labels) == {0, 1, 2}


@pytest.mark.parametrize("n_clusters", [3, 12])
@pytest.mark.parametrize("solver", ["dense", "partial", "iterative"])
def test_disconnected_groups_stay_whole(lib, n_clusters, solver):
    groups = np.repeat(np.arange(12), 5)
    links = np.random.default_rng(0).uniform(0.07, 0.1, (60, 60))
    affinity = (links + links.T) * (groups[:, None] == groups) * (1 - np.eye(60))
    labels = to_host(spectral_cut(lib(affinity), n_clusters, eigen_solver=solver))
    assert len(set(zip(groups, labels, strict=True))) == 12
    assert len(set(labels)) == n_clusters
