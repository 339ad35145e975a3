"""Data whose sampling leaves structure of its own, and groups of very different sizes."""

import numpy as np
import pytest
from helpers import ari, default, groups
from scipy.ndimage import zoom
from sklearn.cluster import AgglomerativeClustering


def regions(side):
    """A picture of four regions: each pixel's place, and its region."""
    places = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=2)
    u, v = np.moveaxis(places, 2, 0)
    region = np.select([np.hypot(u - 0.7, v - 0.3) < 0.2, u < 0.3, v > 0.7], [1, 2, 3], 0)
    return places, region


@pytest.mark.parametrize("apart", [4, 7, 12])
def test_scan_lines_on_far_objects_are_not_the_clusters(lib, apart):
    rng, walls = np.random.default_rng(apart), []
    for place in range(6):
        u, v = np.meshgrid(np.arange(rng.integers(40, 90)), apart * np.arange(rng.integers(4, 8)))
        walls.append(np.c_[u.ravel(), v.ravel(), np.full(u.size, 150 * place)])
    y = np.repeat(np.arange(6), list(map(len, walls)))
    X = np.concatenate(walls) + rng.normal(0, 0.1, (len(y), 3))
    assert ari(y, default().fit_predict(lib(X))) == 1


@pytest.mark.parametrize(("side", "d", "strength"), [(28, 96, 0.4), (40, 192, 0.6)])
def test_a_position_code_does_not_divide_the_regions(lib, side, d, strength):
    rng, (places, region) = np.random.default_rng(0), regions(side)
    code = np.sin(places @ rng.normal(0, 3, (2, d)) + rng.uniform(0, 7, d))
    X = rng.normal(size=(4, d))[region] + strength * code + rng.normal(0, 0.25, code.shape)
    assert ari(region.ravel(), default().fit_predict(lib(X.reshape(-1, d)))) == 1


@pytest.mark.parametrize(("side", "factor", "d"), [(20, 4, 256), (32, 2, 64)])
def test_blended_pixels_of_an_enlarged_feature_map_take_no_cluster(side, factor, d):
    rng, region = np.random.default_rng(0), np.eye(4)[regions(side)[1]]
    features = region @ rng.normal(size=(4, d)) + rng.normal(0, 0.3, (side, side, d))
    shares, X = (
        zoom(x, (factor, factor, 1), order=1, mode="nearest", grid_mode=True)
        for x in (region, features)
    )
    labels = default(4, metric="cosine").fit_predict(X.reshape(-1, d))
    is_clear = shares.max(axis=2).ravel() > 0.7
    assert ari(shares.argmax(axis=2).ravel()[is_clear], labels[is_clear]) > 0.9


def test_touching_classes_in_far_families_are_a_layer():
    rng, y = np.random.default_rng(0), np.repeat(np.arange(12), 200)
    centers = np.repeat(30 * np.eye(3, 32), 4, axis=0) + rng.normal(0, 0.8, (12, 32))
    layers = default().fit(centers[y] + rng.normal(size=(len(y), 32))).cluster_layers_
    assert max(ari(y, layer) for layer in layers) > 0.9
    assert max(ari(y // 4, layer) for layer in layers) == 1


@pytest.mark.parametrize("distance", [8, 30, 1000])
@pytest.mark.parametrize("seed", [0, 2])
def test_far_junk_does_not_make_one_cluster_of_the_rest(seed, distance):
    X, y = groups([150] * 8, 16, 0.9, seed)
    junk, _ = groups([100] * 3, 16, 0.01, seed + 1)
    assert ari(y, default().fit_predict(np.r_[X, distance * junk])[: len(y)]) > 0.8


@pytest.mark.parametrize("areas", [(4000, 900, 500, 120), (2000, 2000, 150, 150)])
def test_flat_colours_are_parted_though_their_edges_blend(lib, areas):
    colours = np.array([[255, 255, 255], [200, 30, 30], [20, 40, 180], [250, 210, 0]])
    y, shares = np.repeat(np.arange(4), areas), np.tile(np.arange(1, 16) / 16, 5)[:, None, None]
    edges = (shares * colours[0] + (1 - shares) * colours[1:]).reshape(-1, 3).round()
    labels = default().fit_predict(lib(np.r_[colours[y], edges]))
    assert ari(y, labels[: len(y)]) == 1


@pytest.mark.parametrize(("n_clusters", "spread"), [(4, 0.3), ("auto", 0.3), ("auto", 0.4)])
@pytest.mark.parametrize("seed", range(4))
def test_small_groups_beyond_the_fringe_of_a_gaussian(seed, n_clusters, spread):
    rng, y = np.random.default_rng(seed), np.repeat(np.arange(4), [6000, 15, 15, 15])
    X = rng.normal(size=(len(y), 2)) * np.where(y, spread, 1)[:, None]
    X += np.array([[0, 0], [10, 2], [-3, 10], [-7, -7]])[y]
    assert ari(y, default(n_clusters).fit_predict(X)) > 0.9


@pytest.mark.parametrize(("count", "d"), [(60, 384), (120, 256)])
def test_classes_in_a_long_tail_are_found(count, d):
    X, y = groups(np.maximum(400 // np.arange(1, count + 1), 5), d, 1.2)
    labels = default(count, metric="cosine").fit_predict(X)
    clusters = {frozenset(np.flatnonzero(labels == label)) for label in range(count)}
    found = sum(frozenset(np.flatnonzero(y == label)) in clusters for label in range(count))
    assert found >= 0.9 * count


def test_a_few_dozen_rows_are_clustered_about_as_well_as_by_ward():
    draws = [groups([8] * 7, 64, 1.5, seed) for seed in range(12)]
    ours = np.mean([ari(y, default(7).fit_predict(X)) for X, y in draws])
    ward = np.mean([ari(y, AgglomerativeClustering(7).fit_predict(X)) for X, y in draws])
    assert ours > ward - 0.05
