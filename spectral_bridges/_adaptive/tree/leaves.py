"""Leaves: sets of cells that are too fine for any cluster's border to run through them.

A run's tree is grown on these, which are few enough to walk on the host.
"""

from ..._algorithms.edges import HELD_AN_EDGE
from ..._algorithms.linkage import Linkage, coarsen
from ..._algorithms.segments import renumbered
from ..._backends import Backend
from ..._typing import Array
from ..graph.graph import Graph

# In a cloud, leaves are this much finer than the finest cluster, which could not outlast them else.
LEAF_RESOLUTION = 2.0
# A link merges two leaves only if it makes up this share of the smaller one's volume.
MIN_LINK_SHARE = 0.05
COARSENING_ROUNDS = 6
# A shape gets this many leaves beyond its separate components, or this many for each cluster.
SHAPE_LEAVES, LEAVES_A_CLUSTER = 192, 3


def cloud_leaves(backend: Backend, graph: Graph, resolution: float) -> tuple[Array, int]:
    """Merge cells while they are far finer than `resolution`; return their leaves and the count."""
    least = LEAF_RESOLUTION * resolution

    def part(runs: slice) -> tuple[Array, int]:
        some = graph.of_runs(backend, runs)
        links = some.gapless_links
        return coarsen(backend, links, some.volume, least, MIN_LINK_SHARE, COARSENING_ROUNDS)

    leaves, total = [], 0
    size = HELD_AN_EDGE * graph.gapless.shape[0] // graph.n_runs
    for _, (labels, count) in backend.map_blocks(part, graph.n_runs, size):
        leaves.append(labels + total)
        total += count
    return backend.xp.concat(leaves), total


def shape_leaves(backend: Backend, graph: Graph, n_clusters: int) -> tuple[Array, int]:
    """Take a level of the cells' own tree; return each cell's leaf and the count."""
    linkage = Linkage(backend, graph.volume).merge(graph.gapless_links)
    labels = linkage.level(graph.runs, max(SHAPE_LEAVES, LEAVES_A_CLUSTER * n_clusters))
    return renumbered(backend, labels, graph.count)
