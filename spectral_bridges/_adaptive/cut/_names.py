"""Numbering the clusters."""

from ..._backends import Backend
from ..._typing import Array


def canonical_names(backend: Backend, labels: Array, mass: Array, position: Array) -> Array:
    """Rank the clusters from the heaviest down; equal ones by their mean `position`."""
    xp, count = backend.xp, int(backend.xp.max(labels)) + 1
    sums = backend.segment_sum(xp.stack([mass, mass * position], axis=1), labels, count)
    by_position = xp.argsort(sums[:, 1] / backend.clip(sums[:, 0], 1e-300))
    # Rounded, so that the order of additions cannot separate equal weights.
    shares = xp.round(sums[:, 0] / xp.sum(mass) * (2**32 + 1 / 3))
    order = backend.gather(by_position, xp.argsort(-backend.gather(shares, by_position)))
    return xp.argsort(order)
