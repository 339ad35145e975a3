"""Label propagation (Raghavan, Albert and Kumara, 2007): nodes follow their neighbours.

Large labels would swallow small ones, so a label's hold is discounted by its volume to the power
`balance`.
"""

from collections.abc import Callable

from .._backends import Backend
from .._typing import Array

# No share falls below this. Ever smaller ones would turn subnormal, on which processors are slow.
FAINT_SHARE = 1e-8


def propagate_softly(
    backend: Backend, shares: Array, walk: Callable[[Array], Array], balance: float, rounds: int
) -> Array:
    """Return each node's shares of the labels, (nodes, labels), after `rounds` of `walk`.

    Whole labels freeze at the first border that no single node would cross. Shares keep moving, so
    nearby starts reach the same end. Each round sharpens them, or they would all even out.
    """
    xp = backend.xp
    ones = xp.ones_like(shares[0, :])
    for _ in range(rounds):
        sizes = xp.sum(shares, axis=0) + 1
        shares = walk(shares)
        shares *= sizes**-balance
        shares += FAINT_SHARE
        shares *= xp.sqrt(shares)
        shares /= (shares @ ones)[:, None]
    return shares
