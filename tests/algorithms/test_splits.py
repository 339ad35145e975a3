"""The ordered tree, on random trees in a random order."""

from itertools import combinations

import numpy as np
from helpers import ari, nests, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, is_valid_linkage

from spectral_bridges._algorithms.splits import Splits
from spectral_bridges._algorithms.tree import numbered


def random_tree(rng, size):
    pairs = rng.permutation([[leaf, rng.integers(leaf)] for leaf in range(1, size)])
    return Splits(pairs, rng.normal(size=size - 1))


@given(seeds, st.integers(3, 25))
def test_levels_nest_and_are_scipys(seed, size):
    tree = random_tree(np.random.default_rng(seed), size)
    matrix = tree.linkage()
    assert is_valid_linkage(matrix)
    for count in range(2, size):
        assert tree.level(count).max() + 1 == count
        assert nests(tree.level(count), tree.level(count - 1))
        # By height, since before SciPy 1.15 "maxclust" misses the finest levels of any tree.
        assert ari(tree.level(count), fcluster(matrix, matrix[-count, 2], "distance")) == 1


@given(seeds, st.integers(2, 25), st.integers(1, 6))
def test_any_labels_can_become_a_level(seed, size, most):
    rng = np.random.default_rng(seed)
    labels = numbered(rng.integers(most, size=size))
    tree = random_tree(rng, size).with_level(labels)
    assert tree.n_leaves == size
    assert not tree.level(1).any()
    assert ari(labels, tree.level(labels.max() + 1)) == 1


@given(seeds, st.integers(2, 40), st.floats(0, 8))
def test_the_allowed_splits_leave_no_light_cluster_and_include_every_level_without_one(
    seed, size, least
):
    rng = np.random.default_rng(seed)
    tree, weights = random_tree(rng, size), rng.exponential(size=size)
    allowed = tree.leaving_at_least(weights, least)
    assert len(allowed) == 0 or np.bincount(tree.without(allowed), weights).min() >= least
    for count in range(2, size + 1):
        if np.bincount(tree.level(count), weights).min() >= least:
            assert set(range(count - 1)) <= set(allowed)


@given(seeds, st.integers(2, 9), st.integers(1, 12))
def test_peeling_makes_the_most_clusters_of_a_least_weight(seed, size, least):
    rng = np.random.default_rng(seed)
    pairs = np.array([[leaf, rng.integers(leaf)] for leaf in range(1, size)])
    tree, weights = Splits(pairs, np.zeros(size - 1)), rng.integers(1, 6, size).astype(float)
    fitting = [
        list(chosen)
        for count in range(size)
        for chosen in combinations(range(size - 1), count)
        if not count or np.bincount(tree.without(np.array(chosen)), weights).min() >= least
    ]
    found = tree.with_all_that_fit(np.zeros(0, int), weights, least).tolist()
    assert found in fitting
    assert len(found) == len(fitting[-1])
