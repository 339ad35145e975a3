"""Dividing cells among clusters, and counting the rows' votes."""

import numpy as np
import pytest
from helpers import quick
from hypothesis import given
from hypothesis import strategies as st

from spectral_bridges._backends import select_backend, to_host
from spectral_bridges._stages.propagate import divide_cells

HOST = select_backend(np.empty(0)).graph


def test_shares_are_where_three_steps_of_a_walk_end(lib):
    # Two triangles, and between them a cell that is tied three times harder to the second.
    weights = np.zeros((7, 7))
    weights[:3, :3] = weights[4:, 4:] = 1 - np.eye(3)
    weights[3, [2, 4]] = weights[[2, 4], 3] = 0.25, 0.75
    labels, mass = np.array([0, 0, 0, 0, 1, 1, 1]), np.array([1.0, 2, 1, 1, 2, 1, 3])
    steps = weights * mass / (weights @ mass)[:, None]
    expected = np.linalg.matrix_power(steps, 3) @ np.eye(2)[labels]
    backend = select_backend(lib(weights)).graph
    verdict = divide_cells(backend, *map(backend.from_host, (weights, mass, labels)), 2)
    np.testing.assert_allclose(to_host(verdict.shares)[2:5], expected[2:5], atol=1e-12)
    assert to_host(verdict.node_labels).tolist() == [0, 0, 0, 1, 1, 1, 1]


@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(0, 1))
def test_no_cluster_vanishes_and_no_share_is_lost(seed, n_clusters, density):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.random((12, 12)) * (rng.random((12, 12)) < density), 1)
    labels = rng.permutation(np.arange(12) % n_clusters)
    verdict = divide_cells(HOST, weights + weights.T, rng.integers(3, size=12), labels, n_clusters)
    np.testing.assert_allclose(verdict.shares.sum(axis=1), 1)
    assert set(verdict.node_labels) == set(range(n_clusters))
    names = rng.permutation(n_clusters)
    renamed = verdict.renamed(HOST, names)
    np.testing.assert_array_equal(renamed.shares[:, names], verdict.shares)
    np.testing.assert_array_equal(renamed.node_labels, names[verdict.node_labels])


@pytest.mark.parametrize("n_clusters", [2, 10, 30])
def test_every_cluster_gets_rows_even_in_noise(n_clusters):
    X = np.random.default_rng(0).normal(size=(2000, 40))
    assert set(quick(n_clusters, 100).fit_predict(X)) == set(range(n_clusters))
