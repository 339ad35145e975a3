"""The test for a valley among rows counted along a line.

Every projection of a Gaussian, or of any convex uniform body, has a log-concave density: no count
lies below the geometric mean of two that flank it evenly. A significant dent is thus structure.
"""

from collections.abc import Iterable

from .._backends import Backend
from .._typing import Array

# With this added, the root of a Poisson count has a standard deviation of 1/2 (Anscombe, 1948).
ANSCOMBE_OFFSET = 3 / 8


def deepest_dents(backend: Backend, counts: Array, steps: Iterable[int]) -> Array:
    """Return the depth, in standard deviations, of each line's deepest dent in (lines, windows).

    Each window is compared with the two that lie each of the `steps` to its left and right.
    """
    xp, depths = backend.xp, []
    roots = xp.sqrt(backend.clip(counts, 0.0) + ANSCOMBE_OFFSET)
    for step in steps:
        left, middle, right = roots[:, : -2 * step], roots[:, step:-step], roots[:, 2 * step :]
        # A nearly empty flank makes the mean far less sure, and a bare tail no valley.
        deviation = xp.sqrt(1 + (left / right + right / left) / 4) / 2
        depths.append(xp.max((xp.sqrt(left * right) - middle) / deviation, axis=1))
    return xp.max(xp.stack(depths), axis=0)
