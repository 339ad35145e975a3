"""Whole fits through CuPy's backend. `test_cupy.py` runs these in a process of their own."""

import numpy as np
import pytest
from cupy_stand_in import costs, cupy
from helpers import ari, default, groups, snippets, with_rare_groups

from spectral_bridges._backends import select_backend, untried_backend
from spectral_bridges.parity import check_parity

pytestmark = pytest.mark.filterwarnings("error")  # No known fault needs a stand-in.
X = groups([200, 150, 100, 50], 40, 0.8)[0].astype(float)


def test_the_stand_in_is_strict():
    x = cupy.asarray(X)
    for misuse in (lambda: np.asarray(x), lambda: x + X, lambda: x[np.arange(2)]):
        with pytest.raises(TypeError, match=r"NumPy|numpy"):
            misuse()
    with pytest.raises(TypeError, match="unexpected keyword"):
        cupy.zeros(3, like=x, device="cpu")


def test_groups_that_the_sample_missed_are_found():
    rows, y = with_rare_groups()
    assert ari(y, default(n_init=1).fit_predict(cupy.asarray(rows)).get()) == 1


@pytest.mark.parametrize("options", [{"noise": True}, {"metric": "cosine"}, {"method": "paper"}])
def test_a_fit_and_all_that_follows(options):
    x, expected = cupy.asarray(X), default(**options).fit(X)
    model = default(**options).fit(x)
    assert model.backend_["kernels"] == "cupy"
    for read in (
        lambda model, x: model.labels_,
        lambda model, x: model.predict(x),
        lambda model, x: model.predict_proba(x),
        lambda model, x: model.cluster_stability_,
        lambda model, x: model.exemplars(x),
        lambda model, x: model.recut(2).labels_,
        lambda model, x: model.split(0, 2).labels_,
    ):
        np.testing.assert_allclose(read(model, x).get(), read(expected, X), atol=1e-3)
    assert isinstance(model.embed(x), cupy.ndarray)
    assert isinstance(model.partial_fit(x, sample_weight=2).labels_, cupy.ndarray)


def test_the_maximum_of_doubles_is_exact():
    values, segments = np.array([0.1, 0.1 + 1e-12, -0.3, -0.7]), np.array([0, 0, 1, 1])
    rounded = cupy.zeros(2)
    cupy.maximum.at(rounded, cupy.asarray(segments), cupy.asarray(values))
    assert rounded.get()[0] == np.float32(0.1)
    arguments = [cupy.asarray(x) for x in (values, segments, np.array([0.0, -1, -2.5]))]
    largest = untried_backend(arguments[0]).segment_max(*arguments)
    assert largest.get().tolist() == [0.1 + 1e-12, -0.3, -2.5]


def test_a_fit_neither_repeats_rows_singly_nor_sorts_its_scores():
    rows, y = groups([1500] * 2, 24, 2.5)
    costs.clear()
    model = default().fit(cupy.asarray(rows))
    assert ari(y, model.labels_) > 0.5
    assert model.backend_["stand_ins"] == {}
    assert costs["repeat launches"] < 100
    assert costs["largest matrix sorted"] < 100 * len(rows)  # The scores have hundreds a row.


def test_the_readme_example():
    namespace = {}
    exec(snippets("README.md")[0], namespace)
    labels = namespace["model"].fit_predict(cupy.asarray(np.asarray(namespace["embeddings"])))
    assert isinstance(labels, cupy.ndarray)
    assert ari(namespace["topics"], labels) == 1


def test_parity():
    report = check_parity(backends=["cupy"], dtypes=["float64", "float32"])
    assert {result.backend for result in report.results} == {"cupy:cuda:0"}
    assert report.passed, str(report)


@pytest.mark.parametrize("version", ["13.6.0", "14.0.1"])
def test_a_sort_that_ran_out_of_memory_is_noticed(monkeypatch, version):
    monkeypatch.setattr(cupy, "__version__", version)
    x = cupy.asarray(X)
    np.testing.assert_array_equal(default().fit_predict(x).get(), default().fit_predict(X))
    monkeypatch.setattr("array_api_compat.cupy.argsort", lambda x, axis: cupy.arange(x.shape[0]))
    with pytest.raises(MemoryError, match=r"upgrade to CuPy 14\.1"):
        select_backend(x).xp.sort(x[:, 0])
