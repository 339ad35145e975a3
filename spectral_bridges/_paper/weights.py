"""From bridge affinities to the weights of the cell graph."""

import math

from .._backends import Backend
from .._typing import Array

PAPER_CONTRAST = 1e4
# Weights that span more than e^60 break even a tight group apart in float64.
MAX_LOG_RANGE = 60.0


def paper_weights(backend: Backend, affinity: Array, contrast: float) -> Array:
    """Return exp(gamma a), with the 90th percentile `contrast` times the 10th."""
    xp = backend.xp
    ordered = xp.sort(xp.reshape(affinity, (-1,)), stable=False)
    low, high, top = (_quantile(ordered, level) for level in (0.1, 0.9, 1.0))
    if high == low:  # The percentiles say nothing, so the extremes set the scale.
        low, high = 0.0, top or 1.0
    gamma = min(math.log(contrast) / (high - low), MAX_LOG_RANGE / (top or 1.0))
    return xp.where(backend.diagonal_mask(affinity.shape[0]), 0.0, xp.exp(gamma * (affinity - top)))


def _quantile(ordered: Array, level: float) -> float:
    position = level * (ordered.shape[0] - 1)
    below, above = float(ordered[math.floor(position)]), float(ordered[math.ceil(position)])
    return float(below + position % 1 * (above - below))


def uniform_affinity(p: float) -> float:
    """Return the affinity of two neighbouring cells on a uniformly filled line."""
    return float((2 * (p + 1)) ** (-1 / p) / 2)
