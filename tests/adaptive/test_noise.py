"""Noise is what belongs to no cluster."""

import numpy as np
import pytest
from helpers import ari, default, few, groups, seeds
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_digits, make_blobs, make_moons
from sklearn.metrics import f1_score

from spectral_bridges._backends import to_host


def test_noise_is_flagged_in_fit_predict_and_recut(lib, method):
    X, y = make_moons(2000, noise=0.04, random_state=0)
    scattered = np.random.default_rng(0).uniform(-3, 4, (100, 2))
    X = lib(np.r_[X, scattered])
    model = default(2, noise=True, method=method).fit(X)
    labels = to_host(model.labels_)
    assert f1_score(np.arange(2100) >= 2000, labels < 0) > 0.8
    assert ari(y, labels[:2000]) > 0.97
    np.testing.assert_array_equal(to_host(model.predict(X)), labels)
    np.testing.assert_array_equal(to_host(model.recut(3).recut(2).labels_), labels)
    assert to_host(default(2, method=method).fit_predict(X)).min() == 0


def test_noise_among_embeddings_and_in_a_stream():
    X, _ = groups([300] * 5 + [1] * 30, 256, 0.6)
    strangers = groups([1] * 50, 256, 0.6, seed=1)[0]
    for model in (default(noise=True).fit(X), default(noise=True).partial_fit(X)):
        assert (model.labels_ < 0).sum() == 30
        assert (model.predict(strangers) == -1).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_small_loose_group_keeps_its_rows(seed):
    tight, y = groups([400] * 4, 128, 0.3, seed)
    loose = groups([25], 128, 0.8, seed + 1)[0]
    labels = default(noise=True, metric="cosine").fit_predict(np.r_[tight, loose])
    assert ari(np.r_[y, [4] * 25], labels) > 0.98
    assert np.mean(labels[-25:] < 0) < 0.1


def test_new_rows_are_noise_no_more_often_than_training_rows():
    rng = np.random.default_rng(0)
    y = rng.integers(4, size=6000)
    X = 6 * np.eye(4, 30)[y] + rng.normal(size=(6000, 30))
    model = default(noise=True).fit(X[:3000])
    seen, new = np.mean(model.labels_ < 0), np.mean(model.predict(X[3000:]) < 0)
    assert seen < 0.05
    assert new < seen + 0.01


@few
@given(seeds, st.sampled_from([2, 3, 10]), st.sampled_from([150, 500]))
def test_a_background_is_noise_and_neither_forms_nor_joins_clusters(seed, d, count):
    rng, y = np.random.default_rng(seed), np.arange(1600) % 4
    X = 7 * np.r_[np.eye(2, d), -np.eye(2, d)][y] + rng.normal(0, 0.5, (1600, d))
    model = default(noise=True).fit(np.r_[X, rng.uniform(-14, 14, (count, d))])
    kept = model.labels_[:1600] >= 0
    assert np.mean(model.labels_[1600:] < 0) > 0.8
    assert kept.mean() > 0.95
    assert ari(y[kept], model.labels_[:1600][kept]) == 1
    assert not model.probabilities_[model.labels_ < 0].any()


@few
@given(seeds, st.sampled_from([48, 256]), st.floats(0.7, 1.1))
def test_a_loose_topic_is_no_noise(seed, d, spread):
    tight, y = groups([300] * 4, d, 0.3, seed)
    loose = groups([300], d, spread, seed + 1)[0]
    labels = default(noise=True, metric="cosine").fit_predict(np.r_[tight, loose])
    assert np.mean(labels[1200:] < 0) < 0.1
    assert ari(np.r_[y, [4] * 300], labels) > 0.9


@few
@given(seeds)
def test_small_groups_survive_among_many_strangers(seed):
    X, y = groups([25] * 12 + [5] * 12 + [1] * 500, 160, 0.5, seed)
    labels = default(noise=True, metric="cosine").fit_predict(X)
    assert np.mean(labels[y >= 24] < 0) > 0.9
    assert ari(y[y < 24], labels[y < 24]) > 0.95


def test_a_sparse_shell_beyond_a_gap_is_a_cluster():
    rng = np.random.default_rng(0)
    shell = rng.normal(size=(400, 3))
    X = np.r_[rng.normal(size=(400, 3)), 15 * shell / np.linalg.norm(shell, axis=1)[:, None]]
    assert ari(np.arange(800) // 400, default(noise=True).fit_predict(X)) > 0.95


@pytest.mark.parametrize("d", [2, 16, 128])
def test_clean_rows_are_kept(d):
    X = make_blobs(3000, d, centers=5, random_state=0)[0]
    assert np.mean(default(noise=True).fit_predict(X) >= 0) > 0.97


def test_noise_can_be_switched_on_and_off_by_a_recut(lib):
    X = lib(np.r_[groups([300] * 3, 16, 0.2)[0], 5 * groups([1] * 10, 16, 0, seed=1)[0]])
    noisy = default(3).fit(X).set_params(noise=True).recut(3)
    assert (to_host(noisy.labels_)[900:] == -1).all()
    np.testing.assert_array_equal(to_host(noisy.predict(X)), to_host(noisy.labels_))
    assert to_host(noisy.set_params(noise=False).recut(3).labels_).min() == 0


def test_one_off_rows_are_noise_even_if_they_are_most_rows():
    X, y = groups([30] * 20 + [1] * 2400, 128, 0.5)
    labels = default(metric="cosine", noise=True).fit_predict(X)
    assert np.mean(labels[y >= 20] == -1) > 0.8
    assert ari(y[y < 20], labels[y < 20]) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_background_is_flagged_close_to_the_edge_of_an_even_shape(seed):
    rng = np.random.default_rng(seed)
    bars = rng.uniform([0, 0], [10, 1], (4000, 2)) + np.outer(np.arange(4000) % 4, [0, 3])
    between = rng.uniform([0, 1.08], [10, 2.92], (330, 2)) + np.outer(np.arange(330) % 3, [0, 3])
    flagged = default(noise=True).fit_predict(np.r_[bars, between]) < 0
    assert f1_score(np.arange(4330) >= 4000, flagged) > 0.9


def test_two_seeds_flag_mostly_the_same_rows():
    X = load_digits().data
    a, b = (default(noise=True, random_state=seed).fit_predict(X) < 0 for seed in (0, 1))
    assert (a & b).sum() > 0.6 * (a | b).sum() > 0
