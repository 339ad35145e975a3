"""A sparse precomputed matrix is a neighbour graph, unless it is a whole kernel."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from helpers import ari, default, few, groups, reloaded, seeds
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import NearestNeighbors, kneighbors_graph

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Y = groups([200] * 5, 32, 1.2)
DIRECTED, DISTANCES = (kneighbors_graph(X, 15, mode=x) for x in ("connectivity", "distance"))
SIMILARITIES = DISTANCES.copy()
SIMILARITIES.data = np.exp(-4 * SIMILARITIES.data)


def on_graph(n_clusters="auto", **options):
    return default(n_clusters, kernel="precomputed", **options)


def communities(sizes, inside, outside, seed=0):
    """Each node links to some of its own community, and to some of any."""
    rng, y = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    near, far = (np.repeat(np.arange(len(y)), count) for count in (inside, outside))
    mates = np.searchsorted(y, y[near]) + rng.integers(np.array(sizes)[y[near]])
    ends = np.r_[near, far], np.r_[mates, rng.integers(len(y), size=len(far))]
    return scipy.sparse.coo_array((np.ones(len(ends[0])), ends), (len(y), len(y))), y


@pytest.mark.parametrize("k", ["auto", 5])
@pytest.mark.parametrize(
    "graph",
    [
        DIRECTED,
        DIRECTED.astype(bool).tocsc(),
        scipy.sparse.triu(DIRECTED + DIRECTED.T),
        SIMILARITIES * 1e-40,
        SIMILARITIES.maximum(SIMILARITIES.T) + scipy.sparse.eye(len(X)),
    ],
)
def test_any_way_of_writing_a_graph(graph, k, method):
    before = graph.copy()
    assert ari(Y, on_graph(k, method=method).fit_predict(graph)) > 0.95
    assert (graph != before).nnz == 0


@few
@given(seeds, st.integers(2, 12), st.integers(40, 200))
def test_planted_communities(seed, count, size):
    graph, y = communities([size] * count, 10, 1, seed)
    assert ari(y, on_graph(count).fit_predict(graph)) > 0.98


@pytest.mark.parametrize("sign", [1, -1])
def test_distances_are_noticed_and_do_no_harm(sign, tmp_path):
    with pytest.warns(UserWarning, match="seems to hold distances") as caught:
        model = on_graph().fit(sign * DISTANCES)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(model.labels_, on_graph().fit_predict(DIRECTED))
    for links in (DISTANCES, DISTANCES.toarray()):
        np.testing.assert_array_equal(reloaded(model, tmp_path).predict(links), model.labels_)


def test_predict_takes_the_links_of_new_nodes():
    neighbours = NearestNeighbors(n_neighbors=15).fit(X[:800])
    model = on_graph(5).fit(neighbours.kneighbors_graph())
    assert ari(Y, np.r_[model.labels_, model.predict(neighbours.kneighbors_graph(X[800:]))]) > 0.95


def test_many_components_and_lone_nodes():
    graph, y = communities([300] * 2 + [12] * 40, 10, 0)
    graph = scipy.sparse.block_diag([graph, scipy.sparse.csr_array((3, 3))])
    assert ari(y, on_graph(42).fit_predict(graph)[:-3]) == 1
    labels = on_graph(noise=True).fit_predict(graph)
    assert (labels[-3:] == -1).all()
    assert ari(y, labels[:-3]) > 0.9


def test_a_sparse_whole_kernel_stays_a_kernel():
    full = rbf_kernel(X[:400])
    for kernel in (full, full * (Y[:400, None] == Y[:400])):
        sparse, dense = (
            on_graph(7).fit_predict(x) for x in (scipy.sparse.csr_array(kernel), kernel)
        )
        np.testing.assert_array_equal(sparse, dense)


def test_memory_is_far_below_a_dense_matrix():
    graph, y = communities([10_000] * 4, 6, 1)
    tracemalloc.start()
    labels = on_graph(4).fit_predict(graph)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ari(y, labels) > 0.98
    assert peak < 8000 * len(y)


def test_bad_graphs_are_named():
    spoiled = DIRECTED.copy()
    spoiled.data[15 * 7] = np.nan
    for graph, message in ((spoiled, "row 7"), (scipy.sparse.csr_array((9, 9)), "no links")):
        with pytest.raises(ValueError, match=message):
            on_graph().fit(graph)
