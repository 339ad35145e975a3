"""The default's search, bridges and tree, against literal versions."""

from itertools import permutations

import numpy as np
import pytest
from helpers import ari, default, groups, literal_affinity
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from spectral_bridges._adaptive.cells import Index
from spectral_bridges._adaptive.tree import grow
from spectral_bridges._backends import sparse, to_host
from spectral_bridges._data import open_source


@pytest.mark.parametrize(("d", "routes", "recall"), [(2, 8, 0.999), (32, 16, 0.9)])
def test_routed_search_finds_the_nearest(lib, d, routes, recall):
    X = groups([50] * 120, 32, 1.0)[0][:, :d].astype(float)
    points, rows = open_source(lib(X[:5000])), open_source(lib(X[5000:]))
    with rows.backend.context():
        index = Index.of(rows.backend, points.data, routes)
        distances, ids = map(to_host, index.search(rows, 3))
    assert index.pages is not None
    assert np.mean(ids == KDTree(X[:5000]).query(X[5000:], 3)[1]) > recall
    np.testing.assert_allclose(distances, ((X[5000:, None] - X[ids]) ** 2).sum(2), atol=1e-5)


@pytest.mark.parametrize("p", [1, 2])
def test_the_graph_holds_the_papers_affinity(lib, p):
    X = np.repeat(np.eye(8), 30, axis=0) + np.random.default_rng(0).normal(0, 0.1, (240, 8))
    model = default(8, n_nodes=8, p=p).fit(lib(X))
    basis = to_host(model._model.cells.basis)
    expected = literal_affinity(X @ basis, to_host(model.node_centers_) @ basis, p)
    np.testing.assert_allclose(to_host(model.affinity_matrix_), expected, atol=1e-5)


@given(st.integers(0, 10**6), st.integers(2, 25))
def test_merging_in_rounds_is_merging_one_pair_at_a_time(seed, m):
    weights = np.triu(np.random.default_rng(seed).exponential(size=(m, m)) ** 3, 1)
    weights += weights.T
    volume, labels = weights.sum(axis=1), np.arange(m)
    tree = grow(sparse.from_dense(weights), volume)
    for count in range(m - 1, 0, -1):
        names = np.unique(labels)
        members = 1.0 * (labels[:, None] == names)
        pulls = np.triu(members.T @ weights @ members / np.outer(*[volume @ members] * 2), 1)
        a, b = np.unravel_index(pulls.argmax(), pulls.shape)
        labels[labels == names[b]] = names[a]
        assert ari(labels, tree.level(count)) == 1
        assert np.sort(tree.heights)[-count] == pytest.approx(
            -np.log(pulls.max() * volume.sum()), abs=1e-7
        )


@given(st.integers(0, 10**6), st.integers(2, 30), st.integers(1, 6))
def test_any_groups_can_be_the_top_level(seed, m, count):
    rng = np.random.default_rng(seed)
    weights = np.diag(rng.random(m - 1) + 0.1, 1)  # A path, so most groups are not connected.
    labels = np.unique(rng.integers(count, size=m), return_inverse=True)[1]
    tree = grow(sparse.from_dense(weights + weights.T), np.ones(m), labels)
    assert ari(labels, tree.labels(np.arange(2 * m - 1) < 2 * m - 1 - labels.max())) == 1


@pytest.mark.parametrize("n_clusters", [2, 10, 30, 300])
@pytest.mark.parametrize("d", [2, 40])
def test_every_cluster_gets_rows_even_in_noise(n_clusters, d):
    X = np.random.default_rng(0).normal(size=(2000, d))
    assert set(default(n_clusters).fit_predict(X)) == set(range(n_clusters))


@given(st.integers(1, 6), st.integers(0, 2**32 - 1))
def test_repeated_pairs_add_up_and_are_matched_best(size, seed):
    starts, ends = np.random.default_rng(seed).integers(size, size=(2, 2 * size))
    counts = np.zeros((size, size))
    np.add.at(counts, (starts, ends), 1)
    overlap = sparse.matrix(starts, ends, np.ones(len(starts)), size)
    assert sorted(sparse.entries(overlap)[2]) == sorted(counts[counts > 0])
    totals = {p: counts[range(size), p].sum() for p in permutations(range(size))}
    assert totals[tuple(sparse.best_matching(overlap))] == max(totals.values())
