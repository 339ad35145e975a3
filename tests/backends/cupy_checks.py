"""Whole fits through CuPy's backend. `test_cupy.py` runs these in a process of their own."""

import numpy as np
import pytest
from cupy_stand_in import cupy
from helpers import default, groups

from spectral_bridges._backends import select_backend
from spectral_bridges.parity import check_parity

X = groups([200, 150, 100, 50], 40, 0.8)[0].astype(float)


def test_the_stand_in_is_strict():
    x = cupy.asarray(X)
    for misuse in (lambda: np.asarray(x), lambda: x + X, lambda: x[np.arange(2)]):
        with pytest.raises(TypeError, match=r"NumPy|numpy"):
            misuse()
    with pytest.raises(TypeError, match="unexpected keyword"):
        cupy.zeros(3, like=x, device="cpu")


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
