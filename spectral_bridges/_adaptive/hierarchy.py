"""Step 9: one tree, with the consensus as a level. Every later cut is another of its levels.

It is grown only when asked for, from the graph that the model keeps.
"""

from dataclasses import dataclass

from .._algorithms.edges import Edges
from .._algorithms.linkage import Linkage, summarize
from .._algorithms.segments import plurality
from .._algorithms.spectrum import laplacian_spectrum, modes_to_keep
from .._algorithms.tree import Tree
from .._backends import Backend, in_float64, move, move_all
from .._typing import Array
from .graph import Graph

# A larger graph would take too long to solve, so it is first contracted to this many pieces.
MAX_SPECTRUM = 1024


@dataclass(frozen=True)
class Hierarchy:
    """The first run's graph, and what was read off it."""

    graph: Graph
    strategy: str
    # For each link, the paper's affinity.
    affinity: Array
    # For each cell: its piece, and its part; -1 for a outlier.
    pieces: Array
    parts: Array
    # For each cell, the sparsity beyond which a row is noise; older files may lack it.
    limits: Array | None
    # The number of clusters that the data shows, which older files may lack too, and the least
    # weight that they had to have.
    natural: int | None
    smallest: float
    # Whether there is evidence of clusters, beyond those that gaps set apart.
    structured: bool

    def links(self, backend: Backend) -> Edges:
        return move_all(self.graph, backend).softened

    def bridges(self, backend: Backend) -> Edges:
        return move_all(self.graph.links.weighted(self.affinity), backend)

    def regions(self, backend: Backend) -> Array:
        return move(self.pieces, backend)

    def grow_tree(self, backend: Backend, centers: Array, labels: Array) -> Tree:
        """Merge within clusters, then between them; each time, within parts first."""
        xp, (graph, parts) = backend.xp, move_all((self.graph, self.parts), backend)
        links, count = graph.links, int(xp.max(labels)) + 1
        starts, ends, weights = links.both_ways(backend)
        beside = backend.gather(parts, ends)
        weights, choices = xp.where(beside >= 0, weights, 0.0), backend.clip(beside, 0)
        hosts = plurality(backend, starts, choices, weights, parts, graph.count)[1]
        in_part = links.inside(backend, xp.where(parts >= 0, parts, hosts))
        in_cluster = links.inside(backend, labels)

        linkage = Linkage(backend, graph.volume)
        linkage.merge(links.where(backend, in_cluster & in_part), stage=0)
        linkage.merge(links.where(backend, in_cluster), stage=1).join(centers, labels, count, 1)
        linkage.merge(links.where(backend, in_part), stage=2)
        linkage.merge(links, stage=3).join(centers, xp.zeros_like(labels), 1, stage=3)
        return linkage.trees()[0]

    def eigenvalues(self, backend: Backend, n_clusters: int, solver: str) -> Array:
        """Return them for the graph itself, or upper bounds if it must be contracted."""
        links, small = move_all(self.graph.links, backend), in_float64(backend)
        links = links.contracted(backend, *summarize(backend, links, MAX_SPECTRUM))
        size, weights = modes_to_keep(n_clusters, links.n_nodes), links.dense(backend)
        spectrum = laplacian_spectrum(small, small.cast(move(weights, small)), size, solver)[0]
        return spectrum.values[:size]
