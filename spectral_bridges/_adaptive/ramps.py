"""Gradual choices, which change a little when the data changes a little."""

import math


def ramp(value: float, start: float, full: float) -> float:
    """Return 0 at `start`, 1 at `full`, and the straight line between them."""
    return min(max((value - start) / (full - start), 0.0), 1.0)


def log_ramp(value: float, start: float, full: float) -> float:
    return ramp(math.log(value), math.log(start), math.log(full))


def blend(usual: float, finest: float, share: float) -> float:
    """Go that `share` of the way from one value to the other, on a log scale."""
    return float(usual * (finest / usual) ** share)
