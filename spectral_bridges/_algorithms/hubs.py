"""Hubs: in many dimensions, a row near the middle of the data is near to every other.

Such rows are vague, and would gather in a cluster of their own whatever they are about
(Radovanović, Nanopoulos and Ivanović, "Hubs in Space", 2010). Moved out to the usual radius, each
lies by the rows that share its direction.
"""

from dataclasses import dataclass

from .._backends import Backend
from .._typing import Array
from .segments import quantile

# With its variance in fewer directions than this, data has no hubs, and the radius is signal.
MIN_DIRECTIONS = 8.0
# No row moves out by more than this factor, so a tight group in the middle stays tight.
MAX_STRETCH = 2.0


@dataclass(frozen=True)
class Shell:
    """The sphere to which rows are moved out: its (r,) middle and its (1,) squared radius."""

    middle: Array
    radius: Array


def find_shell(backend: Backend, x: Array, variances: Array, inside: float) -> Shell | None:
    """Return the sphere with the share `inside` of `x`, which has these principal `variances`."""
    xp = backend.xp
    if not bool(xp.sum(variances) ** 2 > MIN_DIRECTIONS * xp.sum(variances * variances)):
        return None
    middle = xp.mean(x, axis=0)
    radius = quantile(backend, backend.squared_norms(x - middle), inside)
    return Shell(middle, xp.reshape(radius, (1,)))


def moved_out(backend: Backend, x: Array, shell: Shell | None) -> Array:
    """Return the rows, with those inside the `shell` moved towards it."""
    if shell is None:
        return x
    offsets = x - shell.middle
    shortfall = shell.radius / backend.clip(backend.squared_norms(offsets), backend.tiny)
    offsets *= backend.clip(backend.xp.sqrt(shortfall), 1.0, MAX_STRETCH)[:, None]
    return offsets
