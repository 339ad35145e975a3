"""Limits on the size of a cluster, and the promises that hold at any size."""

import warnings

import numpy as np
import pytest
from helpers import ari, default, few, groups, nests, reloaded, seeds, themes
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_digits, make_blobs

from spectral_bridges._backends import to_host

DIGITS = load_digits()


def sizes(labels, weights=None):
    labels = to_host(labels)
    return np.bincount(labels[labels >= 0], None if weights is None else weights[labels >= 0])


@pytest.fixture(autouse=True)
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


def test_a_given_k_honours_the_least_size(lib, method):
    X, _ = groups([400] * 3 + [6] * 2, 16, 0.5)
    found = sizes(default(5, method=method, min_cluster_size=130).fit_predict(lib(X)))
    assert len(found) == 5
    assert found.min() >= 130


def test_k_wins_over_either_limit_with_a_warning(method):
    for limit in ({"min_cluster_size": 900}, {"max_cluster_size": 100}):
        with pytest.warns(UserWarning, match=f"{next(iter(limit))}=.*n_clusters=10 comes first"):
            assert len(sizes(default(10, method=method, **limit).fit_predict(DIGITS.data))) == 10


@few
@given(seeds, st.integers(60, 400), st.sampled_from(["adaptive", "paper"]), st.booleans())
def test_no_cluster_exceeds_the_largest_size(seed, most, method, weighted):
    X, y = groups([500, 300, 40], 12, 0.4, seed)
    weights = np.random.default_rng(seed).uniform(0.5, 1.5, len(y)) if weighted else None
    model = default(method=method, max_cluster_size=most, random_state=seed)
    labels = model.fit_predict(X, sample_weight=weights)
    assert sizes(labels, weights).max() <= most * (1 + 1e-5)
    assert nests(labels, y)
    assert len(set(labels[y == 2])) == 1


def test_equal_rows_cannot_be_parted():
    X = np.r_[make_blobs(200, 4, random_state=0)[0], np.full((300, 4), 50)]
    with pytest.warns(UserWarning, match="equal rows"):
        labels = default(max_cluster_size=100).fit_predict(X)
    assert sizes(labels)[0] == 300
    assert sizes(labels)[1] <= 100


def test_recut_respects_a_changed_limit(tmp_path):
    model = reloaded(default().fit(DIGITS.data), tmp_path).set_params(max_cluster_size=90)
    assert sizes(model.recut("auto").labels_).max() <= 90


def test_a_large_k_makes_few_slivers_and_keeps_a_rare_group():
    X, y = groups([1500] * 4 + [5], 48, 0.7)
    labels = default(60).fit_predict(X)
    assert np.mean(sizes(labels) < len(X) / 60 / 10) <= 0.15
    assert ari(y == 4, labels == labels[y == 4][0]) == 1


def test_max_samples_sets_the_rows_and_keeps_the_runs():
    X, y = groups([10_000] * 4, 8, 0.3)
    small, usual, whole = (default(4, max_samples=n).fit(X) for n in (2000, "auto", len(X)))
    assert small.n_nodes_ < 2000 < usual.n_nodes_ < whole.n_nodes_ / 1.4
    assert whole.n_init_ == usual.n_init_ > 1
    assert min(ari(y, model.labels_) for model in (small, usual, whole)) > 0.99


@few
@given(
    seeds, st.sampled_from(["auto", 7, 40]), st.booleans(), st.sampled_from(["adaptive", "paper"])
)
def test_sizes_fall_and_no_cluster_is_empty(seed, k, noise, method):
    X = np.random.default_rng(seed).permutation(DIGITS.data)[:400]
    model = default(k, noise=noise, method=method, random_state=seed).fit(X)
    for cut in (model, model.recut(25)):
        found = sizes(cut.labels_)
        assert len(found) == cut.n_clusters_
        assert found.min() > 0
        assert (np.diff(found) <= 0).all()


def test_many_equal_rows_are_no_noise(method):
    X = np.repeat(np.random.default_rng(0).normal(size=(5, 16)), 100, axis=0)
    assert default(noise=True, method=method).fit_predict(X).min() >= 0


@pytest.mark.parametrize("seed", range(4))
def test_rows_at_equal_distances_give_cells_enough_for_k(seed):
    X = np.eye(100, dtype=int)[np.random.default_rng(seed).integers(100, size=100)]
    X[0, 0] = -9999
    assert len(sizes(default(12, random_state=seed).fit_predict(X))) == 12


@pytest.mark.parametrize("k", [2, 50])
def test_a_given_k_does_not_hide_the_automatic_level(k, tmp_path):
    X, _ = themes(60, 32, 0.3)
    model = reloaded(default(k).fit(X), tmp_path)
    assert ari(default().fit_predict(X), model.recut("auto").labels_) > 0.95


def test_every_clear_level_is_a_layer():
    rng, fine = np.random.default_rng(0), np.repeat(np.arange(90), 25)
    levels = (fine // 30, fine // 6, fine)
    X = sum(s * rng.normal(size=(90, 96))[y] for s, y in zip((1, 0.7, 0.5), levels, strict=True))
    layers = default().fit(X + 0.35 * rng.normal(size=X.shape)).cluster_layers_
    assert [max(ari(y, layer) for layer in layers) for y in levels] == [1, 1, 1]
    assert all(map(nests, layers, layers[1:]))


def test_the_finest_layer_has_clusters_of_a_few_dozen_rows():
    X, _ = groups([3000] * 2, 32, 1.0)
    assert 15 < np.mean(sizes(default().fit(X).cluster_layers_[0])) < 50
