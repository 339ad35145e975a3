"""The map: neighbours stay neighbours, for new rows too."""

import numpy as np
import pytest
from helpers import default, groups
from sklearn.cluster import DBSCAN
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host

X, Y = load_digits(return_X_y=True)
ORDER = np.random.default_rng(0).permutation(len(Y))
SEEN, NEW = ORDER[:1400], ORDER[1400:]


def vote(embed):
    return KNeighborsClassifier(10).fit(embed(X[SEEN]), Y[SEEN]).score(embed(X[NEW]), Y[NEW])


def test_classes_are_far_clearer_than_in_the_principal_plane(method):
    score = vote(default(method=method).fit(X[SEEN]).embed)
    assert score > 0.92 > vote(PCA(2).fit(X[SEEN]).transform) + 0.2


def test_separate_groups_do_not_overlap(lib):
    rows, y = groups([40] * 12, 32, 0.4)
    places = default().fit(lib(rows)).embed(lib(rows))
    assert (type(places), tuple(places.shape)) == (type(lib(rows)), (480, 2))
    assert KNeighborsClassifier(10).fit(to_host(places), y).score(to_host(places), y) > 0.98


def test_a_place_depends_on_the_row_and_the_graph_alone(tmp_path):
    model = default().fit(X[SEEN])
    assert (
        model._model.clustering.places.value is None
    )  # Nothing is laid out until it is asked for.
    places = model.embed(X)
    model.save(tmp_path / "model.npz")
    for other in (
        model,
        model.recut(3),
        model.split(0),
        SpectralBridges.load(tmp_path / "model.npz"),
    ):
        np.testing.assert_allclose(other.embed(X[100:107]), places[100:107], atol=1e-6)


@pytest.mark.parametrize("rows", [np.zeros((5, 3)), np.eye(2), np.arange(9.0)[:, None]])
def test_degenerate_data_gets_finite_places(rows):
    assert np.isfinite(default().fit(rows).embed(rows)).all()


def test_the_wrong_width_is_refused():
    with pytest.raises(ValueError, match="Pass the columns used in fitting"):
        default().fit(X[:200]).embed(X[:, :3])


def test_a_trajectory_stays_in_one_piece():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(size=2000))[:, None]
    X = np.cos(4 * times * rng.normal(size=30) + rng.uniform(0, 6, 30))
    X += rng.normal(0, 0.02, X.shape)
    places = default().fit(X).embed(X)
    islands = DBSCAN(0.03 * np.ptp(places, axis=0).max()).fit_predict(places)
    assert np.sum(np.bincount(islands[islands >= 0]) >= 10) <= 3


def test_the_map_stays_in_place_in_a_stream():
    X, _ = groups([800] * 6, 20, 0.6)
    model = default().partial_fit(X[:1000])
    before, n_nodes = model.embed(X[:1000]), model.n_nodes_
    for batch in np.array_split(X[1000:], 4):
        model.partial_fit(batch)
    assert model.n_nodes_ > 2 * n_nodes  # It has been refitted.
    moves = np.linalg.norm(model.embed(X[:1000]) - before, axis=1)
    assert np.median(moves) < 0.1 * np.ptp(before, axis=0).max()


@pytest.mark.parametrize("seed", range(3))
def test_a_new_topic_gets_an_island_while_the_old_ones_stay(lib, seed):
    X, y = groups([400] * 6, 20, 0.6, seed)
    model = default().partial_fit(lib(X[y < 5]))
    before = to_host(model.embed(lib(X)))
    after = to_host(model.partial_fit(lib(X[y == 5])).embed(lib(X)))
    moves = [np.linalg.norm((after - before)[y == topic].mean(axis=0)) for topic in range(5)]
    assert max(moves) < 0.03 * np.ptp(before, axis=0).max()
    assert KNeighborsClassifier().fit(after[::2], y[::2]).score(after[1::2], y[1::2]) > 0.97


def test_rows_do_not_hide_each_other():
    X = load_digits().data
    places = default().fit(X).embed(X)
    dots = np.unique(np.round(200 * places / np.ptp(places, axis=0).max()), axis=0)
    assert len(dots) > 0.6 * len(X)
