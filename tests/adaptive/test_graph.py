"""The default's graph of cells."""

import numpy as np
import pytest
from helpers import default, literal_affinity

from spectral_bridges._backends import to_host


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
