"""The soft regime's corrections, against pair-by-pair formulas."""

import numpy as np
from scipy.spatial.distance import cdist

from spectral_bridges._backends import move, select_backend, to_host
from spectral_bridges._stages.links import corroborated, length_credit


def apply(lib, function, *arrays, soft):
    backend = select_backend(lib(arrays[0])).graph
    return to_host(function(backend, *(move(x, backend) for x in arrays), soft))


def test_length_credit_is_relative_to_each_ends_shortest_bridge(lib):
    centers = np.array([[0.0], [1], [3], [1000], [1000.001], [1000.003]])
    lengths = cdist(centers, centers) + np.diag(np.full(6, np.inf))
    credit = apply(lib, length_credit, 2 / lengths**2, soft=1.0)
    expected = [1, (3 / 2**0.5) ** 0.3, (2 / 2**0.5) ** 0.3]
    for first in (0, 3):  # The loose group, and one a thousand times tighter.
        pairs = credit[first + np.array([0, 0, 1]), first + np.array([1, 2, 2])]
        np.testing.assert_allclose(pairs, expected, rtol=1e-6)


def test_a_link_without_common_neighbours_is_weakened(lib):
    weights = np.kron(np.eye(2), np.ones((4, 4)))
    weights[0, 4] = weights[4, 0] = 1
    result = apply(lib, corroborated, weights, np.ones(8), soft=1.0)
    np.testing.assert_allclose(result[[1, 0, 0, 1], [2, 1, 4, 5]], [1, 0.8**0.5, 2 / 5, 0])
    np.testing.assert_allclose(result, result.T)


def test_links_between_light_cells_are_weakened(lib):
    mass = np.array([1, 1, 0.1, 0.1])
    result = apply(lib, corroborated, np.kron(np.eye(2), np.ones((2, 2))), mass, soft=1.0)
    np.testing.assert_allclose(result[[0, 2], [1, 3]], [1, 0.1**0.6])
