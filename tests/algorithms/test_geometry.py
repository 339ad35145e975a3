"""The valley test, and the move of hubs."""

import numpy as np
import pytest

from spectral_bridges._algorithms.hubs import find_shell, moved_out
from spectral_bridges._algorithms.valleys import deepest_dents
from spectral_bridges._backends import HOST


def test_only_a_dent_is_a_valley():
    places = np.linspace(-3, 3, 7)
    counts = np.array(
        [900 * np.exp(-(places**2) / 2), [400] * 7, [400, 400, 400, 100, 400, 400, 400]]
    )
    bell, flat, dented = deepest_dents(HOST, counts, [1, 2, 3])
    assert bell < 0
    assert flat == pytest.approx(0)
    assert dented == pytest.approx((20 - 10) / (1.5**0.5 / 2), rel=0.01)


def test_inner_rows_move_out_along_their_direction_by_at_most_a_factor_of_two():
    x = np.concatenate([radius * np.r_[np.eye(20), -np.eye(20)] for radius in (0.1, 0.8, 1, 1, 5)])
    moved = moved_out(HOST, x + 7, find_shell(HOST, x + 7, np.ones(20), 0.5))
    expected = x * np.repeat([2, 1.25, 1, 1, 1], 40)[:, None]
    # The innermost go the rest of the way together, along the faintest component.
    expected[:40, 0] += (1 - 0.2**2) ** 0.5
    np.testing.assert_allclose(moved, expected, atol=1e-9)


def test_data_of_few_directions_has_no_shell():
    assert find_shell(HOST, np.eye(20), 0.5 ** np.arange(20), 0.5) is None
