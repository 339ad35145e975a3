"""Merging and guiding by hand, and that such edits last."""

import numpy as np
import pytest
from helpers import ari, default, few, groups, seeds, themes
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster
from sklearn.datasets import load_digits

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host

DIGITS, DIGIT = load_digits(return_X_y=True)


def known(classes, rows_a_class, seed=0, only=None):
    rng, y = np.random.default_rng(seed), np.full(len(classes), -1)
    for name in np.unique(classes) if only is None else only:
        y[rng.choice(np.flatnonzero(classes == name), rows_a_class, replace=False)] = name
    return y


def test_everything_follows_a_merge(lib, blobs, method):
    X = blobs[0]
    model = default(4, method=method).fit(lib(X))
    before, merged = to_host(model.labels_), model.merge([3, 1])
    after = np.where(before == 3, 1, before)
    assert type(merged.labels_) is type(model.labels_)
    assert (model.n_clusters_, merged.n_clusters_) == (4, 3)
    np.testing.assert_array_equal(to_host(merged.labels_), after)
    np.testing.assert_array_equal(to_host(merged.predict(lib(X))), after)
    np.testing.assert_array_equal(to_host(merged.predict_proba(lib(X))).argmax(axis=1), after)
    means = [X[after == cluster].mean(axis=0) for cluster in range(3)]
    np.testing.assert_allclose(to_host(merged.cluster_centers_), means, atol=0.05)


@few
@given(seeds, st.sets(st.integers(0, 7), min_size=2, max_size=4))
def test_any_clusters_merge_and_the_tree_has_the_result(seed, clusters):
    model = default(8, random_state=seed).fit(DIGITS[:600])
    merged = model.merge(clusters)
    assert (
        ari(np.where(np.isin(model.labels_, [*clusters]), -1, model.labels_), merged.labels_) == 1
    )
    level = fcluster(merged.linkage_matrix_, merged.n_clusters_, "maxclust")
    assert ari(level, merged.node_labels_) == 1


@pytest.mark.parametrize("clusters", [[1], [1, 1], [0, 9], [[0, 1], [1, 2]], "01", [0, 1.5], 3])
def test_a_bad_merge_is_refused(blobs, clusters):
    with pytest.raises((TypeError, ValueError), match="cluster"):
        default(4).fit(blobs[0][:200]).merge(clusters)


def test_guide_splits_and_joins_and_leaves_the_rest(lib):
    X, topic = themes(60, 30, 0.3)
    model = default(4).fit(lib(X))
    # Two topics of one theme are told apart, two themes are one class, and one has no known row.
    y = np.full(len(X), -1)
    y[[0, 1]], y[[60, 61]], y[[300, 600]] = 0, 1, 2
    guided = model.guide(lib(X), y)
    labels = to_host(guided.labels_)
    assert type(guided.labels_) is type(model.labels_)
    assert (set(labels[topic == 0]), set(labels[topic == 1])) == ({0}, {1})
    assert (set(labels[300:900]), set(labels[900:])) == ({2}, {3})


@few
@given(seeds)
def test_known_rows_get_their_class_however_odd(seed):
    rng, X = np.random.default_rng(seed), DIGITS[:500]
    y = np.full(500, -1)
    y[rng.choice(500, 12, replace=False)] = np.arange(12) % 3
    guided = default(random_state=seed).fit(X).guide(X, y)
    np.testing.assert_array_equal(guided.predict(X)[y >= 0], y[y >= 0])
    np.testing.assert_array_equal(guided.labels_, guided.predict(X))


def test_three_known_rows_a_class_label_the_digits():
    y = known(DIGIT, 3)
    guided = default(10).fit(DIGITS).guide(DIGITS[y >= 0], y[y >= 0])
    assert np.mean(guided.predict(DIGITS) == DIGIT) > 0.87


def test_rows_that_contradict_each_other_warn(blobs):
    X = blobs[0]
    with pytest.warns(UserWarning, match="equal rows have another"):
        default(4).fit(X).guide(X[[0, 0]], [0, 1])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([-1, -1], "at least one"),
        ([0], "one for each"),
        (["a", "b"], "name"),
        ([0, 70], "from 0"),
    ],
)
def test_bad_classes_are_refused(blobs, y, message):
    with pytest.raises(ValueError, match=message):
        default(4).fit(blobs[0][:200]).guide(blobs[0][:2], y)


EDITS = {
    "merge": lambda model, X: model.merge([0, 3]),
    "split": lambda model, X: model.split(1, 2),
    "guide": lambda model, X: model.guide(X, known(model.labels_ // 2, 6, only=[0])),
}


@pytest.mark.parametrize("n_clusters", [5, "auto"])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_survives_saving_and_a_stream(edit, n_clusters, tmp_path):
    X, _ = groups([1000] * 5, 12, 0.3)
    X[::2, 0] += 0.3  # Each group has two halves, which overlap too much to be clusters.
    first = X[:800]
    edited = EDITS[edit](default(n_clusters).partial_fit(first), first)
    assert edited.n_clusters_ == (6 if edit == "split" else 4)
    edited.save(tmp_path / "model.npz")
    model = SpectralBridges.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(model.predict(first), edited.labels_)
    for batch in np.array_split(X[800:], 5):
        model.partial_fit(batch)
    assert model.n_nodes_ > 2 * edited.n_nodes_  # It has been refitted.
    assert model.n_clusters_ == edited.n_clusters_
    is_same, is_split = model.predict(first) == edited.labels_, np.isin(edited.labels_, [1, 5])
    assert is_same[~is_split].mean() > 0.99
    # A border through dense rows shifts with the cells. Chance would keep half of the rows.
    assert is_same[is_split].mean() > 0.7
