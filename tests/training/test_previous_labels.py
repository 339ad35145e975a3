"""The last epoch's labels give clusters their numbers, but the data decides."""

import numpy as np
import pytest
from helpers import ari, default, few, groups, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.stats import ortho_group
from sklearn.datasets import load_digits
from sklearn.metrics.cluster import contingency_matrix

from spectral_bridges._backends import to_host

DIGITS = load_digits()


def turned(X, seed=0):
    noise = 0.02 * X.std(axis=0) * np.random.default_rng(seed).normal(size=X.shape)
    return (X + noise) @ ortho_group.rvs(X.shape[1], random_state=seed)


def test_numbers_are_kept_on_every_backend(lib, method):
    X, y = groups([50, 100, 200, 300], 16, 0.4)
    found = default(4, method=method).fit_predict(lib(X), previous_labels=lib(y, "int64"))
    np.testing.assert_array_equal(to_host(found), y)


@few
@given(seeds, st.sampled_from(["auto", 6]), st.sampled_from(["adaptive", "paper"]), st.booleans())
def test_a_few_known_labels_number_the_clusters(seed, k, method, weighted):
    rng, (X, y) = np.random.default_rng(seed), groups([150] * 6, 24, 0.4, seed)
    previous = np.where(rng.random(len(y)) < 0.2, y, -1)
    weights = rng.integers(3, size=len(y)) if weighted else None
    model = default(k, method=method).fit(X, sample_weight=weights, previous_labels=previous)
    np.testing.assert_array_equal(model.labels_, y)
    np.testing.assert_array_equal(model.predict(X), y)


def test_borders_that_are_a_matter_of_chance_stay(method):
    gains, X = [], turned(DIGITS.data)
    for seed in range(4):
        before = default(20, method=method, random_state=seed).fit_predict(DIGITS.data)
        model = default(20, method=method, random_state=seed + 10)
        shared = contingency_matrix(before, model.fit_predict(X))
        best_renaming = shared[linear_sum_assignment(shared, maximize=True)].sum() / len(X)
        gains.append(
            np.mean(model.fit_predict(X, previous_labels=before) == before) - best_renaming
        )
    assert np.mean(gains) > 0.015


@pytest.mark.parametrize("k", ["auto", 10])
@pytest.mark.parametrize("shares", [[0.1] * 10, [0.9, 0.1], [0.001] * 1000])
def test_meaningless_labels_have_no_say(k, shares):
    previous = np.random.default_rng(0).choice(len(shares), len(DIGITS.data), p=shares)
    cold = default(k).fit_predict(DIGITS.data)
    assert ari(cold, default(k).fit_predict(DIGITS.data, previous_labels=previous)) > 0.95


@pytest.mark.parametrize("k", ["auto", 4])
def test_clusters_that_have_parted_or_joined_are_followed(k, method):
    X, y = groups([400, 300, 200, 100], 16, 0.4)
    previous = np.choose(y, [0, 0, np.where(X[:, 0] > np.quantile(X[y == 2, 0], 0.7), 1, 2), 3])
    found = default(k, method=method).fit_predict(X, previous_labels=previous)
    np.testing.assert_array_equal(found, y)


def test_labels_follow_rows_that_are_sampled_or_lazy(method):
    dask = pytest.importorskip("dask.array")
    X, y = groups([20_000, 50_000, 70_000], 4, 0.1)
    model = default(3, method=method, n_nodes=40)
    for rows in (X, dask.from_array(X, chunks=(50_001, -1))):
        np.testing.assert_array_equal(to_host(model.fit_predict(rows, previous_labels=y)), y)


def test_unknown_and_huge_labels_are_taken(blobs, method):
    X, y = blobs
    for previous in (np.full(len(y), -1), y * 10**12):
        found = default(4, method=method).fit_predict(X, previous_labels=previous)
        assert (set(found), ari(y, found)) == ({0, 1, 2, 3}, 1)


@pytest.mark.parametrize(
    ("previous", "message"),
    [
        ([0, 1], "has 2 entries, but X has 3 rows"),
        (["a", "b", "c"], "if it holds names, number them"),
        ([[0], [1], [2]], r"shape \(3, 1\)"),
        ([0, 0.5, 1], "Row 1 has 0.5"),
        ([0, 1, -2], "Row 2 has -2"),
    ],
)
def test_bad_labels_are_named(previous, message):
    with pytest.raises(ValueError, match=f"^previous_labels.*{message}"):
        default().fit(np.eye(3), previous_labels=previous)
