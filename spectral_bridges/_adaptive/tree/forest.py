"""Each run's tree over its leaves, grown in stages so that gaps come out on top."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._algorithms.edges import Edges
from ..._algorithms.linkage import Linkage
from ..._algorithms.segments import means, renumbered
from ..._algorithms.tree import Tree
from ..._backends import Backend
from ..._fitted.ordering import Stage
from ..._typing import Array, HostArray
from ..geometry import Geometry
from ..graph.cells import RunCells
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
    # The fewest rows that make a group.
    group_rows: int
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

    def sizeable(self, labels: HostArray | None = None) -> HostArray:
        """Flag the leaves whose label, or component, has rows enough. The rest are outliers."""
        labels = self.components if labels is None else labels
        return np.asarray(np.bincount(labels, self.rows)[labels] >= self.group_rows)

    def undivided(self, groups: HostArray) -> HostArray:
        """Flag the leaves whose component is all one of the `groups`."""
        sizes = [np.bincount(labels)[labels] for labels in (groups, self.components)]
        return np.asarray(sizes[0] == sizes[1])


class Forest(NamedTuple):
    # Each cell's leaf; the graph of the leaves, and their (leaves, r) centres.
    leaves: Array
    graph: Graph
    centers: Array
    runs: list[Run]
    # For each run, each leaf's group.
    groups: list[HostArray]

    def by_cell(self, backend: Backend, values: list[HostArray]) -> Array:
        """Give each cell the value of its leaf; `values` has an array for each run."""
        return backend.gather(backend.from_host(np.concatenate(values)), self.leaves)


def grow_forest(
    cells: RunCells, whole: Graph, leaves: Array, count: int, geometry: Geometry, group_rows: int
) -> Forest:
    """Grow every run's tree, given the cells' graph and `count` leaves.

    Until finer groups are read off the trees, each component is one group.
    """
    backend, xp = cells.backend, cells.backend.xp
    graph = whole.contracted(backend, leaves, count)
    centers, links = means(backend, cells.centers, leaves, count, whole.volume), graph.links
    joined = xp.where(graph.gapless > 0, links.ends, links.starts)
    components = backend.components(links.starts, joined, count)
    by_run = graph.runs, graph.n_runs
    linkage = merge_in_stages(backend, graph, centers, components, geometry, by_run)

    loops = _within(backend, links, backend.arange(count))
    columns = [graph.rows, graph.volume, loops.degrees(backend), links.degrees(backend)]
    table = backend.to_host(xp.stack(columns)).astype(np.float64)
    bounds, n_cells = graph.bounds(backend)[0], np.diff(whole.bounds(backend)[0]).tolist()
    trees = zip(linkage.trees(bounds), pairwise(bounds), n_cells, strict=True)
    runs = [Run(x, first, n, group_rows, *table[:, first:stop]) for x, (first, stop), n in trees]
    return Forest(leaves, graph, centers, runs, [run.components for run in runs])


def merge_in_stages(
    backend: Backend,
    graph: Graph,
    centers: Array,
    components: Array,
    geometry: Geometry,
    *sets: tuple[Array, int],
) -> Linkage:
    """Merge each set of nodes into one branch, the merges across gaps last.

    `sets` are pairs of labels and their count, from the finest to the coarsest.
    """
    linkage = Linkage(backend, graph.volume)
    n_components = renumbered(backend, components, 2 * graph.count)[1]
    for tier, (labels, count) in enumerate(sets):
        links, first_stage = _within(backend, graph.links, labels), tier * len(Stage)
        linkage.merge(_within(backend, links, components), first_stage + Stage.CONNECTED)
        # The centroid of a shape says little of where it lies, so there all links come first.
        if geometry.merges_across_gaps or n_components > FEW_COMPONENTS * graph.n_runs:
            linkage.merge(links, first_stage + Stage.ACROSS_GAP)
        linkage.join(centers, labels, count, first_stage + Stage.BY_DISTANCE)
    return linkage


def _within(backend: Backend, links: Edges, labels: Array) -> Edges:
    return links.weighted(backend.xp.where(links.inside(backend, labels), links.weights, 0.0))
