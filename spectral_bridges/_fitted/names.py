"""Numbering the clusters."""

from .._algorithms.segments import ratio
from .._backends import Backend
from .._typing import Array


def canonical_names(
    backend: Backend, labels: Array, count: int, mass: Array, position: Array
) -> Array:
    """Rank the clusters from the heaviest down; equal ones by their mean `position`."""
    xp = backend.xp
    sums = backend.segment_sum(xp.stack([mass, mass * position], axis=1), labels, count)
    by_position = xp.argsort(ratio(backend, sums[:, 1], sums[:, 0]))
    # Rounded, so that the order of additions cannot separate equal weights.
    shares = xp.round(sums[:, 0] / xp.sum(mass) * (2**32 + 1 / 3))
    order = backend.gather(by_position, xp.argsort(-backend.gather(shares, by_position)))
    return backend.inverse_order(order)
