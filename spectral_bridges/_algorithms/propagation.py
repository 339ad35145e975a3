"""Label propagation (Raghavan, Albert and Kumara, 2007): nodes follow their neighbours.

Large labels would swallow small ones, so a label's hold is discounted by its volume to the power
`balance`.
"""

from .._backends import Backend
from .._typing import Array
from .edges import Edges
from .segments import best_of, plurality, ratio

# Loyalty is rounded, so that the order of additions does not pick among wholly loyal nodes.
LOYALTY_LEVELS = 1000


def propagate_many(
    backend: Backend, links: Edges, labels: Array, count: int, balance: float, rounds: int
) -> Array:
    """Move each node to the label that its links favour. Any `count` will do; labels may vanish."""
    starts, ends, weights = links.both_ways(backend)
    degrees = links.degrees(backend)
    for _ in range(rounds):
        discounts = backend.clip(backend.totals(degrees, labels, count), backend.tiny) ** -balance
        votes = weights * backend.gather(backend.gather(discounts, labels), ends)
        labels = plurality(backend, starts, backend.gather(labels, ends), votes, labels, count)[1]
    return labels


def propagate_few(
    backend: Backend,
    links: Edges,
    firm: Array,
    labels: Array,
    sets: Array,
    shape: tuple[int, int],
    balance: float,
    rounds: int,
) -> tuple[Array, Array]:
    """Move each node to the label that a walk reaches most: one step, plus two of weight `firm`.

    The nodes are in separate `sets`, which each have their own labels; `shape` is (sets, labels).
    It holds a column for each label. Also flags each label's anchor: its most loyal node, which
    stays so that no label vanishes.
    """
    xp, size, (n_sets, count) = backend.xp, links.n_nodes, shape
    starts, ends, weights = links.both_ways(backend)
    degrees, nodes, names = links.degrees(backend), backend.arange(size), backend.arange(count)
    here = backend.gather(degrees, starts)
    walk, firm_walk = (
        backend.sparse(starts, ends, backend.cast(ratio(backend, x, here)), (size, size))
        for x in (weights, xp.concat([firm, firm]))
    )
    unlinked = degrees == 0
    first_keys, no_node = sets * count, backend.full((n_sets * count,), 0, xp.int64)
    for step in range(rounds):
        one_hot, keys = backend.cast(labels[:, None] == names), first_keys + labels
        reached = firm_walk(firm_walk(one_hot))
        reached += walk(one_hot)
        if step == 0:
            loyalty = (
                1
                + backend.cast(~unlinked)
                + xp.round(LOYALTY_LEVELS * backend.row_products(reached, one_hot))
            )
            most_loyal = best_of(backend, loyalty, nodes, keys, no_node)[1]
            anchors = backend.gather(most_loyal, keys) == nodes
            staying = anchors | unlinked
        volumes = backend.clip(backend.totals(degrees, keys, n_sets * count), backend.tiny)
        reached *= backend.gather(backend.cast(xp.reshape(volumes**-balance, shape)), sets)
        labels = xp.where(staying, labels, xp.argmax(reached, axis=1))
    return labels, anchors
