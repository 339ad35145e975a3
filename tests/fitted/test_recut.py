"""Other cuts of one tree: a level, a range of levels, and one cluster's branch."""

from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from helpers import ari, coarse, default, few, nests, seeds, themes
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster
from sklearn.datasets import load_digits, make_blobs

from spectral_bridges import SpectralBridges
from spectral_bridges._adaptive.sparse_graph import SparseGraph
from spectral_bridges._backends import to_host

DIGITS = load_digits().data[:900]


def test_recut_finds_coarser_and_finer_clusters(lib, method):
    X, y = make_blobs(
        1200, centers=[[0, 0], [7, 0], [90, 0], [97, 0]], random_state=0, cluster_std=0.7
    )
    model = default(3, method=method).fit(lib(X))
    before = to_host(model.labels_).copy()
    assert ari(y // 2, model.recut(2).labels_) == ari(y, model.recut(4).labels_) == 1
    np.testing.assert_array_equal(to_host(model.labels_), before)
    assert (model.n_clusters, model.n_clusters_, model.recut(4).n_clusters) == (3, 3, 4)


@pytest.mark.parametrize("n_clusters", [1, 3, 9, 70, 120, "auto"])
def test_recut_is_a_whole_model(n_clusters):
    X = np.random.default_rng(0).normal(size=(1500, 20))
    model = coarse(3, 120).fit(X)
    other = model.recut(n_clusters)
    np.testing.assert_array_equal(other.predict(X), other.labels_)
    assert (
        len(set(other.node_labels_))
        == other.n_clusters_
        == (1 if n_clusters == "auto" else n_clusters)
    )
    np.testing.assert_array_equal(other.recut(3).labels_, model.labels_)


def test_recut_refuses_more_clusters_than_cells(blobs):
    with pytest.raises(ValueError, match="40 cells"):
        coarse(4, 40).fit(blobs[0]).recut(41)


@few
@given(
    seeds,
    st.sampled_from(["auto", 3, 12]),
    st.sampled_from([2, 64]),
    st.sets(st.integers(1, 80), min_size=3, max_size=6),
)
def test_all_cuts_are_levels_of_one_tree(seed, n_clusters, d, counts):
    X = DIGITS if d == 64 else DIGITS[:, 20:22] + np.random.default_rng(seed).random((900, 2))
    model = default(n_clusters, random_state=seed).fit(X)
    cuts = [model.recut(count) for count in sorted({*counts, model.n_clusters_})]
    assert ari(model.labels_, model.recut(model.n_clusters_).labels_) == 1
    for broad, fine in pairwise(cuts):
        assert nests(fine.labels_, broad.labels_)
        assert nests(fine.predict(X + 0.5), broad.predict(X + 0.5))
    for cut in cuts:
        level = fcluster(model.linkage_matrix_, cut.n_clusters_, "maxclust")
        assert ari(level, cut.node_labels_) == 1


@pytest.mark.parametrize("bounds", [(2, 8), (1, 100), (20, 20), (25, 30)])
def test_a_range_bounds_k_in_fit_and_recut(method, bounds):
    X, topic = themes(40, 64, 0.3)
    automatic = default(method=method).fit(X)
    for model in (default(bounds, method=method).fit(X), automatic.recut(bounds)):
        assert bounds[0] <= model.n_clusters_ == len(set(model.labels_)) <= bounds[1]
        assert all(bounds[0] <= count <= bounds[1] for count in model.n_clusters_candidates_)
        if bounds[0] <= automatic.n_clusters_ <= bounds[1]:
            np.testing.assert_array_equal(model.labels_, automatic.labels_)
        if bounds == (2, 8) and method == "adaptive":
            assert ari(topic // 5, model.labels_) == 1


@pytest.mark.parametrize("bounds", [(5, 2), (0, 3), (2,), (2, 3, 4), (2.5, 4), (2, None)])
def test_a_bad_range_is_refused(bounds):
    with pytest.raises(ValueError, match=r"n_clusters=.* is not valid; pass "):
        default(bounds).fit(DIGITS)


@pytest.mark.parametrize("n_parts", ["auto", 5])
def test_a_split_divides_one_cluster_and_no_other(lib, n_parts):
    X, topic = themes(30, 64, 0.2)
    model = default(4).fit(lib(X))
    divided = model.split(2, n_parts)
    before, after = to_host(model.labels_), to_host(divided.labels_)
    assert type(divided.labels_) is type(lib(X))
    np.testing.assert_array_equal(after[before != 2], before[before != 2])
    assert set(after[before == 2]) == {2, 4, 5, 6, 7}
    assert ari(topic[before == 2], after[before == 2]) == 1
    assert (model.n_clusters_, divided.n_clusters_) == (4, 8)
    np.testing.assert_array_equal(to_host(divided.predict(lib(X))), after)


@few
@given(seeds, st.lists(st.integers(0, 4), min_size=1, max_size=3), st.booleans())
def test_splits_in_a_row_keep_every_other_label(seed, clusters, noise):
    model = default(5, noise=noise, random_state=seed).fit(DIGITS)
    for cluster in clusters:
        stability = model.cluster_stability_
        before, count, model = model.labels_, model.n_clusters_, model.split(cluster, 2)
        np.testing.assert_array_equal(model.labels_[before != cluster], before[before != cluster])
        assert set(model.labels_[before == cluster]) == {cluster, count}
        level = fcluster(model.linkage_matrix_, count + 1, "maxclust")
        assert ari(level, model.node_labels_) == 1
        others = np.setdiff1d(np.arange(count), cluster)
        np.testing.assert_allclose(model.cluster_stability_[others], stability[others])


def test_the_paper_method_splits_too(blobs):
    X, y = blobs
    model = default(3, method="paper").fit(X)
    assert ari(y, model.split(0, 2).labels_) == 1


def test_the_largest_part_keeps_the_number():
    X, y = make_blobs(
        [50, 400, 200, 900], centers=[[0, 0], [20, 0], [40, 0], [900, 0]], random_state=0
    )
    np.testing.assert_array_equal(default(2).fit(X).split(1, 3).labels_, np.array([3, 1, 2, 0])[y])


def test_ranges_and_splits_work_after_load(tmp_path):
    model = default((3, 6)).fit(DIGITS).split(0)
    model.save(tmp_path / "model.npz")
    loaded = SpectralBridges.load(tmp_path / "model.npz")
    assert loaded.n_clusters == (3, 6)
    np.testing.assert_array_equal(loaded.split(1).labels_, model.split(1).labels_)
    np.testing.assert_array_equal(loaded.recut((2, 3)).labels_, model.recut((2, 3)).labels_)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((4,), "cluster=4"),
        ((-1,), "cluster=-1"),
        ((0, 1), "n_clusters=1"),
        ((0, 900), "fewer parts"),
    ],
)
def test_a_bad_split_is_refused(blobs, arguments, message):
    with pytest.raises(ValueError, match=message):
        default(4).fit(blobs[0]).split(*arguments)


def test_the_tree_is_grown_once_for_all_cuts(blobs):
    model = default(4).fit(blobs[0])
    with mock.patch.object(
        SparseGraph, "grow_tree", autospec=True, side_effect=SparseGraph.grow_tree
    ) as grow:
        model.recut(2).recut(7), model.recut(9), model.merge([0, 1]), model.cluster_layers_
    assert grow.call_count == 1
