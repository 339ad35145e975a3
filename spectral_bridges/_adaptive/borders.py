"""Mending the borders that greedy merges drew, by label propagation."""

from .._algorithms.propagation import propagate_few
from .._algorithms.segments import plurality
from .._backends import Backend
from .._typing import Array
from .graph import Graph

# A large cluster's hold on a border cell is discounted by this power of its volume.
BALANCE = 0.25
# Propagation holds a column for each cluster. More clusters than this are small, and need none.
MAX_MENDED_CLUSTERS = 256


def mend(
    backend: Backend, graph: Graph, labels: Array, count: int, rounds: int
) -> tuple[Array, Array | None]:
    """Return the cells' new labels, and any anchors. Each member's labels are below `count`."""
    if not 1 < count <= MAX_MENDED_CLUSTERS:
        return labels, None
    # Piles and noise stay where the cut put them, and draw no cell after them.
    here, there = graph.links.at_ends(backend, (graph.piles > 0) | (graph.rows == 0))
    weights, firm = (
        backend.xp.where(here | there, 0.0, x) for x in (graph.softened.weights, graph.firm)
    )
    links, shape = graph.links.weighted(weights), (graph.n_members, count)
    return propagate_few(backend, links, firm, labels, graph.members, shape, BALANCE, rounds)


def keep_whole(
    backend: Backend, labels: Array, count: int, parts: Array, rows: Array, anchors: Array
) -> Array:
    """Give each cell the label of most of its part's rows; an anchor's part stays as it is."""
    xp = backend.xp
    chosen = plurality(backend, parts, labels, rows + 1, xp.zeros_like(labels), count)[1]
    anchored = backend.totals(backend.cast(anchors), parts, labels.shape[0]) > 0
    return xp.where(backend.gather(anchored, parts), labels, backend.gather(chosen, parts))
