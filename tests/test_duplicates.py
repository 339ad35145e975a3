"""`near_duplicates`, against exact cosines."""

import tracemalloc

import numpy as np
import pytest
from helpers import few, groups, seeds
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics.pairwise import cosine_similarity

from spectral_bridges import _duplicates, near_duplicates
from spectral_bridges._backends import to_host


def cosines(a, b):
    a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in map(np.float64, (a, b)))
    return (a * b).sum(axis=1)


@few
@given(seeds, st.sampled_from([0.3, 0.9, 0.99, 1 - 1e-7]), st.integers(1, 3000))
def test_the_kept_rows_are_those_of_a_literal_pass(seed, threshold, n):
    steps = np.random.default_rng(seed).normal(size=(n, 6)) * (1 - threshold) ** 0.5 / 2
    X = 1 + np.cumsum(steps, axis=0)  # A chain, in which each row is near the one before.
    alike, kept = cosine_similarity(X), []
    for row in range(n):
        if not (alike[row, kept] > threshold).any():
            kept.append(row)
    found = near_duplicates(X, threshold)
    assert (cosines(X, X[found]) > threshold).all()
    np.testing.assert_array_equal(found[found], found)
    assert abs(len(set(found)) - len(kept)) <= 0.01 * len(kept)


def test_planted_copies_on_every_backend(lib):
    X, y = groups([3] * 800, 32, 0.1)
    found = near_duplicates(lib(X))
    assert type(found) is type(lib(X))
    np.testing.assert_array_equal(to_host(found), np.unique(y, return_index=True)[1][y])
    np.testing.assert_array_equal(
        y[to_host(near_duplicates(lib(X[:99]), reference=X[99:])) + 99], y[:99]
    )


def test_inverted_lists_miss_few_and_memory_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(_duplicates, "INDEXED_BLOCKS", 1)
    X, y = groups([2] * 20_000, 256, 0.15)
    np.save(tmp_path / "X.npy", X.astype(np.float16))
    tracemalloc.start()
    found = near_duplicates(np.load(tmp_path / "X.npy", mmap_mode="r"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(y[found], y)
    assert len(set(found)) < 1.02 * 20_000
    assert peak < len(X) ** 2 / 4


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_very_many_copies_are_compared_with_few_rows(jitter, monkeypatch):
    sizes, settle = [], _duplicates._Search._settle_exactly
    monkeypatch.setattr(
        _duplicates._Search, "_settle_exactly", lambda s, x: sizes.append(len(x)) or settle(s, x)
    )
    X = 1 + jitter * np.random.default_rng(0).normal(size=(100_000, 8))
    assert not near_duplicates(X).any()
    assert sum(sizes) <= 1024


def test_equal_rows_are_always_found():
    X = np.random.default_rng(0).normal(size=(5000, 40)).astype(np.float32)
    X[7], X[8] = 0, 1e30
    np.testing.assert_array_equal(near_duplicates(np.r_[X, X], 1), np.tile(np.arange(5000), 2))
    leaked = near_duplicates(np.r_[X[::-1], -X[:3]].astype(float), 1, reference=X)
    np.testing.assert_array_equal(leaked, [*range(4999, -1, -1), -1, -1, -1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 95}, "a cosine above 0 and at most 1"),
        ({"threshold": 0}, "threshold=0"),
        ({"reference": np.ones((2, 4))}, "reference has 4 features"),
        ({"reference": [[1, 1, 1], [1, np.nan, 1]]}, "reference contains NaN in row 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        near_duplicates(np.eye(3), **options)
