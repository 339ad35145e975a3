"""The graph that a model keeps, and the ordered tree of its cells, grown when first asked for."""

from dataclasses import dataclass, replace

from .._algorithms.edges import Edges
from .._algorithms.linkage import summarize
from .._algorithms.segments import gathered
from .._algorithms.spectrum import laplacian_spectrum, modes_to_keep
from .._algorithms.splits import Splits
from .._backends import Backend, in_float64, move, move_all
from .._fitted.model import Model
from .._fitted.ordering import Merges, Stage, ordered_splits
from .._typing import Array
from .geometry import Geometry
from .graph.graph import Graph
from .sample.local_scale import is_flat
from .tree.forest import merge_in_stages

# A larger graph would take too long to solve, so it is first contracted to this many nodes.
MAX_SPECTRUM = 1024


@dataclass(frozen=True)
class SparseGraph:
    """The first run's graph, and what was read off it."""

    graph: Graph
    geometry: Geometry
    # For each link, the paper's affinity.
    affinity: Array
    # For each cell: its leaf, and its component; -1 for an outlier.
    leaves: Array
    components: Array
    # For each cell, the sparsity beyond which a row is noise; older files may lack it.
    limits: Array | None

    def links(self, backend: Backend) -> Edges:
        return move_all(self.graph, backend).softened

    def bridges(self, backend: Backend) -> Edges:
        return move_all(self.graph.links.weighted(self.affinity), backend)

    def regions(self, backend: Backend) -> Array:
        return move(self.leaves, backend)

    def grow_tree(self, backend: Backend, centers: Array, labels: Array) -> Splits:
        """Merge within clusters and then between them, each time as a run does."""
        xp, (graph, components) = backend.xp, move_all((self.graph, self.components), backend)
        sizeable = components >= 0
        components = xp.where(sizeable, components, graph.count + backend.arange(graph.count))
        tiers = (labels, int(xp.max(labels)) + 1), (labels * 0, 1)
        linkage = merge_in_stages(backend, graph, centers, components, self.geometry, *tiers)
        (tree,) = linkage.trees()
        rows, sizeable = backend.to_host(graph.rows), backend.to_host(sizeable)
        merges = Merges(tree, rows, sizeable, first=tree.stages >= len(Stage))
        is_shape = self.geometry.links_follow_rows
        flat = is_shape and is_flat(backend, xp.sort(xp.var(centers, axis=0)))
        return ordered_splits(backend, [merges], graph.softened, centers, flat)[0][0]

    def with_copies(self, backend: Backend, index: Array) -> "SparseGraph":
        old, links = self.graph, replace(self.graph.links, n_nodes=index.shape[0])
        by_node = gathered(backend, (old.runs, old.rows, old.volume), index)
        by_cell = gathered(backend, (self.leaves, self.components, self.limits), index)
        graph = Graph(links, old.gapless, *by_node, n_runs=1)
        return SparseGraph(graph, self.geometry, self.affinity, *by_cell)

    def eigenvalues(self, backend: Backend, n_clusters: int, solver: str) -> Array:
        """Return them for the graph itself, or upper bounds if it must be contracted."""
        links, small = move_all(self.graph.links, backend), in_float64(backend)
        links = links.contracted(backend, *summarize(backend, links, MAX_SPECTRUM))
        size, weights = modes_to_keep(n_clusters, links.n_nodes), links.dense(backend)
        spectrum = laplacian_spectrum(small, small.cast(move(weights, small)), size, solver)[0]
        return spectrum.values[:size]


def graph_of(model: Model) -> SparseGraph:
    assert isinstance(model.clustering.graph, SparseGraph)
    return model.clustering.graph


def with_limits(model: Model, limits: Array) -> Model:
    """Set the limits of noise: in the graph for later cuts, and in this cut if it flags noise."""
    labelling = replace(model.labelling, limits=None if model.labelling.limits is None else limits)
    return model.with_clustering(graph=replace(graph_of(model), limits=limits), labelling=labelling)
