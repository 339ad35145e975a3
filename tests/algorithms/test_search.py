"""Nearest points, against a k-d tree."""

import numpy as np
import pytest
from helpers import groups
from scipy.spatial import KDTree

from spectral_bridges._algorithms.search import Index
from spectral_bridges._backends import HOST, to_host
from spectral_bridges._data import open_source


@pytest.mark.parametrize(("d", "probes", "recall"), [(2, 8, 0.999), (32, 16, 0.9)])
def test_the_inverted_file_finds_the_nearest(lib, d, probes, recall):
    X = groups([50] * 120, 32, 1.0)[0][:, :d].astype(float)
    points, rows = open_source(lib(X[:5000])), open_source(lib(X[5000:]))
    with rows.backend.context():
        index = Index.of(rows.backend, points.data, probes)
        distances, ids = map(to_host, index.search(rows, 3))
    assert index.lists is not None
    assert np.mean(ids == KDTree(X[:5000]).query(X[5000:], 3)[1]) > recall
    np.testing.assert_allclose(distances, ((X[5000:, None] - X[ids]) ** 2).sum(2), atol=1e-5)


@pytest.mark.parametrize("size", [40, 1500])
def test_several_sets_share_an_index(size):
    rng = np.random.default_rng(0)
    points, rows = rng.random((3, size, 2)), rng.random((200, 2))
    index = Index.of(HOST, points.reshape(-1, 2), 8, np.repeat(np.arange(3), size), 3)
    ids = index.search(open_source(rows), 2).ids.reshape(200, 3, 2)
    for number, own in enumerate(points):
        assert np.mean(ids[:, number] - number * size == KDTree(own).query(rows, 2)[1]) > 0.99


@pytest.mark.parametrize("d", [2, 32])
def test_new_points_change_the_search_only_for_the_rows_that_reach_them(d):
    rng = np.random.default_rng(0)
    points, rows = rng.normal(size=(5005, d)), rng.normal(size=(2000, d))
    rows[:5], index = points[5000:] + 1e-3, Index.of(HOST, points[:5000], 8)
    extended = index.extended(HOST, points)
    before, after = (x.search(open_source(rows), 3).ids for x in (index, extended))
    reaches = extended.reaches_last(HOST, rows, 5)
    np.testing.assert_array_equal(after[:5, 0], 5000 + np.arange(5))
    np.testing.assert_array_equal(after[~reaches], before[~reaches])
    assert reaches.mean() < 0.5
