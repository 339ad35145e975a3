"""The tree, its levels, and what is read off a fit."""

import numpy as np
import pytest
from helpers import ari, default, groups, themes
from scipy.cluster.hierarchy import dendrogram, fcluster, is_monotonic, is_valid_linkage
from sklearn.datasets import load_digits, make_blobs

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host
from spectral_bridges._fitted import attributes

DIGITS = load_digits().data


@pytest.mark.parametrize("n_clusters", [1, 3, 10, 60, "auto"])
@pytest.mark.parametrize("d", [2, 64])
def test_the_linkage_is_scipys_and_agrees_with_the_cells(method, n_clusters, d):
    model = default(n_clusters, method=method).fit(
        DIGITS[:700, 20:]
        if d > 2
        else DIGITS[:700, 20:22] + np.random.default_rng(0).random((700, 2))
    )
    tree = model.linkage_matrix_
    assert is_valid_linkage(tree, throw=True)
    assert is_monotonic(tree)
    assert tree[-1, 3] == len(dendrogram(tree, no_plot=True)["leaves"]) == model.n_nodes_
    assert ari(fcluster(tree, model.n_clusters_, "maxclust"), model.node_labels_) == 1


@pytest.mark.parametrize(("rows", "noise"), [(15, 0.2), (100, 0.3), (150, 0.7)])
def test_themes_and_topics_are_both_offered(rows, noise):
    X, topic = themes(rows, 64, noise)
    model = default().fit(X)
    assert {4, 20} <= set(model.n_clusters_candidates_[:3])
    assert ari(topic // 5, model.recut(4).labels_) == 1
    assert ari(topic, model.recut(20).labels_) > 0.97


def test_min_cluster_size_steers_by_weight():
    X, topic = themes(60, 64, 0.3)
    fine = default(min_cluster_size=20).fit(X)
    assert ari(topic, fine.labels_) == 1
    assert ari(topic // 5, default(min_cluster_size=200).fit_predict(X)) == 1
    assert ari(topic, default(min_cluster_size=200).fit_predict(X, sample_weight=10)) == 1
    assert ari(topic // 5, fine.set_params(min_cluster_size=200).recut("auto").labels_) == 1
    assert default(min_cluster_size=700).fit(X).n_clusters_ == 1


def test_smaller_sizes_give_finer_clusters():
    models = [default(min_cluster_size=size).fit(DIGITS) for size in (5, 60, 300)]
    assert models[0].n_clusters_ > models[1].n_clusters_ > models[2].n_clusters_
    assert np.bincount(models[2].labels_).min() > 250


def test_centres_and_probabilities_follow_their_definitions(lib, method):
    X, weights = lib(DIGITS[:600]), np.random.default_rng(0).uniform(0.5, 2, 600)
    model = default(6, method=method).fit(X, sample_weight=weights)
    labels = to_host(model.labels_)
    means = [np.average(DIGITS[:600][labels == k], 0, weights[labels == k]) for k in range(6)]
    np.testing.assert_allclose(to_host(model.cluster_centers_), means, atol=1e-3)
    for one in (model, model.recut(9)):
        largest = to_host(one.predict_proba(X)).max(axis=1)
        np.testing.assert_allclose(to_host(one.probabilities_), largest, atol=1e-6)
    results = (
        model.cluster_centers_,
        model.probabilities_,
        model.linkage_matrix_,
        model.exemplars(X),
    )
    assert {type(result) for result in results} == {type(X)}


def test_centres_after_a_recut_and_a_stream(blobs):
    X, y = blobs
    for model in (default(2).fit(X).recut(4), default(4).partial_fit(X)):
        means = [X[model.labels_ == k].mean(axis=0) for k in range(4)]
        np.testing.assert_allclose(model.cluster_centers_, means, atol=0.05)
        assert ari(y, model.labels_) == 1


def test_exemplars_are_central_and_padded(lib):
    X, y = make_blobs([300, 200, 3], centers=40 * np.eye(3, 6), random_state=0)
    rows = to_host(default(3).fit(lib(X)).exemplars(lib(X), n=5))
    assert (rows[2, 3:] == -1).all()
    assert set(rows[2, :3]) == set(np.flatnonzero(y == 2))
    distances = np.linalg.norm(X - 40 * np.eye(3, 6)[y], axis=1)
    for k in range(2):
        assert (y[rows[k]] == k).all()
        assert len(set(rows[k])) == 5
        assert distances[rows[k]].mean() < np.quantile(distances[y == k], 0.3)


@pytest.mark.parametrize(("n", "is_batched"), [(600, False), (15_000, True)])
def test_the_batched_product_is_reported_where_cells_are_many(n, is_batched):
    model = default(metric="cosine", n_init=1).fit(groups([n // 3] * 3, 16, 0.5)[0])
    assert model.backend_["matmul"].startswith("batched") == is_batched


def test_thousands_of_clusters_hide_no_dense_array(tmp_path, monkeypatch):
    X, y = groups([8] * 2000, 64, 0.5)
    model = default(metric="cosine").fit(X)
    assert ari(y, model.labels_) > 0.99
    model.save(tmp_path / "model.npz")
    assert (tmp_path / "model.npz").stat().st_size < 2 * model.n_nodes_ * 2000
    loaded = SpectralBridges.load(tmp_path / "model.npz")
    assert np.mean(loaded.predict(X) == model.labels_) > 0.999
    assert ari(y, loaded.recut(2000).labels_) > 0.99
    monkeypatch.setattr(attributes, "MAX_DENSE_NODES", 1000)
    with pytest.raises(ValueError, match="limited to 1,000 cells"):
        _ = model.affinity_matrix_
