"""Counts and offsets beyond float32's and int32's reach."""

import numpy as np
import pytest
from helpers import coarse
from numpy.lib.stride_tricks import as_strided

from spectral_bridges._backends import to_host


def test_more_than_2_to_the_24_rows(lib):
    if lib.name.startswith("strict"):
        pytest.skip("array_api_strict is too slow for 17 million rows")
    if lib.name == "torch:cpu":
        pytest.skip("a plain CPU tensor runs NumPy's kernels, which this size tests already")
    n = 2**24 + 200_001
    X = np.zeros((n, 1), np.float32)
    X[-100_000:] = 1  # All beyond row 2^24, and the other count is odd.
    model = coarse(2, 2, n_init=1).fit(lib(X))
    assert to_host(model._model.rows.statistics.counts).max() == pytest.approx(
        n - 100_000, abs=0 if "float64" in lib.target.dtypes else 64
    )
    assert np.array_equal(to_host(model.labels_), X[:, 0])


def test_more_than_2_to_the_31_elements():
    n, d = 2**21 + 50_000, 1024
    # Overlapping windows on one step: 2.2 billion elements in 2 MB.
    signal = np.zeros(n + d, np.uint8)
    signal[2**21 :] = 200
    X = as_strided(signal, (n, d), (1, 1), writeable=False)
    model = coarse(2, 2, n_init=1).fit(X)
    assert not model.labels_[: 2**21 - d].any()
    assert model.labels_[2**21 :].all()
    assert model._model.rows.statistics.counts.sum() == n
