"""The promises of docs/method.md, as properties. Noise and streams have their own files."""

import numpy as np
import pytest
from helpers import ari, default, few, groups, seeds, themes
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_digits, make_blobs, make_circles
from sklearn.decomposition import PCA

from spectral_bridges._backends import to_host

DIGITS = load_digits()
metrics = st.sampled_from(["euclidean", "cosine"])


# A part set apart by a gap does not change how the rest is clustered.


@few
@given(seeds, st.integers(5, 300), metrics)
def test_an_off_topic_group_leaves_the_rest_alone(seed, size, metric):
    rng, (X, y) = np.random.default_rng(seed), groups([200] * 6, 64, 1.6)
    X = np.c_[X, np.zeros((1200, 8))]
    apart = 4 * np.eye(72)[70] + rng.normal(0, 0.03, (size, 72))
    alone = ari(y, default(metric=metric).fit_predict(X))
    labels = default(metric=metric).fit_predict(np.r_[X, apart])
    assert ari(y, labels[:1200]) > alone - 0.1 > 0.8
    assert len(set(labels[1200:]) - set(labels[:1200])) == 1


@few
@given(seeds, st.sampled_from([48, 192]), metrics)
def test_separate_parts_take_their_clusters_before_a_connected_one_is_split(seed, d, metric):
    X, y = groups([1500, 200, 30, 12, 6], d, 0.5, seed)
    X[y == 0] += 0.4 * groups([300] * 5, d, 0, seed + 1)[0]
    assert ari(y, default(5, metric=metric).fit_predict(X)) == 1


def test_a_few_strays_do_not_take_the_cluster_of_a_ring_that_others_tie_on():
    for seed in range(20):
        X, y = make_circles(800, noise=0.03, factor=0.3, random_state=seed)
        strays = np.random.default_rng(seed).uniform(-1.8, 1.8, (40, 2))
        assert ari(y, default(2).fit_predict(np.r_[X, strays])[:800]) > 0.95


def test_among_tiny_groups_single_rows_take_clusters_before_a_large_group_is_split():
    # Only 20 clusters are spare, since many a single row joins a cell of another group.
    sets = [groups([200] * 5 + [4] * 100 + [1] * 60, 64, 0.4, seed) for seed in range(4)]
    assert np.mean([ari(y, default(125, metric="cosine").fit_predict(X)) for X, y in sets]) > 0.97


# Near-copies are one piece of evidence, and copies are weight.


@few
@given(
    seeds,
    st.sampled_from([32, 128]),
    st.sampled_from([{"n_clusters": 6}, {"min_cluster_size": 60}]),
)
def test_bursts_are_not_the_clusters_that_were_asked_for(seed, d, options):
    rng, (X, y) = np.random.default_rng(seed), groups([50] * 6, d, 0.6, seed)
    shots = rng.integers(1, 12, len(y))
    X = np.repeat(X, shots, axis=0) + rng.normal(0, 0.04 / d**0.5, (shots.sum(), d))
    assert ari(np.repeat(y, shots), default(metric="cosine", **options).fit_predict(X)) > 0.95


@few
@given(seeds)
def test_overlapping_windows_are_not_the_clusters(seed):
    rng, speaker = np.random.default_rng(seed), np.repeat(np.arange(24) % 3, 70)
    frames = np.eye(3, 96)[speaker] + rng.normal(0, 0.18, (len(speaker), 96))
    windows = np.lib.stride_tricks.sliding_window_view(frames, 9, axis=0).mean(axis=2)
    assert ari(speaker[4:-4], default(3, metric="cosine").fit_predict(windows)) > 0.88


@few
@given(seeds, st.sampled_from([2, 24]), st.sampled_from(["auto", 4]))
def test_integer_weights_are_repeated_rows(seed, d, n_clusters):
    X = make_blobs(400, d, centers=4, cluster_std=2, random_state=seed)[0]
    counts = np.random.default_rng(seed).geometric(0.2, 400)
    weighted = default(n_clusters).fit_predict(X, sample_weight=counts)
    repeated = default(n_clusters).fit_predict(np.repeat(X, counts, axis=0))
    assert ari(np.repeat(weighted, counts), repeated) == 1


@few
@given(seeds, st.integers(2, 12), st.integers(40, 300), metrics)
def test_a_few_repeated_texts_are_a_cluster_each(seed, count, copies, metric):
    X, y = groups([copies] * count, 96, 0, seed)
    assert ari(y, default(metric=metric).fit_predict(X)) == 1


@pytest.mark.parametrize("n_clusters", ["auto", 5])
@pytest.mark.parametrize("length", [0, 1], ids=["empty documents", "boilerplate"])
def test_a_pile_can_be_a_cluster(lib, n_clusters, length):
    X, y = groups([200] * 4, 64, 0.7)
    pile = np.tile(length * groups([1], 64, 0, seed=1)[0], (200, 1))
    labels = default(n_clusters, metric="cosine").fit_predict(lib(np.r_[X, pile]))
    assert ari(np.r_[y, [4] * 200], labels) == 1


# A parameter means what it says, whatever the others are.


@few
@given(seeds, st.integers(2, 400), st.booleans(), st.sampled_from([2, 64]))
def test_no_cluster_is_smaller_than_asked(seed, size, noise, d):
    X = DIGITS.data[:1000] if d == 64 else PCA(2).fit_transform(DIGITS.data[:1000])
    labels = default(min_cluster_size=size, noise=noise, random_state=seed).fit_predict(X)
    assert np.bincount(labels[labels >= 0]).min() >= size


@few
@given(seeds, st.integers(20, 200), st.sampled_from([16, 128]))
def test_pairs_are_clusters_if_asked_for(seed, count, d):
    X, y = groups([2] * count, d, 0.05, seed)
    assert ari(y, default(min_cluster_size=2).fit_predict(X)) > 0.98


@pytest.mark.parametrize(("noise", "heaviest"), [(True, 1), (False, 1e6)])
def test_a_rare_group_survives_other_options(noise, heaviest):
    X, y = groups([80_000] * 2 + [5], 12, 0.2)
    weights = np.ones(len(y))
    weights[np.argmin(y)] = heaviest
    labels = default(noise=noise).fit_predict(X, sample_weight=weights)
    assert set(labels[y == 2]) == {2} == {labels.max()}


# The same question gets the same answer.


def test_more_quantizations_agree_better_between_seeds():
    X = make_blobs(3000, centers=8, cluster_std=1.6, random_state=0)[0]

    def agreement(n_init):
        fits = [default(8, n_init=n_init, random_state=s).fit_predict(X) for s in range(6)]
        return np.mean([ari(a, b) for i, a in enumerate(fits) for b in fits[:i]])

    assert agreement("auto") > agreement(1) + 0.02


# What comes out of a model is ordinary input.


@few
@given(seeds, st.integers(1, 5), st.sampled_from([128, 384]), st.sampled_from(["auto", 6]))
def test_loud_columns_hide_no_topics(seed, count, d, n_clusters):
    rng, (X, y) = np.random.default_rng(seed), groups([200] * 6, d, 1.0, seed)
    X[:, rng.choice(d, count, replace=False)] += rng.normal(30, 3, (1200, count))
    model = default(n_clusters, metric="cosine").fit(X)
    assert ari(y, model.labels_) > 0.95
    np.testing.assert_array_equal(model.predict(X), model.labels_)


@few
@given(seeds, metrics)
def test_a_few_wide_columns_may_be_the_signal(seed, metric):
    rng, y = np.random.default_rng(seed), np.arange(900) % 3
    X = rng.normal(size=(900, 100))
    X[:, :3] += 25 * np.eye(3)[y]
    assert ari(y, default(metric=metric).fit_predict(X)) == 1


def test_vague_rows_gather_in_no_cluster_of_their_own():
    """A row near the middle is near to all, but its direction still tells its topic."""
    X, y = groups([200] * 12, 96, 1.0)
    X[:600] *= 0.5
    assert ari(y, default(12).fit_predict(X)) > 0.97


def test_an_offset_of_all_rows_changes_nothing_under_the_cosine(lib):
    X, topic = themes(40, 64, 0.3)
    labels = default(20, metric="cosine").fit_predict(lib(X + 10))
    assert ari(topic, to_host(labels)) > 0.97
