"""Inputs that go wrong without one of the special rules; docs/internals/rules.md says which."""

import numpy as np
import pytest
from helpers import ari, default, groups
from sklearn.datasets import make_blobs, make_circles
from sklearn.preprocessing import normalize


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_given_number_of_cells_covers_a_duplicated_row():
    X = groups([300] * 3, 8, 0.2)[0]
    assert default(n_nodes=30).fit(np.r_[X, np.tile(5 * X[:1], (2000, 1))]).n_nodes_ == 30


def test_far_rows_are_no_noise_if_every_row_has_many_copies(rng):
    X = np.r_[groups([50] * 4, 16, 0.2)[0], 3 * rng.normal(size=(3, 16))]
    assert default(noise=True).fit_predict(np.repeat(X, 100, axis=0)).min() == 0


def test_a_duplicated_row_makes_up_a_given_k():
    X = np.repeat(np.arange(10.0), [1000] + [1] * 9)[:, None]
    assert default(10).fit(X).n_clusters_ == 10


def test_one_hot_rows_give_any_k():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        d = rng.integers(10, 200)
        X = np.eye(d, dtype=int)[rng.integers(d, size=rng.integers(50, 400))]
        X[0] = -9999
        k = rng.integers(2, min(len(np.unique(X, axis=0)), 40))
        assert default(k, random_state=seed).fit(X).n_clusters_ == k


def test_cells_are_small_enough_for_a_tiny_largest_size(rng):
    labels = default(max_cluster_size=5).fit_predict(rng.normal(size=(2000, 16)))
    assert np.bincount(labels).max() <= 5


def test_wide_columns_are_not_scaled_down_beside_plain_noise(rng):
    y, X = rng.integers(6, size=1500), rng.normal(size=(1500, 200))
    X[:, :4] += 16 * normalize(rng.normal(size=(6, 4)))[y]
    assert ari(y, default(6, metric="cosine").fit_predict(X)) > 0.97


def test_a_tight_group_in_the_middle_stays_whole(rng):
    X, y = groups([200] * 12, 96, 1.0)
    X = np.r_[X, X.mean(axis=0) + 0.02 * rng.normal(size=(200, 96))]
    assert ari(np.r_[y, [12] * 200], default(13).fit_predict(X)) > 0.98


def test_a_given_k_finds_many_faint_groups_of_ten():
    X, y = groups([10] * 1500, 512, 1.5)
    assert ari(y, default(1500, metric="cosine").fit_predict(X)) > 0.95


def test_broad_topics_are_found_where_some_rows_have_near_copies(rng):
    X, y = groups([150] * 8, 64, 1.6)
    copies = np.where(rng.random(len(y)) < 0.3, 6, 1)
    X, y = np.repeat(X, copies, axis=0), np.repeat(y, copies)
    assert ari(y, default(8).fit_predict(X + 0.1 * X.std() * rng.normal(size=X.shape))) > 0.7


def test_a_far_larger_group_does_not_hide_small_topics():
    X, y = groups([40] * 60, 64, 1.2)
    middle, offsets = (
        np.random.default_rng(s).normal(size=n) for s, n in ((1, 64), (2, (6000, 64)))
    )
    labels = default().fit_predict(np.r_[X, X.std() * (3 * middle + offsets / 2)])
    assert ari(y, labels[: len(y)]) > 0.9


def test_far_groups_do_not_hide_touching_ones(rng):
    X, y = make_blobs(1350, centers=list(np.ndindex(3, 3)), cluster_std=0.25, random_state=0)
    far = make_blobs(600, centers=rng.uniform(10, 60, (6, 2)), cluster_std=0.25, random_state=0)[0]
    assert ari(y, default().fit_predict(np.r_[X, far])[: len(y)]) > 0.75


def test_noisy_rings_are_not_cut_across():
    X, y = make_circles(1500, noise=0.09, factor=0.55, random_state=0)
    assert ari(y, default(2).fit_predict(X)) > 0.9


def test_unrelated_rows_are_noise_beside_topics_of_uneven_spread(rng):
    X, y = groups([300] * 8, 64, 1.0)
    centers = normalize([X[y == k].mean(axis=0) for k in range(8)])[y]
    X = centers + (X - centers) * rng.uniform(0.6, 1.44, (len(y), 1))
    labels = default(noise=True, metric="cosine").fit(X).predict(rng.normal(size=(300, 64)))
    assert np.mean(labels < 0) > 0.6


def test_a_background_is_noise_wherever_the_dense_rows_lie_in_it(rng):
    background, dense = rng.random((300, 2)) * [30, 10], rng.normal([2, 5], 0.2, (2000, 2))
    labels = default(noise=True).fit_predict(np.r_[background, dense])
    assert np.mean(labels[:300] < 0) > 0.9
    assert np.mean(labels[300:] < 0) < 0.05


def test_a_skewed_blob_in_the_plane_is_one_cluster(rng):
    counts = [default().fit(rng.lognormal(size=(300, 2))).n_clusters_ for _ in range(10)]
    assert counts.count(1) >= 9
