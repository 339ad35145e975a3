"""Inputs that trip clustering libraries, on every backend and with both methods."""

import numpy as np
import pytest
from helpers import ari, coarse
from sklearn.datasets import make_blobs, make_moons
from sklearn.exceptions import ConvergenceWarning

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host

pd = pytest.importorskip("pandas")


def default(n_clusters, method, **options):
    return SpectralBridges(n_clusters, method=method, random_state=0, **options)


def assert_finite(model):
    for name in ("node_centers_", "affinity_matrix_", "eigenvalues_"):
        assert np.isfinite(to_host(getattr(model, name))).all()
    assert np.isfinite([model.inertia_, model.eigengap_]).all()


def test_many_copies_of_one_row(lib, blobs, method):
    X, y = blobs
    model = default(4, method).fit(lib(np.r_[X, np.tile(X[:1], (2000, 1))]))
    assert ari(np.r_[y, [y[0]] * 2000], model.labels_) == 1
    assert_finite(model)


def test_four_distinct_rows(lib, blobs, method):
    groups = np.arange(400) % 4
    X = lib(blobs[0][groups])
    model = default(4, method).fit(X)
    assert (model.n_nodes_, ari(groups, model.labels_)) == (4, 1)
    assert len(set(zip(groups, to_host(default(2, method).fit_predict(X)), strict=True))) == 4
    with pytest.warns(ConvergenceWarning, match="only 4 distinct"):
        assert default(6, method).fit(X).n_clusters_ == 4


def test_all_rows_equal(lib, method):
    X = lib(np.full((300, 3), 0.1))
    with pytest.warns(ConvergenceWarning, match="cannot be met"):
        model = default(3, method).fit(X)
    assert (model.n_nodes_, model.n_clusters_, to_host(model.labels_).max()) == (1, 1, 0)
    assert_finite(model)
    assert np.isfinite(to_host(model.score_samples(X))).all()
    assert default("auto", method).fit(X).n_clusters_ == 1


def test_a_rare_distinct_row_still_counts_towards_k(method):
    X = np.r_[np.tile([[0.0, 0], [1, 0]], (50_000, 1)), [[5.0, 5]]]
    labels = coarse(3, 10, method=method).fit_predict(X)
    assert sorted(np.bincount(labels)) == [1, 50_000, 50_000]


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 1), (0, 1e20), (0, 1e-25), (0, 2e37)])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_offset_and_scale(lib, blobs, method, offset, scale, metric):
    X = lib(blobs[0] * scale + offset * (metric == "euclidean"), "float32")
    model = coarse(4, 40, method=method, metric=metric).fit(X)
    assert ari(blobs[1], model.labels_) == ari(blobs[1], model.predict(X)) == 1
    assert_finite(model)


def test_fine_structure_far_from_other_structure(moons, method):
    X, y = moons
    model = coarse(4, 80, method=method).fit(np.r_[X, X + 1e4].astype(np.float32))
    assert ari(np.r_[y, y + 2], model.labels_) == 1


@pytest.mark.parametrize(("offset", "dtype"), [(0, "float32"), (3, "float32"), (100, "float64")])
def test_dense_shapes_take_float64_only_if_they_need_it(offset, dtype):
    X, y = make_moons(6000, noise=0.05, random_state=0)
    X = np.r_[X - offset, X + offset + [0, 2]]
    model = default("auto", "adaptive").fit(X.astype(np.float32))
    assert ari(np.r_[y, y + 2], model.labels_) == 1
    assert model.backend_["dtype"] == dtype


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("float16", 200, 0),
        ("bfloat16", 1, 0),
        ("int16", 100, 0),
        ("uint8", 9, 128),
        ("int64", 100, 0),
    ],
)
def test_narrow_types(lib, blobs, method, dtype, scale, offset):
    values = blobs[0] * scale + offset
    model = coarse(4, 40, method=method).fit(lib(values, dtype))
    assert ari(blobs[1], model.labels_) == 1
    assert model.backend_["dtype"] == "float32"
    np.testing.assert_array_equal(to_host(model.predict(lib(values))), to_host(model.labels_))
    wide = coarse(4, 40, method=method).fit(lib(values))
    np.testing.assert_array_equal(to_host(wide.predict(lib(values, dtype))), to_host(wide.labels_))


def test_integers_beyond_float32(blobs, method):
    X = (blobs[0] * 100).astype(np.int64) + 10**13
    assert ari(blobs[1], coarse(4, 40, method=method).fit_predict(X)) == 1


def _mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


CONTAINERS = {
    "list": lambda X, _: X.tolist(),
    "objects": lambda X, _: X.astype(object),
    "frame": lambda X, _: pd.DataFrame(X),
    "nullable frame": lambda X, _: pd.DataFrame(X).astype("Float64"),
    "fortran": lambda X, _: np.asfortranarray(X),
    "strided": lambda X, _: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X, _: X[::-1].copy()[::-1],
    "big-endian": lambda X, _: X.astype(">f8"),
    "memory map": _mapped,
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_and_layouts(blobs, method, container, tmp_path):
    X = CONTAINERS[container](blobs[0], tmp_path)
    model = coarse(4, 40, method=method).fit(X)
    np.testing.assert_array_equal(model.labels_, coarse(4, 40, method=method).fit_predict(blobs[0]))
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_array_equal(np.asarray(X, dtype=float), blobs[0])
    assert type(model.labels_) is np.ndarray


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_input_is_untouched(lib, blobs, method, metric):
    X, weights = lib(blobs[0], "float32"), lib(np.linspace(1, 2, 1500))
    before = [to_host(x).copy() for x in (X, weights)]
    coarse(4, 40, method=method, metric=metric).fit(X, sample_weight=weights).predict_proba(X)
    np.testing.assert_array_equal(to_host(X), before[0])
    np.testing.assert_array_equal(to_host(weights), before[1])


def test_feature_names(blobs):
    frame = pd.DataFrame(blobs[0], columns=list("abcdefgh"))
    model = coarse(4, 40).fit(frame)
    assert list(model.feature_names_in_) == list("abcdefgh")
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list("bacdefgh")])
    assert not hasattr(model.fit(blobs[0]), "feature_names_in_")


def test_tiny_problems(lib, blobs, method):
    X = blobs[0]
    assert to_host(default(1, method).fit_predict(lib(X[:50]))).tolist() == [0] * 50
    assert sorted(to_host(default(23, method).fit_predict(lib(X[:23])))) == list(range(23))
    for n in (1, 2, 5):
        assert default("auto", method).fit_predict(lib(X[:n])).shape == (n,)
    column, y = make_blobs(300, 1, centers=[[0], [10], [20]], random_state=0)
    model = default(3, method).fit(lib(column))
    assert ari(y, model.labels_) == 1
    assert model.predict(lib(column[:1])).shape == (1,)
    assert model.predict_proba(lib(column[:1])).shape == (1, 3)


@pytest.mark.parametrize("n_clusters", [3, 14])
@pytest.mark.parametrize("distance", [30, 1e6])
def test_disconnected_groups_stay_whole(lib, method, n_clusters, distance):
    if method == "paper" and distance > 1e3 and "float64" not in lib.target.dtypes:
        pytest.skip(
            "float32 gives each such group one cell, which the paper's graph cannot isolate"
        )
    centers = distance * np.c_[np.arange(14) % 4, np.arange(14) // 4]
    X, y = make_blobs(1400, centers=centers, random_state=0)
    labels = to_host(default(n_clusters, method).fit_predict(lib(X, "float32")))
    assert len(set(zip(y, labels, strict=True))) == 14
    assert len(set(labels)) == n_clusters


def check_a_small_distant_group(lib, d, n_init):
    X, y = make_blobs(100_000, d, centers=12 * np.eye(4, d) - 12 * np.eye(4, d, -2), random_state=0)
    X[:12] = np.random.default_rng(0).normal(size=(12, d)) + 150 * np.eye(1, d, d - 1)
    y[:12] = 4
    labels = to_host(coarse(5, 40, n_init=n_init).fit_predict(lib(X, "float32")))
    assert set(np.flatnonzero(labels == 4)) == set(range(12))
    assert ari(y, labels) > 0.999


def test_a_small_distant_group_is_found(lib):
    check_a_small_distant_group(lib, 8, n_init=1)


@pytest.mark.parametrize("d", [2, 200])
def test_a_small_distant_group_survives_several_quantizations(d):
    check_a_small_distant_group(np.asarray, d, n_init=3)


def test_a_distant_group_with_a_few_rows_in_the_sample():
    X, y = make_blobs(120_000, 8, centers=4, cluster_std=0.6, random_state=0)
    X[:30], y[:30] = X[y == 0][:30] + 25, 4
    assert ari(y, coarse(5, 300, n_init=3).fit_predict(X)) == 1


def test_a_distant_group_beside_long_thin_clusters():
    X, y = make_moons(100_000, noise=0.05, random_state=0)
    X[:20], y[:20] = np.random.default_rng(0).normal(9, 0.05, (20, 2)), 2
    assert ari(y, coarse(3, 600, n_init=3).fit_predict(X)) > 0.999


def test_the_paper_method_finds_a_small_distant_group(blobs):
    X = np.r_[blobs[0], blobs[0][blobs[1] == 0][:25] + 80]
    assert ari(np.r_[blobs[1], [4] * 25], default(5, "paper").fit_predict(X)) == 1


@pytest.mark.parametrize("distance", [1e2, 1e8])
def test_stray_rows_take_no_cluster(lib, blobs, method, distance):
    strays = distance * np.random.default_rng(0).normal(size=(5, 8))
    labels = to_host(default(4, method).fit_predict(lib(np.r_[blobs[0], strays], "float32")))
    assert ari(blobs[1], labels[:1500]) == 1


def test_rows_of_zero_weight_are_ignored_but_labelled(lib, blobs, method):
    junk = np.random.default_rng(0).uniform(-40, 40, (3000, 8))
    X, weights = np.r_[blobs[0], junk], np.r_[np.ones(1500), np.zeros(3000)]
    model = coarse(4, 40, method=method).fit(lib(X), sample_weight=lib(weights))
    assert model.labels_.shape == (4500,)
    assert ari(blobs[1], to_host(model.labels_)[:1500]) == 1
    assert np.abs(to_host(model.node_centers_)).max() <= np.abs(blobs[0]).max()


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_weights_count_in_the_means(blobs, method, unit):
    weights = np.random.default_rng(0).exponential(size=1500) ** 3
    model = coarse(1, 1, method=method).fit(blobs[0].astype("f"), sample_weight=unit * weights)
    mean = np.average(blobs[0], axis=0, weights=weights)
    np.testing.assert_allclose(model.node_centers_[0], mean, atol=1e-4)
    assert model.inertia_ == pytest.approx(
        unit * weights @ ((blobs[0] - mean) ** 2).sum(1), rel=1e-4
    )


def test_weights_count_in_sampling_and_seeding(method):
    X = np.random.default_rng(0).random((60_000, 2))
    heavy = (X < 0.1).all(axis=1)
    model = coarse(2, 30, method=method).fit(X, sample_weight=np.where(heavy, 1e8, 1))
    assert (model.node_centers_ < 0.1).all(axis=1).sum() >= 27


@pytest.mark.parametrize("kind", ["by row", "by cluster"])
def test_very_uneven_weights(lib, blobs, method, kind):
    X, y = blobs
    weights = 10 ** np.random.default_rng(0).uniform(-3, 3, 1500) if kind == "by row" else 8.0**y
    assert ari(y, default(4, method).fit_predict(lib(X), sample_weight=weights)) == 1


def test_cosine_ignores_length_and_keeps_zero_rows_together(lib, blobs, method):
    X = blobs[0] * 10 ** np.random.default_rng(0).uniform(-25, 25, (1500, 1))
    X = lib(np.r_[X, np.zeros((7, 8))], "float32")
    labels = to_host(coarse(4, 40, method=method, metric="cosine").fit_predict(X))
    assert ari(blobs[1], labels[:1500]) == 1
    assert len(set(labels[1500:])) == 1


def test_cosine_when_all_similarities_are_negative(lib, method):
    X = (
        np.abs(np.random.default_rng(0).normal(size=(300, 3))) * 0.05
        + np.eye(3)[np.arange(300) % 3]
    )
    model = coarse(3, 12, method=method, metric="cosine").fit(lib(X))
    least_opposed = model.predict(lib([[-0.1, -1, -1], [-1, -0.1, -1]]))
    np.testing.assert_array_equal(to_host(least_opposed), to_host(model.labels_)[:2])
