"""Memberships and outlier scores."""

import numpy as np
import pytest
from helpers import ari, coarse, default
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host


@pytest.mark.parametrize("d", [2, 30])
def test_memberships_sum_to_one_and_agree_with_predict(lib, method, d):
    X = lib(np.random.default_rng(0).normal(size=(800, d)))
    model = default(5, method=method).fit(X)
    shares = to_host(model.predict_proba(X))
    np.testing.assert_allclose(shares.sum(axis=1), 1, atol=1e-6)
    np.testing.assert_array_equal(shares.argmax(axis=1), to_host(model.predict(X)))
    assert shares.min() >= 0
    assert (shares.max(axis=1) < 0.9).any()


def test_membership_is_even_halfway_and_whole_at_a_centre():
    model = SpectralBridges(2, random_state=0).fit([[0.0], [0.0], [0.0], [4.0], [4.0]])
    expected = [[1, 0], [8 / 9, 1 / 9], [0.5, 0.5], [0, 1]]  # Votes of 1 and (2 alpha)^3.
    np.testing.assert_allclose(
        model.predict_proba([[0.0], [1.0], [2.0], [9.0]]), expected, atol=1e-3
    )


def test_confident_rows_are_more_often_right():
    X, y = load_digits(return_X_y=True)
    model = SpectralBridges(10, random_state=0).fit(X)
    order = np.argsort(-model.predict_proba(X).max(axis=1))
    sure, unsure = (ari(y[half], model.labels_[half]) for half in np.array_split(order, 2))
    assert sure > unsure + 0.1


@pytest.mark.parametrize("seen", [True, False])
def test_outliers_score_low(lib, moons, method, seen):
    X = np.r_[moons[0], np.random.default_rng(0).uniform(-3, 4, (80, 2))]
    model = coarse(2, 100, method=method).fit(lib(X if seen else moons[0]))
    assert roc_auc_score(np.arange(1280) < 1200, to_host(model.score_samples(lib(X)))) > 0.95


def test_scores_keep_falling_with_distance(blobs):
    far = blobs[0][:1] + 10.0 ** np.arange(1, 8)[:, None]
    assert (np.diff(default(4).fit(blobs[0]).score_samples(far)) < 0).all()
