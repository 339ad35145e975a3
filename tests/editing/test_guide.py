"""Guiding as users do it: with other rows, uneven classes, strangers and noise."""

import tracemalloc

import numpy as np
import pytest
from helpers import default, groups, reloaded, themes
from sklearn.datasets import load_digits, make_blobs

from spectral_bridges._backends import to_host

DIGITS, DIGIT = load_digits(return_X_y=True)


@pytest.mark.parametrize("other", [np.arange(600, 1200), np.arange(600)[::-1]])
def test_labels_stay_those_of_the_training_rows(other, method):
    guided = default(10, method=method).fit(DIGITS[:600]).guide(DIGITS[other], DIGIT[other])
    assert np.mean(guided.labels_ == guided.predict(DIGITS[:600])) > 0.9
    np.testing.assert_array_equal(guided.predict(DIGITS[other]), DIGIT[other])


def test_known_rows_passed_alone_are_found_among_the_training_rows(lib, method):
    rows, classes = np.arange(0, 400, 20), np.arange(20) % 3
    model = default(method=method).fit(lib(DIGITS[:400]))
    labels = model.guide(lib(DIGITS[rows]), classes).labels_
    assert type(labels) is type(model.labels_)
    np.testing.assert_array_equal(to_host(labels)[rows], classes)


def test_two_known_rows_hold_their_own_against_many():
    X, y = groups([800, 800], 40, 3.0)
    rows = np.r_[np.flatnonzero(y == 0)[:150], np.flatnonzero(y == 1)[:2]]
    labels = default(2).fit(X).guide(X[rows], y[rows]).labels_
    assert min(np.mean(labels[y == name] == name) for name in (0, 1)) > 0.8


@pytest.mark.parametrize("noise", [False, True])
def test_an_absent_class_renames_no_cluster(noise, method):
    X, y = groups([150] * 4, 32, 0.6)
    present, known = X[y < 3], np.concatenate([np.flatnonzero(y == k)[:4] for k in (0, 1, 3)])
    guided = default(3, noise=noise, method=method).fit(present)
    guided = guided.guide(X[known], np.repeat([0, 1, 2], 4))
    labels = guided.labels_
    np.testing.assert_array_equal(labels[labels >= 0], np.array([0, 1, 3])[y[y < 3]][labels >= 0])
    assert np.mean(guided.predict(X[y == 3]) == 2) > (0.02 if noise else 0.9)
    assert guided.cluster_origins_[2] == -1


def test_a_named_stranger_is_alone_in_its_class():
    X, y = groups([60] * 6 + [1] * 100, 96, 0.7)
    model, stranger = default(noise=True).fit(X), np.flatnonzero(y == 50)
    labels = model.guide(X[stranger], [0]).labels_
    np.testing.assert_array_equal(np.flatnonzero(labels == 0), stranger)
    assert np.sum(labels < 0) == np.sum(model.labels_ < 0) - 1


@pytest.mark.filterwarnings("error")
def test_known_rows_are_no_noise(method):
    X, y = make_blobs(300, 16, centers=3, random_state=0)
    X[:5] += 10 * np.random.default_rng(0).normal(size=(5, 16))
    model = default(noise=True, method=method).fit(X)
    assert (model.labels_[:5] < 0).any()
    np.testing.assert_array_equal(model.guide(X, y).labels_, y)


@pytest.mark.parametrize("seed", range(3))
def test_no_two_cells_share_a_centre(seed):
    rows = np.random.default_rng(seed).permutation(len(DIGITS))[:150]
    guided = default(random_state=seed).fit(DIGITS[rows])
    guided = guided.guide(np.repeat(DIGITS[rows], 2, axis=0), np.repeat(np.arange(150) % 4, 2))
    assert len(np.unique(guided.node_centers_.round(2), axis=0)) == guided.n_nodes_


def test_a_second_guide_adds_to_the_first():
    first, second = np.arange(60), np.arange(58, 64)
    model = default(10).fit(DIGITS).guide(DIGITS[first], DIGIT[first])
    wanted = np.r_[DIGIT[:58], (DIGIT[second] + 1) % 10]
    model = model.guide(DIGITS[second], wanted[second])
    np.testing.assert_array_equal(model.predict(DIGITS[:64]), wanted)
    assert np.mean(model.labels_ == DIGIT) > 0.85


def test_memory_does_not_grow_with_cells_times_classes():
    def peak(count):
        X, y = make_blobs(4 * count, 16, centers=count, random_state=0)
        model = default(n_init=1).fit(X)
        tracemalloc.start()
        np.testing.assert_array_equal(model.guide(X, y).labels_, y)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(1200) < 12 * peak(200)


def test_whatever_predicts_saves_and_loads(tmp_path):
    early = default((10, 30)).partial_fit(DIGITS[:8])
    guided = default(5, n_nodes=8).fit(DIGITS[:300]).guide(DIGITS[:100], DIGIT[:100])
    retuned = default(5).fit(DIGITS[:300]).set_params(n_nodes=2)
    for model in (early, guided, retuned):
        np.testing.assert_array_equal(
            reloaded(model, tmp_path).predict(DIGITS), model.predict(DIGITS)
        )
    assert guided.partial_fit(DIGITS[300:600]).n_clusters_ == 10


def test_origins_say_how_the_numbers_moved():
    X, topic = themes(30, 30, 0.3)
    model = default(4).fit(X)
    assert model.cluster_origins_.tolist() == [-1] * 4
    assert model.merge([2, 1]).cluster_origins_.tolist() == [0, 1, 3]
    assert model.split(2, 3).cluster_origins_.tolist() == [0, 1, 2, 3, 2, 2]
    for new in (model.recut(20), model.recut(2), model.guide(X[::30], topic[::30] // 2)):
        for cluster, origin in enumerate(new.cluster_origins_):
            shares = np.bincount(model.labels_[new.labels_ == cluster])
            assert shares[origin] == shares.max()
