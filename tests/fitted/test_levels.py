"""The level that a range, a least size or a layer takes from the tree."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import ari, default, groups, nests, themes
from sklearn.datasets import load_digits, make_circles

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host

DIGITS = load_digits().data
GAUSSIAN = np.random.default_rng(0).normal(size=(1500, 10))


@pytest.mark.parametrize("options", [{"n_clusters": (2, 15)}, {"min_cluster_size": 200}])
def test_a_range_or_a_least_size_finds_the_themes(options):
    X, topic = themes(100, 40, 0.4)
    assert ari(topic // 5, default(**options).fit_predict(X)) == 1


def test_a_range_of_one_value_is_that_value():
    np.testing.assert_array_equal(*(default(k).fit_predict(DIGITS) for k in ((5, 5), 5)))


@pytest.mark.parametrize("low", [14, 22])
def test_a_range_respects_the_least_size_or_raises(low):
    sizes = np.bincount(default((low, 30), min_cluster_size=50).fit_predict(DIGITS))
    assert low <= len(sizes) <= 30
    assert sizes.min() >= 50
    with pytest.raises(ValueError, match="cannot both hold"):
        default((20, 30), min_cluster_size=100).fit(DIGITS)


def test_a_cluster_without_parts_is_split_modestly():
    assert default().fit(GAUSSIAN).split(0).n_clusters_ in (2, 3)


def test_stability_is_that_of_the_clusters_at_hand():
    whole = default().fit(GAUSSIAN)
    assert whole.recut(3).cluster_stability_.max() < 0.7
    assert whole.split(0, 3).cluster_stability_.max() < 0.7
    assert default(2).fit(groups([200] * 4, 20, 0.4)[0]).recut(4).cluster_stability_.min() > 0.95
    assert np.isnan(default(n_init=1).fit(GAUSSIAN).n_clusters_scores_).all()


@pytest.mark.parametrize("noise", [False, True])
def test_layers_nest_and_hold_both_real_levels(lib, noise, tmp_path):
    X, topic = themes(60, 40, 0.4)
    model = default(noise=noise).fit(lib(X))
    assert {type(layer) for layer in model.cluster_layers_} == {type(model.labels_)}
    layers = [to_host(layer) for layer in model.cluster_layers_]
    counts = [int(layer.max()) + 1 for layer in layers]
    assert 2 <= len(layers) <= 6
    assert counts == sorted(set(to_host(model.n_clusters_candidates_).tolist()), reverse=True)
    assert all(nests(fine, broad) for fine, broad in pairwise(layers))
    assert any(np.array_equal(layer, to_host(model.labels_)) for layer in layers)
    for truth in (topic, topic // 5):
        assert max(ari(truth, layer) for layer in layers) > 0.97
    model.save(tmp_path / "model.npz")
    loaded = SpectralBridges.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(loaded.cluster_layers_, layers)


def test_the_papers_method_counts_clear_clusters(moons, blobs):
    for X, y in (moons, blobs, make_circles(1000, noise=0.04, factor=0.5, random_state=0)):
        assert ari(y, default(method="paper").fit_predict(X)) > 0.99


def test_the_least_size_holds_under_the_papers_method():
    labels = default(method="paper", min_cluster_size=150).fit_predict(DIGITS)
    assert labels.max() >= 3
    assert np.bincount(labels).min() >= 150


def test_a_few_dozen_rows_show_their_groups():
    X, y = groups([10] * 4, 100, 1.0)
    assert ari(y, default(metric="cosine").fit_predict(X)) > 0.9


@pytest.mark.parametrize("shape", [(30, 2), (50, 10), (40, 300), (150, 50)])
def test_a_small_gaussian_is_one_cluster(shape):
    rows = (np.random.default_rng(seed).normal(size=shape) for seed in range(20))
    assert sum(default().fit(X).n_clusters_ == 1 for X in rows) >= 19


@pytest.mark.parametrize("sizes", [(2, 2), (3, 2), (2, 4, 2), (2, 2, 2, 4)])
@pytest.mark.parametrize("d", [1, 100])
def test_pairs_are_clusters_if_k_leaves_no_room_for_more(sizes, d):
    y = np.repeat(np.arange(len(sizes)), sizes)
    X = 9.0 * y[:, None] + np.random.default_rng(0).normal(0, 0.1, (len(y), d))
    assert ari(y, default(len(sizes)).fit_predict(X)) == 1
