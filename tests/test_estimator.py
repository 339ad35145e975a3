"""The estimator as scikit-learn users meet it."""

import pickle
import re
import tracemalloc
import warnings

import joblib
import numpy as np
import pytest
from array_api_compat import device
from helpers import ari, coarse, default, literal_affinity, run_python
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_limits

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host


def expected_failures(_estimator):
    sparse = ["check_estimator_sparse_array", "check_estimator_sparse_matrix"]
    return dict.fromkeys(sparse, "the check takes whatever has predict_proba for a classifier")


@parametrize_with_checks(
    [SpectralBridges(), SpectralBridges(method="paper")], expected_failed_checks=expected_failures
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_pipeline_and_grid_search(blobs):
    pipeline = make_pipeline(StandardScaler(), default(2))
    grid = {"spectralbridges__n_clusters": [2, 4, 7]}
    search = GridSearchCV(pipeline, grid, scoring="adjusted_rand_score", cv=2).fit(*blobs)
    assert search.best_params_ == {"spectralbridges__n_clusters": 4}
    assert search.best_score_ == 1


def test_results_stay_in_the_library_and_on_the_device(lib, blobs, method):
    X = lib(blobs[0])
    model = coarse(4, 40, method=method).fit(X)
    shapes = {
        "labels_": (1500,),
        "node_centers_": (40, 8),
        "node_labels_": (40,),
        "affinity_matrix_": (40, 40),
        "eigenvalues_": (40,),
    }
    results = [(getattr(model, name), shape) for name, shape in shapes.items()]
    results += [(model.predict(X), (1500,)), (model.predict_proba(X), (1500, 4))]
    results += [(model.score_samples(X), (1500,)), (model.recut(2).labels_, (1500,))]
    for result, shape in results:
        assert (type(result), device(result), tuple(result.shape)) == (type(X), device(X), shape)
    assert ari(blobs[1], model.labels_) == 1


def test_predict_answers_in_its_inputs_library(lib, blobs):
    X, host = lib(blobs[0]), blobs[0]
    on_device, on_host = default(4).fit(X), default(4).fit(host)
    assert isinstance(on_device.predict(host), np.ndarray)
    assert type(on_host.predict(X)) is type(X)
    np.testing.assert_array_equal(on_device.predict(host), to_host(on_device.labels_))
    np.testing.assert_array_equal(to_host(on_host.predict(X)), on_host.labels_)


@pytest.mark.parametrize("p", [0.5, 1, 4, 12])
def test_any_power_gives_the_papers_affinity_and_separates_moons(moons, p):
    model = coarse(2, 30, p=p, method="paper").fit(moons[0])
    expected = literal_affinity(moons[0], model.node_centers_, p)
    np.testing.assert_allclose(model.affinity_matrix_, expected, atol=1e-6)
    assert ari(moons[1], model.labels_) == 1


@pytest.mark.parametrize(
    ("ignored", "remedy"),
    [
        ({"p": 3}, {"method": "paper"}),
        ({"max_iter": 5}, {"n_nodes": 30}),
        ({"tol": 0.1}, {"method": "paper"}),
        ({"max_samples": 150, "method": "paper"}, {"method": "adaptive"}),
        ({"n_init": 2, "M": 50}, {"M": "auto"}),
        ({"n_init": 2, "method": "paper"}, {"method": "adaptive"}),
    ],
)
def test_a_parameter_that_cannot_count_warns_once(blobs, ignored, remedy):
    options = {"n_clusters": 4} | ignored
    with pytest.warns(UserWarning, match=f"^{next(iter(ignored))} is ignored") as caught:
        default(**options).fit(blobs[0][:200])
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        default(**options | remedy).fit(blobs[0][:200])


def test_n_init_has_a_stated_limit(blobs):
    with pytest.raises(ValueError, match=r"n_init=1000000.*1,?000\b"):
        default(n_init=10**6).fit(blobs[0])


def test_verbose_prints_the_plan(blobs, capsys):
    default(n_init=3, verbose=True).fit(blobs[0])
    assert re.search("plan: 1,500 rows.* 3 runs", capsys.readouterr().err)


def test_a_given_contrast_replaces_the_adaptive_scale(moons):
    weak, strong = (coarse(2, 40, M=M).fit(moons[0]).eigenvalues_[1] for M in (2, 1e4))
    assert strong < 0.01 < 0.5 < weak


def test_labels_do_not_depend_on_the_batch():
    X = np.random.default_rng(0).normal(size=(900, 20))
    model = default(5).fit(X)
    one_by_one = [model.predict(X[i : i + 1])[0] for i in range(200)]
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_array_equal(one_by_one, model.labels_[:200])


def test_pickle_joblib_and_clone(lib, blobs, tmp_path):
    X = lib(blobs[0])
    model = default(4).fit(X)
    joblib.dump(model, tmp_path / "model")
    for other in (
        pickle.loads(pickle.dumps(model)),
        joblib.load(tmp_path / "model"),
        clone(model).fit(X),
    ):
        np.testing.assert_array_equal(to_host(other.predict(X)), to_host(model.labels_))


def test_editing_an_attribute_does_not_change_predictions(blobs):
    model = default(4).fit(blobs[0])
    model.node_centers_[:], model.node_labels_[:] = 0, 0
    assert ari(blobs[1], model.predict(blobs[0])) == 1


@pytest.mark.parametrize("call", ["predict", "predict_proba", "score_samples", "recut", "save"])
def test_unfitted(call):
    with pytest.raises(NotFittedError):
        getattr(SpectralBridges(), call)([[1.0]])


def test_importing_and_fitting_load_no_other_array_library():
    code = (
        "import sys, spectral_bridges as sb; sb.SpectralBridges(2).fit([[0.], [1.], [5.]]);"
        "print([m for m in ('torch', 'cupy', 'dask', 'matplotlib') if m in sys.modules])"
    )
    assert run_python("-c", code).strip() == "[]"


@pytest.mark.parametrize("dtype", ["float16", "uint8", "float32"])
def test_the_input_is_never_copied_whole(dtype):
    n, d = 400_000, 256
    X = np.tile(np.random.default_rng(0).integers(0, 200, (n // 100, d)).astype(dtype), (100, 1))
    tracemalloc.start()
    try:
        with threadpool_limits(2):
            default(metric="cosine").fit(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n * d  # Less than a copy even of bytes.


def test_verbose_shows_the_stages_and_the_default_is_silent(blobs, capsys):
    default(4).fit(blobs[0])
    assert tuple(capsys.readouterr()) == ("", "")
    coarse(4, 40, verbose=True).fit(blobs[0])
    shown = capsys.readouterr().err
    for stage in ("seeding", "k-means", "links", "cut", "votes"):
        assert f"{stage}: 100%" in shown
