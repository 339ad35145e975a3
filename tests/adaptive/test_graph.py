"""The default's graph of cells."""

import numpy as np
import pytest
import scipy.linalg
from helpers import default, literal_affinity, seeds
from hypothesis import given
from hypothesis import strategies as st

from spectral_bridges._adaptive.graph.graph import Graph
from spectral_bridges._algorithms.edges import Edges
from spectral_bridges._backends import HOST, to_host


@given(seeds, st.integers(0, 3), st.integers(1, 4))
def test_the_graph_of_some_runs_is_their_block_of_the_whole(seed, first, count):
    rng, stop = np.random.default_rng(seed), min(first + count, 4)
    sizes = rng.integers(1, 6, 4)
    halves = [rng.random((size, size)) * (rng.random((size, size)) < 0.4) for size in sizes]
    blocks, runs = [half + half.T for half in halves], np.repeat(np.arange(4), sizes)
    links = Edges.from_dense(HOST, scipy.linalg.block_diag(*blocks))
    rows, volume = rng.random((2, len(runs)))
    part = Graph(links, links.weights / 2, runs, rows, volume, 4).of_runs(HOST, slice(first, stop))
    expected, kept = scipy.linalg.block_diag(*blocks[first:stop]), (first <= runs) & (runs < stop)
    np.testing.assert_allclose(part.links.dense(HOST), expected)
    np.testing.assert_allclose(part.gapless_links.dense(HOST), expected / 2)
    np.testing.assert_array_equal(part.runs, runs[kept] - first)
    np.testing.assert_array_equal([part.rows, part.volume], [rows[kept], volume[kept]])


@pytest.mark.parametrize("p", [1, 2])
def test_the_graph_holds_the_papers_affinity(lib, p):
    X = np.repeat(np.eye(8), 30, axis=0) + np.random.default_rng(0).normal(0, 0.1, (240, 8))
    model = default(8, n_nodes=8, p=p).fit(lib(X))
    basis = to_host(model._model.cells.basis)
    expected = literal_affinity(X @ basis, to_host(model.node_centers_) @ basis, p)
    np.testing.assert_allclose(to_host(model.affinity_matrix_), expected, atol=1e-5)


@pytest.mark.parametrize("n_clusters", [2, 10, 30, 300])
@pytest.mark.parametrize("d", [2, 40])
def test_every_cluster_gets_rows_even_in_noise(n_clusters, d):
    X = np.random.default_rng(0).normal(size=(2000, d))
    assert set(default(n_clusters).fit_predict(X)) == set(range(n_clusters))
