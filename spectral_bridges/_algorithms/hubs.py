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
# No row is stretched by more than this factor, so a tight group in the middle stays tight.
MAX_STRETCH = 2.0


@dataclass(frozen=True)
class Shell:
    """The sphere to which rows are moved out: its (r,) middle and its (1,) squared radius."""

    middle: Array
    radius: Array
    # The (r,) unit vector along which rows that are still inside go the rest of the way. It is the
    # first axis or its opposite. If it is zero, such rows stay inside.
    pole: Array


def find_shell(backend: Backend, x: Array, variances: Array, inside: float) -> Shell | None:
    """Return the sphere with the share `inside` of `x`, whose `variances` ascend."""
    xp = backend.xp
    if not bool(xp.sum(variances) ** 2 > MIN_DIRECTIONS * xp.sum(variances * variances)):
        return None
    middle = xp.mean(x, axis=0)
    radius = quantile(backend, backend.squared_norms(x - middle), inside)
    # A component's sign differs between backends, so the pole lies on the side of the first row.
    faintest = backend.cast(backend.arange(x.shape[1]) == 0)
    pole = xp.where(x[0, :] < middle, -faintest, faintest)
    return Shell(middle, xp.reshape(radius, (1,)), pole)


def moved_out(backend: Backend, x: Array, shell: Shell | None) -> Array:
    """Return the rows as seen from the `shell`'s middle, with those inside it moved out to it."""
    return x if shell is None else _stretched(backend, x - shell.middle, shell)


def projected(backend: Backend, x: Array, basis: Array, shell: Shell | None) -> Array:
    """Return `moved_out` of ``x @ basis``."""
    if shell is None:
        return backend.scores(x, basis.T, backend.full(basis.shape[1:], 0))
    return _stretched(backend, backend.scores(x, basis.T, -shell.middle), shell)


def _stretched(backend: Backend, offsets: Array, shell: Shell) -> Array:
    xp, radii = backend.xp, backend.clip(backend.squared_norms(offsets), backend.tiny)
    offsets *= backend.clip(xp.sqrt(shell.radius / radii), 1.0, MAX_STRETCH)[:, None]
    shortfall = backend.clip(shell.radius - MAX_STRETCH**2 * radii, 0.0)
    offsets[:, 0] += xp.sqrt(shortfall) * shell.pole[0]
    return offsets
