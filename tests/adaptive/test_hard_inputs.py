"""Copies, grids, gaps, tiny and rare groups, strays, wide data and thin shapes."""

import numpy as np
import pytest
from helpers import ari, default, few, groups, seeds
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_digits, make_blobs, make_moons

from spectral_bridges._backends import to_host


def fitted(lib, X, n_clusters="auto", sample_weight=None, **options):
    model = default(n_clusters, **options).fit(lib(X), sample_weight=sample_weight)
    return to_host(model.labels_)


def spirals(arms, rows, turns):
    arm = np.repeat(np.arange(arms), rows)
    radius = np.tile(np.linspace(0.04, 1, rows) ** 0.5, arms)
    points = radius * np.exp(2j * np.pi * (turns * radius + arm / arms))
    noise = np.random.default_rng(1).normal(0, 0.004, (len(arm), 2))
    return np.c_[points.real, points.imag] + noise, arm


@pytest.mark.parametrize("copies", [30, 3000])
def test_a_pile_leaves_the_others_alone(lib, copies):
    X, y = groups([150] * 5, 48, 1.2)
    pile = np.tile(groups([1], 48, 0, seed=1)[0], (copies, 1))
    for n_clusters in ("auto", 5):
        labels = fitted(lib, np.r_[X, pile], n_clusters, metric="cosine")
        assert ari(y, labels[:750]) > 0.97
        assert len(set(labels[750:])) == 1


def test_repeating_all_rows_changes_nothing(lib):
    X = load_digits().data[:400]
    assert ari(np.tile(fitted(lib, X), 7), fitted(lib, np.tile(X, (7, 1)))) == 1


@few
@given(seeds, st.integers(2, 9), st.sampled_from([1, 2, 3, 20]), st.sampled_from(["auto", 4]))
def test_repeating_and_shuffling_rows_changes_nothing(seed, times, d, n_clusters):
    rng = np.random.default_rng(seed)
    X = make_blobs(250, d, centers=3, cluster_std=2, random_state=seed)[0]
    rows = rng.permutation(np.tile(np.arange(250), times))
    once = default(n_clusters).fit_predict(X)
    assert ari(once[rows], default(n_clusters).fit_predict(X[rows])) == 1


@pytest.mark.parametrize(
    ("n", "deviations"), [(2000, [5]), (500, [1]), (20_000, [15]), (3000, [3, 3]), (3000, [2, 6])]
)
def test_a_grid_is_not_structure(lib, n, deviations):
    X = np.round(np.random.default_rng(n).normal(40, deviations, (n, len(deviations))))
    assert not fitted(lib, X).any()


@pytest.mark.parametrize("d", [1, 2])
def test_groups_on_a_grid_are_found(lib, d):
    y = np.arange(4000) % 2
    X = np.round(np.random.default_rng(0).normal(30, 4, (4000, d)) + 22 * y[:, None] * np.eye(1, d))
    # Distances on a grid tie, and backends break ties otherwise. The best border scores 0.99.
    assert ari(y, fitted(lib, X)) > 0.94


@pytest.mark.parametrize("seed", range(4))
def test_borders_do_not_follow_the_lines_of_a_coarse_grid(seed):
    y = np.arange(4000) % 2
    X = np.round(np.random.default_rng(seed).normal(30, 1.5, (4000, 3)) + np.outer(y, [8, 0, 0]))
    assert np.mean([ari(y, default(random_state=s).fit_predict(X)) for s in range(6)]) > 0.95


@pytest.mark.parametrize("d", [1, 2, 30])
@pytest.mark.parametrize("sizes", [[40] * 6, [200, 30, 60, 25, 90, 50]])
def test_nearer_groups_join_first(lib, d, sizes):
    venue = np.repeat(np.arange(6), sizes)
    X = np.array([0, 1, 2, 100, 101, 102.0])[venue, None] * np.eye(1, d)
    X += np.random.default_rng(0).normal(0, 0.01, X.shape)
    assert ari(venue // 3, fitted(lib, X, 2)) == 1


@pytest.mark.parametrize("n_clusters", [3, "auto"])
def test_noise_dimensions_hide_nothing(lib, n_clusters):
    rng, y = np.random.default_rng(0), np.arange(150) % 3
    X = rng.normal(size=(150, 4000)) + 0.25 * rng.normal(size=(3, 4000))[y]
    assert ari(y, fitted(lib, X, n_clusters)) == 1


@pytest.mark.parametrize(("sizes", "d"), [([4] * 50, 128), ([3] * 2, 64), ([5] * 4, 256)])
def test_tiny_groups(lib, sizes, d):
    X, y = groups(sizes, d, 0.45)
    assert ari(y, fitted(lib, X, metric="cosine")) == 1


@few
@given(seeds, st.lists(st.integers(3, 12), min_size=2, max_size=30), st.sampled_from([2, 3, 64]))
def test_any_clearly_separate_groups_are_found(seed, sizes, d):
    rng, y = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    centers = rng.normal(size=(len(sizes), d)) * (d > 3)
    centers[:, :2] += np.c_[np.divmod(np.arange(len(sizes)), 6)] * (d <= 3)
    X = centers[y] + rng.normal(0, 0.01 if d <= 3 else 0.3, (len(y), d))
    assert ari(y, default().fit_predict(X)) == ari(y, default(len(sizes)).fit_predict(X)) == 1


@pytest.mark.parametrize("count", [2, 3])
def test_triples(lib, method, count):
    y = np.repeat(np.arange(count), 3)
    X = 15.0 * np.eye(3)[y, :2] + np.tile([[0, 0], [0, 1], [1, 0]], (count, 1))
    assert ari(y, fitted(lib, X, count, method=method)) == 1


@pytest.mark.parametrize("d", [2, 64])
def test_three_rows_beside_very_many(d):
    X, y = make_blobs(60_000, d, centers=3, cluster_std=0.3, random_state=1)
    X[:3], y[:3] = X[y == 0][:3] / 50 + 40, 3
    assert ari(y[:300], default().fit_predict(X.astype("f"))[:300]) == 1


@pytest.mark.parametrize("n_clusters", [7, "auto"])
def test_rare_groups_come_before_a_split(lib, n_clusters):
    X, y = groups([1500] + [20] * 6, 64, 0.7)
    assert ari(y, fitted(lib, X, n_clusters)) == 1


def test_corners_come_before_a_split_of_a_ring(lib):
    rng, y = np.random.default_rng(0), np.repeat(np.arange(5), [300, 500, 3, 4, 3])
    rings = np.array([1, 4])[y[:800]] * np.exp(2j * np.pi * rng.random(800))
    X = np.r_[np.c_[rings.real, rings.imag], np.array([[9, 9], [-9, 8], [0, -12]])[y[800:] - 2]]
    assert ari(y, fitted(lib, X + rng.normal(0, 0.1, X.shape), 5)) == 1


@pytest.mark.parametrize("d", [2, 8])
@pytest.mark.parametrize("n_clusters", [4, 5, "auto"])
def test_a_sentinel_takes_only_a_spare_cluster(lib, d, n_clusters):
    X, y = make_blobs(800, centers=12 * np.eye(4, d) - 12 * np.eye(4, d, -2), random_state=0)
    labels = fitted(lib, np.r_[X, np.full((1, d), -9999)].astype("f"), n_clusters)
    assert ari(y, labels[:800]) == 1
    assert (labels[800] == 4) == (n_clusters == 5)


def test_negligible_weight_is_like_none(lib):
    X, weights = np.repeat([[1.0], [5], [100]], 2, 0), [1e8] * 4 + [1e-8] * 2
    assert ari(np.array([0, 0, 1, 1]), fitted(lib, X, 2, weights)[:4]) == 1


@few
@given(seeds, st.sampled_from([2, 16]), st.integers(8, 200))
def test_negligible_rows_change_nothing(seed, d, exponent):
    X = make_blobs(500, d, centers=4, cluster_std=1.5, random_state=seed)[0]
    light = np.random.default_rng(seed).random(500) < 0.4
    tiny, zero = (np.where(light, weight, 1) for weight in (10.0**-exponent, 0))
    assert ari(*(default(3).fit_predict(X, sample_weight=w) for w in (tiny, zero))) == 1


@pytest.mark.parametrize(("arms", "rows", "turns"), [(3, 110, 1.2), (2, 550, 4)])
def test_spirals(lib, arms, rows, turns):
    X, y = spirals(arms, rows, turns)
    assert ari(y, fitted(lib, X, arms)) > 0.99


def test_lanes_stay_whole(lib):
    rng, y = np.random.default_rng(1), np.arange(3000) % 3
    assert ari(y, fitted(lib, np.c_[rng.uniform(0, 40, 3000), rng.normal(y, 0.05)])) == 1


@pytest.mark.parametrize("seed", range(8))
def test_clear_structure_gives_one_answer(seed):
    X, y = make_moons(1000, noise=0.05, random_state=seed // 4)
    assert ari(y, default(random_state=seed).fit_predict(X)) == 1


def test_many_strays_make_at_most_one_cluster():
    X, y = groups([60] * 5 + [1] * 40, 128, 0.5)
    model = default().fit(X)
    assert model.n_clusters_ <= 6
    assert ari(y[y < 5], model.labels_[y < 5]) == 1


@pytest.mark.parametrize("d", [2, 64])
def test_a_cell_for_every_row(d):
    X, y = make_blobs(60, centers=30 * np.eye(3, d), random_state=0)
    assert ari(y, default(n_nodes=60).fit_predict(X)) == 1


@pytest.mark.parametrize(("apart", "niche", "least"), [(3.5, 50, 0.8), (3, 25, 0.75)])
def test_a_few_broad_topics_among_near_duplicates(apart, niche, least):
    scores = []
    for seed in range(5):
        rng, topics = np.random.default_rng(seed), np.arange(1500) % 3
        texts = apart * np.eye(3, 32)[topics] + rng.normal(size=(1500, 32))
        # A niche at the edge of one topic must not take a whole cluster.
        topics[:niche] = 0
        texts[:niche] = apart * np.eye(32)[0] + 6 * np.eye(32)[5] + rng.normal(0, 0.8, (niche, 32))
        drawn = rng.integers(1500, size=3000)
        X = texts[drawn] + rng.normal(0, 0.2, (3000, 32))
        scores.append(ari(topics[drawn], default(3).fit_predict(X)))
    assert np.mean(scores) > least


@pytest.mark.parametrize("n_clusters", [2, 5, 10])
def test_a_large_separate_group_stays_whole_while_small_ones_share_clusters(n_clusters):
    X, y = groups([1500] + [12] * 60, 128, 0.8)
    labels = default(n_clusters, metric="cosine").fit_predict(X)
    assert len(set(labels)) == n_clusters
    assert len(set(zip(y, labels, strict=True))) == 61


@pytest.mark.parametrize("scale", [0.06, 0.08])
def test_unrelated_rows_do_not_bridge_small_groups(scale):
    X, y = groups([5] * 400, 128, 0.8)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    unrelated = np.random.default_rng(0).normal(0, scale, (12, 128))
    assert ari(y, default().fit_predict(np.r_[X, unrelated])[: len(y)]) > 0.98


@pytest.mark.parametrize(
    ("d", "apart", "spreads"),
    [(5, 8, (0.15, 0.7)), (8, 3, (0.4, 0.4)), (16, 2, (0.15, 0.7)), (128, 1, (0.15, 0.7))],
)
def test_many_small_groups_in_any_dimension_and_of_any_spread(d, apart, spreads):
    rng, y = np.random.default_rng(0), np.repeat(np.arange(150), 12)
    X = apart * rng.normal(size=(150, d))[y]
    X += rng.normal(size=X.shape) * rng.uniform(*spreads, 150)[y, None]
    assert ari(y, default().fit_predict(X)) > 0.95


@pytest.mark.parametrize(("typical", "n_rows"), [(2.7, 8000), (2.7, 30_000), (3.4, 30_000)])
def test_groups_of_very_uneven_size_in_many_dimensions(typical, n_rows):
    sizes = np.random.default_rng(0).lognormal(typical, 1.2, 1500).clip(3, 400).astype(int)
    X, y = groups(sizes[np.cumsum(sizes) < n_rows], 384, 0.8)
    model = default(metric="cosine").fit(X)
    assert ari(y, model.labels_) > 0.98
    assert model.n_clusters_ > 0.95 * len(set(y))


@pytest.mark.parametrize(
    ("sizes", "d", "spread", "least"), [([20] * 5, 20, 1.2, 0.75), ([30] * 40, 64, 1.9, 0.5)]
)
def test_clusters_no_larger_than_the_reach_of_a_link_are_not_blended(sizes, d, spread, least):
    draws = (groups(sizes, d, spread, seed) for seed in range(6))
    assert np.mean([ari(y, default(len(sizes)).fit_predict(X)) for X, y in draws]) > least


def test_many_small_classes_are_not_merged_into_their_families(lib):
    y = np.repeat(np.arange(120), 25)
    families, offsets = groups([1] * 20, 16, 0)[0], groups([1] * 120, 16, 0, seed=1)[0]
    centers = np.repeat(families, 6, axis=0) + offsets
    X = centers[y] + np.random.default_rng(0).normal(0, 0.15, (len(y), 16))
    assert ari(y, fitted(lib, X)) > 0.85


def test_hundreds_of_noisy_groups_are_not_one_cluster():
    """They are too small to leave a valley, but last far longer than the parts of a Gaussian."""
    X, y = groups([20] * 500, 64, 1.2)
    assert ari(y, default(metric="cosine").fit_predict(X)) > 0.6


def test_groups_that_thinning_makes_small_are_all_found():
    X, y = groups([100] * 1000, 128, 0.8)
    model = default(1000, metric="cosine").fit(X)
    assert ari(y, model.labels_) > 0.99
    assert model.n_nodes_ < 10 * 1000  # Groups of this size do not need all their rows sampled.


@pytest.mark.parametrize("seed", range(3))
def test_empty_documents_take_no_vague_row(lib, seed, tmp_path):
    X, y = groups([200] * 10 + [1] * 100, 128, 1.2, seed)
    X = np.r_[X + 0.03, np.zeros((30, 128), "f")]
    model = default(metric="cosine").fit(lib(X))
    model.save(tmp_path / "model.npz")
    for labels in (to_host(model.labels_), model.load(tmp_path / "model.npz").predict(X)):
        assert np.array_equal(labels == labels[-1], np.arange(len(X)) >= len(y))


def test_one_sentinel_does_not_make_a_cloud_look_flat():
    X, y = groups([150] * 8, 64, 1.8)
    assert ari(y, default().fit_predict(np.r_[X, np.full((1, 64), -9999, "f")])[:-1]) > 0.9


@pytest.mark.parametrize("n_clusters", [6, "auto"])
@pytest.mark.parametrize("d", [2, 32])
def test_a_duplicated_row_and_a_rare_group_beyond_the_sample(d, n_clusters, tmp_path):
    X, y = make_blobs(60_000, centers=20 * np.eye(4, d) - 20 * np.eye(4, d, -2), random_state=0)
    X[:3], y[:3] = X[:3] / 500 + 300, 4
    X[3:200], y[3:200] = -300, 5
    model = default(n_clusters).fit(X.astype("f"))
    assert ari(y[:1000], model.labels_[:1000]) == 1
    model.save(tmp_path / "model.npz")
    assert ari(y[:1000], model.load(tmp_path / "model.npz").predict(X[:1000])) == 1


@pytest.mark.parametrize("n_clusters", [8, "auto"])
@pytest.mark.parametrize("d", [2, 24])
def test_a_fit_that_meets_rare_groups_describes_all_its_rows(d, n_clusters):
    """The votes that were cast before the groups were met are those that are cast afterwards."""
    X, y = make_blobs(80_000, centers=20 * np.eye(4, d) - 20 * np.eye(4, d, -2), random_state=0)
    y[:12] = 4 + np.arange(12) % 4
    X[:12] = X[:12] / 500 + np.roll(60 * np.eye(4, d) - 60 * np.eye(4, d, -2), 1, 0)[y[:12] - 4]
    model = default(n_clusters).fit(X)
    assert ari(y[:1000], model.labels_[:1000]) == 1
    np.testing.assert_array_equal(model.labels_, model.predict(X))
    np.testing.assert_allclose(model.probabilities_, model.predict_proba(X).max(axis=1), atol=1e-6)
    means = [X[model.labels_ == label].mean(axis=0) for label in range(8)]
    np.testing.assert_allclose(model.cluster_centers_, means, atol=1e-6)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(2))
def test_chance_holes_in_the_sample_are_no_rare_groups(seed, d):
    centers = 20 * np.eye(4, d) - 20 * np.eye(4, d, -2)
    X, y = make_blobs(200_000, centers=centers, random_state=seed)
    assert ari(y, default(random_state=seed).fit_predict(X)) == 1


@pytest.mark.parametrize("seed", range(2))
def test_rare_groups_are_found_though_one_of_their_rows_was_sampled(seed):
    (X, y), (far, rare) = groups([6000] * 20, 128, 0.8, seed), groups([5] * 12, 128, 0.1, seed + 2)
    X, y = np.r_[X, far], np.r_[y, 20 + rare]
    assert ari(y, default(metric="cosine").fit_predict(X)) == 1


def test_new_rows_like_a_far_duplicated_row_join_it():
    X, _ = groups([200] * 12, 24, 0.8)
    rng, far = np.random.default_rng(0), np.ones(24, "f")
    model = default().fit(np.r_[X, np.tile(far, (100, 1))])
    assert (model.predict(far + rng.normal(0, 0.7, (50, 24))) == model.labels_[-1]).mean() > 0.9
