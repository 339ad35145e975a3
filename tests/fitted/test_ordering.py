"""The order of splits, on a tree that is small enough to reason about."""

import numpy as np
import pytest

from spectral_bridges._algorithms.edges import Edges
from spectral_bridges._algorithms.tree import Tree
from spectral_bridges._backends import HOST
from spectral_bridges._fitted.ordering import Merges, Stage, ordered_splits


@pytest.mark.parametrize(("offset", "expected"), [(1.0, [0, 1, 0]), (4.0, [0, 0, 1])])
def test_an_unlinked_clump_comes_before_two_topics_only_if_it_is_remote(offset, expected):
    """The topics lie 1 from their centroid, so a clump at 1 is as far as any of their rows."""
    centers, rows = np.array([[-1, 0], [1, 0], [0, offset]]), np.array([100.0, 100, 70])
    stages = np.array([Stage.CONNECTED, Stage.BY_DISTANCE])
    tree = Tree(np.array([[0, 1], [3, 2]]), stages, np.array([1.0, 30]), np.arange(2))
    links = Edges(np.array([0]), np.array([1]), np.array([0.1]), 3)
    merges = Merges(tree, rows, np.ones(3, bool), np.ones(2, bool))
    ((splits, _),) = ordered_splits(HOST, [merges], links, centers)
    np.testing.assert_array_equal(splits.level(2) != splits.level(2)[0], expected)
