"""Label propagation along the links of the runs."""

import numpy as np
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st

from spectral_bridges._adaptive.consensus.borders import smooth_borders
from spectral_bridges._adaptive.consensus.walk import Partition, Shares, Walk
from spectral_bridges._adaptive.graph.graph import Graph
from spectral_bridges._algorithms.edges import Edges
from spectral_bridges._backends import HOST


def walk_on(weights, assignments, rounds=1):
    """A walk on runs that each have these `weights` between their cells."""
    n_runs = assignments.shape[1]
    links = Edges.from_dense(HOST, np.kron(np.eye(n_runs), weights))
    runs, rows = np.repeat(np.arange(n_runs), len(weights)), np.bincount(assignments.ravel()) * 1.0
    graph = Graph(links, links.weights, runs, rows, links.degrees(HOST), n_runs)
    return Walk(graph, assignments, range(n_runs), rounds)


@given(st.integers(6, 12), st.integers(12, 60), st.integers(1, 4))
def test_shares_mend_a_stray_and_keep_a_small_label(small, large, n_runs):
    truth, cells = np.repeat([0, 1], [small, large]), np.arange(small + large)
    weights = np.where(truth[:, None] == truth, 1.0, 0.05) * (1 - np.eye(len(cells)))
    assignments, start = cells[:, None] + len(cells) * np.arange(n_runs), np.r_[1, truth[1:]]
    walk = walk_on(weights, assignments, rounds=5)  # More than a plan gives so few rows.
    found = smooth_borders(HOST, walk, start, start, 2, cells)
    np.testing.assert_array_equal(found.labels, truth)
    assert ((found.leaning >= 0) & (found.leaning <= 0.5)).all()


@given(seeds, st.integers(1, 4))
def test_a_step_is_a_mean_over_the_cell_and_then_over_its_links(seed, n_runs):
    rng = np.random.default_rng(seed)
    weights, values = rng.random((5, 5)), rng.random((3, 4))
    weights, sets = weights + weights.T, rng.permutation(30) % 3
    cells = np.stack([rng.permutation(30) % 5 for _ in range(n_runs)], axis=1)
    assignments = cells + 5 * np.arange(n_runs)
    steps = walk_on(weights, assignments).steps(HOST)
    for step, own in zip(steps, cells.T, strict=True):
        means = np.array([values[sets[own == cell]].mean(axis=0) for cell in range(5)])
        expected = weights @ means / weights.sum(axis=1, keepdims=True)
        found = step(Shares(Partition.of(HOST, sets, 3), values))
        np.testing.assert_allclose(found.values, expected, atol=2e-3)


@given(seeds, st.integers(1, 3), st.booleans())
def test_a_walk_crosses_a_border_just_if_a_step_mixes_the_labels(seed, n_runs, has_stray):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.random((4, 4)) < 0.3, 1) + np.eye(4)
    cells = np.arange(12) % 4
    labels = rng.integers(2, size=4)[cells]
    labels[0] ^= has_stray
    walk = walk_on(weights + weights.T, cells[:, None] + 4 * np.arange(n_runs))
    shares = walk.steps(HOST)[0](Shares(Partition.of(HOST, labels, 2), np.eye(2))).values
    assert walk.crosses(HOST, labels) == (shares.min(axis=1) > 0).any()
