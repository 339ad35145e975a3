"""Each run's tree over its pieces, grown in three stages so that gaps come out on top.

First come the merges within *parts*, which few firm links leave. Then those within *islands*, which
no firm link leaves. Last come those between islands.
"""

from itertools import pairwise

import numpy as np

from .._algorithms.edges import Edges
from .._algorithms.linkage import Linkage
from .._algorithms.segments import renumbered
from .._algorithms.tree import numbered
from .._backends import Backend
from .._settings import Settings
from .._typing import Array
from .graph import Graph
from .run import BETWEEN_ISLANDS, BETWEEN_PARTS, Run
from .strategy import Strategy

# A small island must link to something, however far. So where they are this few, only their
# distances tell which belong together. More of them, as near-copies are, make a graph of their own.
FEW_ISLANDS = 64


def grow_runs(
    backend: Backend,
    graph: Graph,
    centers: Array,
    strategy: Strategy,
    settings: Settings,
    cell_bounds: list[int],
) -> list[Run]:
    """Grow the trees of a `graph` of pieces, which have the (pieces, r) `centers`.

    `cell_bounds` tells where each run's cells begin, and where the last one's end.
    """
    xp, links, apart = backend.xp, graph.links, graph.set_apart(backend, graph.piles > 0)
    joined = _joined_in_parts(backend, apart, strategy.max_leak, settings)
    parts = _components(backend, links, joined)
    islands = _components(backend, links, joined | (apart.firm > 0)) if strategy.max_leak else parts

    def within(labels: Array) -> Edges:
        return links.weighted(xp.where(links.inside(backend, labels), links.weights, 0.0))

    linkage = (
        Linkage(backend, graph.volume).merge(within(parts)).merge(within(islands), BETWEEN_PARTS)
    )
    # The centroid of a shape says little of where it lies.
    if strategy.linked or renumbered(backend, islands, graph.count)[1] > FEW_ISLANDS * graph.n_runs:
        linkage.merge(links, BETWEEN_ISLANDS)
    linkage.join(centers, graph.runs, graph.n_runs, BETWEEN_ISLANDS)

    loops, bounds = within(backend.arange(graph.count)), graph.bounds(backend)
    columns = [graph.rows, graph.mass, graph.volume, graph.remote]
    columns += [loops.degrees(backend), links.degrees(backend)]
    table, parts = backend.to_host(xp.stack(columns)).astype(np.float64), backend.to_host(parts)
    return [
        Run(tree, first, int(n_cells), numbered(parts[first:stop]), *table[:, first:stop])
        for tree, (first, stop), n_cells in zip(
            linkage.trees(bounds), pairwise(bounds), np.diff(cell_bounds), strict=True
        )
    ]


def _components(backend: Backend, links: Edges, kept: Array) -> Array:
    return backend.components(
        links.starts, backend.xp.where(kept, links.ends, links.starts), links.n_nodes
    )


def _joined_in_parts(backend: Backend, graph: Graph, max_leak: float, settings: Settings) -> Array:
    """Flag the links that hold a part together."""
    xp, links = backend.xp, graph.links
    leaving = graph.firm_links.between(backend)
    tolerated = max_leak * graph.softened.degrees(backend)
    leaks_here, leaks_there = links.at_ends(backend, leaving.degrees(backend) > tolerated)
    # A link that is slight for a large piece may be all that a small one has.
    vital = leaving.weights > xp.minimum(*links.at_ends(backend, tolerated))
    joined = (leaks_here & leaks_there & (leaving.weights > 0)) | vital
    if not settings.smallest:
        return joined
    # Parts that are finer than what is asked for, such as near-copies, are read together.
    parts = _components(backend, links, joined)
    mass = backend.gather(backend.totals(graph.mass, parts, graph.count), parts)
    here, there = links.at_ends(backend, (mass < settings.least_mass()) & (graph.rows > 0))
    return joined | (here & there)
