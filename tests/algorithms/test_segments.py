"""Reductions by label, against plain loops."""

import numpy as np
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st

from spectral_bridges._algorithms.segments import best_of, distinct_pairs, medians, plurality
from spectral_bridges._backends import HOST


@given(seeds, st.integers(1, 6))
def test_plurality_and_medians(seed, size):
    rng = np.random.default_rng(seed)
    voters, choices = rng.integers(size, size=(2, 30))
    weights, table = rng.random(30), np.zeros((size + 1, size))
    np.add.at(table, (voters, choices), weights)
    chosen = plurality(HOST, voters, choices, weights, np.full(size + 1, -1), size)
    cells = np.nonzero(table)
    best = best_of(HOST, table[cells], cells[1], cells[0], np.full(size + 1, -1))[0]
    np.testing.assert_allclose(best, table.max(axis=1), rtol=1e-6)
    np.testing.assert_array_equal(chosen, np.where(table.any(axis=1), table.argmax(axis=1), -1))
    found = medians(HOST, weights, voters, size)
    for voter in set(voters):
        assert found[voter] == np.quantile(weights[voters == voter], 0.5, method="lower")


@given(seeds, st.sampled_from([3, 5000, 500_000]))
def test_distinct_pairs(seed, below):
    pairs = np.tile(np.random.default_rng(seed).integers(below, size=(20, 2)), (2, 1))
    first, second, places = distinct_pairs(HOST, *pairs.T, (below, below))
    np.testing.assert_array_equal(np.c_[first, second], np.unique(pairs, axis=0))
    np.testing.assert_array_equal(np.c_[first, second][places], pairs)
