"""In high dimensions, telling real links from those that noise makes.

`soft` scales each correction, from none for shapes to all of it.
"""

from .._backends import Backend
from .._typing import Array

LENGTH_POWER = 0.3
MASS_POWER = 0.3
OVERLAP_POWER = 1.0
# A cell with no rows still has links, and takes the label of its neighbours.
MIN_MASS = 0.01


def length_credit(backend: Backend, stretch: Array, soft: float) -> Array:
    """Return a factor for each bridge's level: noise alone fills more of a short one.

    Lengths are relative to each end's shortest bridge, so tight and loose clusters fare alike.
    """
    xp = backend.xp
    shortest = xp.sqrt(xp.max(stretch, axis=1))
    squared = shortest[:, None] * shortest[None, :] / xp.where(stretch > 0, stretch, 1.0)
    return squared ** (soft * LENGTH_POWER / 2)


def corroborated(backend: Backend, weights: Array, mass: Array, soft: float) -> Array:
    """Weaken the links that few rows, or few common neighbours, vouch for."""
    xp = backend.xp
    heft = backend.clip(mass, MIN_MASS) ** (soft * MASS_POWER)
    weights = weights * (heft[:, None] * heft[None, :])
    # The Bhattacharyya overlap of where a walk goes from each end.
    roots = xp.sqrt(weights / backend.clip(xp.sum(weights, axis=1, keepdims=True), 1e-300))
    return weights * (roots @ roots.T) ** (soft * OVERLAP_POWER)
