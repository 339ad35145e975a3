"""Paris linkage in rounds, and walks of its tree."""

import numpy as np
import pytest
from helpers import ari, seeds
from hypothesis import given
from hypothesis import strategies as st

from spectral_bridges._algorithms.centroids import centroid_distances
from spectral_bridges._algorithms.edges import Edges
from spectral_bridges._algorithms.linkage import Linkage
from spectral_bridges._algorithms.spanning import strongest_links
from spectral_bridges._backends import HOST


def random_graph(seed, m):
    weights = np.triu(np.random.default_rng(seed).exponential(size=(m, m)) ** 3, 1)
    return weights + weights.T


def trees_of(weights, bounds=None):
    return Linkage(HOST, weights.sum(axis=1)).merge(Edges.from_dense(HOST, weights)).trees(bounds)


@given(seeds, st.integers(2, 25))
def test_merging_in_rounds_is_merging_one_pair_at_a_time(seed, m):
    weights, labels = random_graph(seed, m), np.arange(m)
    volume, (tree,) = weights.sum(axis=1), trees_of(weights)
    for count in range(m - 1, 0, -1):
        names = np.unique(labels)
        members = 1.0 * (labels[:, None] == names)
        similarity = np.triu(members.T @ weights @ members / np.outer(*[volume @ members] * 2), 1)
        a, b = np.unravel_index(similarity.argmax(), similarity.shape)
        labels[labels == names[b]] = names[a]
        assert ari(labels, tree.undone(tree.order[m - count :])) == 1
        assert np.sort(tree.heights)[-count] == pytest.approx(-np.log(similarity.max()), abs=1e-7)


@given(seeds, st.integers(2, 15), st.integers(2, 15))
def test_graphs_that_share_the_rounds_get_their_own_trees(seed, m, n):
    one, other = random_graph(seed, m), random_graph(seed + 1, n)
    both = np.block([[one, np.zeros((m, n))], [np.zeros((n, m)), other]])
    for shared, alone in zip(trees_of(both, [0, m, m + n]), (one, other), strict=True):
        (tree,) = trees_of(alone)
        np.testing.assert_array_equal(shared.children, tree.children)
        np.testing.assert_allclose(shared.heights, tree.heights, atol=1e-6)


@given(seeds, st.integers(3, 25))
def test_the_top_merge_parts_the_leaves_below_its_children(seed, m):
    (tree,) = trees_of(random_graph(seed, m))
    halves = tree.below(tree.children[tree.order[-1]])
    assert ari(halves[:, 0], tree.undone(tree.order[-1:])) == 1
    assert (halves.sum(axis=1) == 1).all()


@given(seeds, st.integers(2, 20), st.integers(2, 20))
def test_each_merge_gets_the_strongest_link_between_its_sides(seed, m, n):
    graphs = random_graph(seed, m), random_graph(seed + 1, n)
    both = np.block([[graphs[0], np.zeros((m, n))], [np.zeros((n, m)), graphs[1]]])
    trees = trees_of(both, [0, m, m + n])
    found = strongest_links(HOST, Edges.from_dense(HOST, both), trees)
    for weights, tree, pairs in zip(graphs, trees, found, strict=True):
        for children, pair in zip(tree.children, pairs, strict=True):
            left, right = tree.below(children).T
            assert weights[*pair] == weights[np.ix_(left, right)].max()


def test_groups_without_links_join_by_distance():
    centers = np.array([[0.0], [100], [1], [103], [50]])
    (tree,) = Linkage(HOST, np.ones(5)).join(centers, np.zeros(5, int), 1).trees()
    assert ari(np.array([0, 1, 0, 1, 2]), tree.undone(tree.order[2:])) == 1


@given(seeds, st.integers(1, 20), st.integers(2, 20))
def test_each_merge_gets_the_distance_between_the_centroids_of_its_sides(seed, m, n):
    rng = np.random.default_rng(seed)
    trees = [trees_of(random_graph(seed, size) + np.eye(size))[0] for size in (m, n)]
    centers, weights = rng.normal(size=(m + n, 5)), rng.uniform(1, 9, m + n)
    found = centroid_distances(HOST.at_precision("float64"), centers, weights, trees)
    for tree, leaves, distances in zip(trees, (slice(m), slice(m, None)), found, strict=True):
        for children, distance in zip(tree.children, distances, strict=True):
            left, right = (
                np.average(centers[leaves], axis=0, weights=side * weights[leaves])
                for side in tree.below(children).T
            )
            assert distance == pytest.approx(np.sum((left - right) ** 2))
