"""Each run's tree over its leaves, grown in stages so that gaps come out on top."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._algorithms.edges import Edges
from ..._algorithms.linkage import Linkage
from ..._algorithms.segments import means, renumbered
from ..._algorithms.tree import Tree
from ..._backends import Backend
from ..._fitted.ordering import Stage
from ..._typing import Array, HostArray
from ..graph.graph import Graph

# A component with this share of the rows is read as if it were alone.
MAJOR_SHARE = 0.25
# A small component must link to something, however far. So where they are this few, only their
# distances tell which belong together. More of them, as near-copies are, make a graph of their own.
FEW_COMPONENTS = 64


@dataclass(frozen=True)
class Run:
    """One run's tree, with what walking it needs: an entry for each leaf, on the host."""

    tree: Tree
    # The number of its first leaf among those of all runs, and how many cells it has.
    first: int
    n_cells: int
    # As in `Graph`.
    rows: HostArray
    volume: HostArray
    # The weight of the links within each leaf, and of all its links.
    loops: HostArray
    degrees: HostArray

    @cached_property
    def components(self) -> HostArray:
        """Label the leaves by their components, which gaps set apart."""
        return self.tree.undone(np.flatnonzero(self.tree.stages > Stage.CONNECTED))

    @cached_property
    def major(self) -> HostArray:
        """For each component, whether it is large enough to be read as if it were alone."""
        return np.asarray(np.bincount(self.components, self.rows) >= MAJOR_SHARE * self.rows.sum())

    @cached_property
    def cohesion(self) -> HostArray:
        """For each branch, the share of its links that stay within it."""
        tree = self.tree
        # What joins two branches stays within their parent.
        joining = np.exp(-tree.heights) * tree.totals(self.volume)[tree.children].prod(axis=1)
        return np.asarray(tree.totals(self.loops, 2 * joining) / tree.totals(self.degrees))

    def sizeable(self, labels: HostArray, group_rows: int) -> HostArray:
        """Flag the leaves whose label has enough rows for a group. The rest are outliers."""
        return np.asarray(np.bincount(labels, self.rows)[labels] >= group_rows)

    def undivided(self, groups: HostArray) -> HostArray:
        """Flag the leaves whose component is all one of the `groups`."""
        return np.asarray(
            np.bincount(groups)[groups] == np.bincount(self.components)[self.components]
        )


@dataclass(frozen=True)
class Forest:
    # Each cell's leaf; the graph of the leaves, and their (leaves, r) centres.
    leaves: Array
    graph: Graph
    centers: Array
    runs: list[Run]

    def by_cell(self, backend: Backend, values: list[HostArray]) -> Array:
        """Give each cell the value of its leaf; `values` has an array for each run."""
        return backend.gather(backend.from_host(np.concatenate(values)), self.leaves)


def grow_forest(
    backend: Backend, cells: Graph, centers: Array, leaves: Array, count: int, across_gaps: bool
) -> Forest:
    """Grow every run's tree, given the cells' graph, (cells, r) centres and `count` leaves."""
    xp, graph = backend.xp, cells.contracted(backend, leaves, count)
    centers = means(backend, centers, leaves, count, cells.volume)
    joined = xp.where(graph.gapless > 0, graph.links.ends, graph.links.starts)
    components = backend.components(graph.links.starts, joined, count)
    linkage = Linkage(backend, graph.volume)
    merge_in_stages(linkage, graph, centers, components, graph.runs, graph.n_runs, across_gaps)

    links, bounds = graph.links, graph.bounds(backend)
    loops = _within(backend, links, backend.arange(count))
    columns = [graph.rows, graph.volume, loops.degrees(backend), links.degrees(backend)]
    table = backend.to_host(xp.stack(columns)).astype(np.float64)
    n_cells = np.diff(cells.bounds(backend)).tolist()
    runs = [
        Run(tree, first, size, *table[:, first:stop])
        for tree, (first, stop), size in zip(
            linkage.trees(bounds), pairwise(bounds), n_cells, strict=True
        )
    ]
    return Forest(leaves, graph, centers, runs)


def merge_in_stages(
    linkage: Linkage,
    graph: Graph,
    centers: Array,
    components: Array,
    sets: Array,
    n_sets: int,
    across_gaps: bool,
    first_stage: int = 0,
) -> None:
    """Merge each of the `sets` of nodes into one branch, the merges across gaps last."""
    backend = linkage.backend
    links = _within(backend, graph.links, sets)
    linkage.merge(_within(backend, links, components), first_stage + Stage.CONNECTED)
    # The centroid of a shape says little of where it lies, so there all links come first.
    n_components = renumbered(backend, components, 2 * graph.count)[1]
    if across_gaps or n_components > FEW_COMPONENTS * graph.n_runs:
        linkage.merge(links, first_stage + Stage.ACROSS_GAP)
    linkage.join(centers, sets, n_sets, first_stage + Stage.BY_DISTANCE)


def _within(backend: Backend, links: Edges, labels: Array) -> Edges:
    return links.weighted(backend.xp.where(links.inside(backend, labels), links.weights, 0.0))
