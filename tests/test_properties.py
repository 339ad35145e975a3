"""Invariants, on generated data."""

from unittest import mock

import numpy as np
from helpers import coarse, literal_affinity
from hypothesis import given, settings
from hypothesis import strategies as st

from spectral_bridges import bridge_affinity
from spectral_bridges._backends._numpy import NumpyBackend
from spectral_bridges._data._sampling import draw, keep_above, threshold, top_priorities

seeds = st.integers(0, 2**32)
powers = st.sampled_from([0.5, 1.0, 2.0, 3.0])


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(seeds))
    n, d, m = draw(st.integers(1, 80)), draw(st.integers(1, 6)), draw(st.integers(1, 9))
    return rng.normal(size=(n, d)), rng.normal(size=(m, d)), rng


@given(problems(), powers)
def test_affinity_is_symmetric_bounded_and_literal(problem, p):
    X, centers, _ = problem
    affinity = bridge_affinity(X, centers, p=p)
    np.testing.assert_array_equal(affinity, affinity.T)
    assert 0 <= affinity.min() <= affinity.max() <= 0.5
    np.testing.assert_allclose(affinity, literal_affinity(X, centers, p), atol=1e-7)


@given(problems(), st.floats(-1e5, 1e5), st.integers(-150, 150))
def test_affinity_ignores_translation_scale_and_rotation(problem, shift, exponent):
    X, centers, rng = problem
    rotation = np.linalg.qr(rng.normal(size=(X.shape[1],) * 2))[0]
    moved = [(x @ rotation + shift) * 10.0**exponent for x in (X, centers)]
    np.testing.assert_allclose(bridge_affinity(*moved), bridge_affinity(X, centers), atol=1e-6)


@given(problems(), powers)
def test_integer_weights_equal_repetition(problem, p):
    X, centers, rng = problem
    weights = rng.integers(0, 4, len(X))
    weights[0] += 1
    np.testing.assert_allclose(
        bridge_affinity(X, centers, p=p, sample_weight=weights),
        bridge_affinity(np.repeat(X, weights, axis=0), centers, p=p),
        atol=1e-9,
    )


@given(problems(), st.integers(1, 4000))
def test_block_size_does_not_change_the_affinity(problem, size):
    X, centers, _ = problem
    expected = bridge_affinity(X, centers)
    with mock.patch.object(NumpyBackend, "block_bytes", size):
        np.testing.assert_allclose(bridge_affinity(X, centers), expected, atol=1e-10)


@settings(max_examples=8)
@given(seeds, st.integers(2000, 40000))
def test_block_size_does_not_change_the_labels(seed, size):
    X = np.random.default_rng(seed).normal(size=(400, 7))
    expected = coarse(3, 20).fit_predict(X)
    with mock.patch.object(NumpyBackend, "block_bytes", size):
        np.testing.assert_array_equal(coarse(3, 20).fit_predict(X), expected)


@given(
    seeds,
    st.integers(1, 60),
    st.integers(1, 12),
    st.integers(1, 6),
    st.sampled_from(["adaptive", "paper"]),
)
def test_any_small_grid_gets_consistent_labels(seed, n, d, k, method):
    X = np.random.default_rng(seed).integers(0, 3, (n, d))  # Full of ties and duplicates.
    distinct, groups = np.unique(X, axis=0, return_inverse=True)
    k = min(k, len(distinct))
    model = coarse(k, "auto", method=method).fit(X)
    assert set(model.labels_) == set(range(k))
    assert len(set(zip(groups.ravel(), model.labels_, strict=True))) == len(distinct)
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_array_equal(model.predict_proba(X).argmax(axis=1), model.labels_)
    assert np.isfinite(model.score_samples(X)).all()


@given(seeds, st.integers(1, 300), st.integers(1, 50), st.floats(0, 1))
def test_shards_draw_the_sample_of_the_whole(seed, n, size, split):
    weights, cut = np.random.default_rng(seed).integers(0, 5, n).astype(float), int(split * n)
    left = top_priorities(cut, weights[:cut], size, seed)
    right = top_priorities(n - cut, weights[cut:], size, seed, first_row=cut)
    positions, priorities = np.r_[left[0], right[0] + cut], np.r_[left[1], right[1]]
    joined = keep_above(positions, priorities, weights, threshold(priorities, size))
    whole = draw(n, weights, size, seed)
    np.testing.assert_array_equal(joined, whole)
    assert len(whole[0]) == min(size, np.count_nonzero(weights))


def test_sampled_weights_are_unbiased():
    weights = np.random.default_rng(0).pareto(1.0, 500)
    totals = np.zeros(500)
    for seed in range(1000):
        positions, sampled = draw(500, weights, 100, seed)
        totals[positions] += sampled / 1000
    light = weights < np.median(weights)
    np.testing.assert_allclose(totals[light].sum(), weights[light].sum(), rtol=0.03)
    np.testing.assert_allclose(totals[weights.argmax()], weights.max())
