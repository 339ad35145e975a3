"""Nearest points, against a k-d tree."""

import numpy as np
import pytest
from helpers import groups
from scipy.spatial import KDTree

from spectral_bridges._algorithms.search import Index, Retry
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
def test_new_points_are_found_and_displace_only_further_ones(lib, d):
    rng = np.random.default_rng(0)
    points, rows = rng.normal(size=(5005, d)), rng.normal(size=(2000, d))
    source, held = open_source(lib(rows, "float64")), open_source(lib(points, "float64")).data
    backend = source.backend
    with backend.context():
        index = Index.of(backend, held[:5000, :], 8)
        extended = index.extended(backend, held[:5002, :]).extended(backend, held)
        before, after = (to_host(x.search(source, 3).ids) for x in (index, extended))
    choices = np.c_[before, np.tile(5000 + np.arange(5), (2000, 1))]
    order = np.argsort(((rows[:, None] - points[choices]) ** 2).sum(2))
    np.testing.assert_array_equal(after, np.take_along_axis(choices, order[:, :3], axis=1))
    assert (after >= 5000).any()


@pytest.mark.parametrize("n_sets", [1, 2])
def test_a_retry_finds_the_groups_that_one_probe_misses(lib, n_sets):
    rng, own = np.random.default_rng(0), np.arange(500)
    centers = rng.normal(size=(3000, 32))
    points = open_source(lib(np.tile(centers, (n_sets, 1)), "float64"))
    rows = open_source(lib(centers[own] + rng.normal(0, 0.3, (500, 32)), "float64"))
    backend, shares = rows.backend, []
    sets = backend.from_host(np.repeat(np.arange(n_sets), 3000))
    for distance in (np.inf, 10.0):  # A row lies at about 3 from its centre, and 25 from the next.
        with backend.context():
            index = Index.of(backend, points.data, 1, sets, n_sets, Retry(128, distance))
            found = to_host(index.search(rows, 2).ids)[:, ::2]
        shares.append(np.mean(found == own[:, None] + 3000 * np.arange(n_sets)))
    assert shares[0] < 0.9
    assert shares[1] == 1
