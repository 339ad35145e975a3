"""The graph of cells: all that a tree needs."""

from dataclasses import dataclass, replace
from functools import partial

from ..._algorithms.edges import Edges
from ..._algorithms.segments import distinct_edges, last_entries
from ..._backends import Backend, map_arrays
from ..._typing import Array

# Where a choice must be made across a gap, a link that crosses one counts for this much.
GAP_WEIGHT = 0.05
# However dense a cell of a cloud is, it keeps this share of its volume.
MIN_VOLUME_SHARE = 0.5


@dataclass(frozen=True)
class Graph:
    """Its nodes are cells, or leaves made of cells. No link joins two runs."""

    links: Edges
    # For each link, the part of its weight that crosses no gap.
    gapless: Array
    # For each node: its run, ascending; and its distinct rows in the sample, noise aside.
    runs: Array
    rows: Array
    # What the linkage divides by. As with the links, it is a share of the run's total volume.
    volume: Array
    n_runs: int

    @property
    def count(self) -> int:
        return self.links.n_nodes

    @property
    def gapless_links(self) -> Edges:
        return self.links.weighted(self.gapless)

    @property
    def softened(self) -> Edges:
        """The links, with those that cross a gap weakened."""
        weights = (1 - GAP_WEIGHT) * self.gapless + GAP_WEIGHT * self.links.weights
        return self.links.weighted(weights)

    def bounds(self, backend: Backend) -> list[list[int]]:
        """Return where each run's nodes begin and the last one's end; then the same for links."""
        nodes = backend.xp.searchsorted(self.runs, backend.arange(self.n_runs + 1))
        links = backend.xp.searchsorted(self.links.starts, nodes)
        return list(backend.to_host(backend.xp.stack([nodes, links])).tolist())

    def contracted(self, backend: Backend, labels: Array, count: int) -> "Graph":
        """Return the graph of the labels, which must ascend from one run to the next."""
        starts, ends, places = distinct_edges(backend, *self.links.at_ends(backend, labels), count)
        weights = backend.totals(self.links.weights, places, starts.shape[0])
        gapless = backend.totals(self.gapless, places, starts.shape[0])
        runs = backend.gather(self.runs, last_entries(backend, labels, count))
        rows, volume = (backend.totals(x, labels, count) for x in (self.rows, self.volume))
        return Graph(Edges(starts, ends, weights, count), gapless, runs, rows, volume, self.n_runs)

    def without(self, backend: Backend, nodes: Array) -> "Graph":
        """Put a gap around the flagged nodes, and let their rows count for nothing."""
        xp, (here, there) = backend.xp, self.links.at_ends(backend, nodes)
        gapless = xp.where(here | there, 0.0, self.gapless)
        return replace(self, gapless=gapless, rows=xp.where(nodes, 0.0, self.rows))

    def of_runs(self, backend: Backend, runs: slice) -> "Graph":
        """Return the graph of some consecutive runs, with its nodes and runs numbered from zero."""
        if runs == slice(0, self.n_runs):
            return self
        nodes, edges = (slice(x[runs.start], x[runs.stop]) for x in self.bounds(backend))
        starts, ends = (x[edges] - nodes.start for x in (self.links.starts, self.links.ends))
        links = Edges(starts, ends, self.links.weights[edges], nodes.stop - nodes.start)
        by_node = self.runs[nodes] - runs.start, self.rows[nodes], self.volume[nodes]
        return Graph(links, self.gapless[edges], *by_node, runs.stop - runs.start)

    def first_run(self, backend: Backend) -> "Graph":
        """Return a copy, since a view would keep all the runs in memory."""
        view = self.of_runs(backend, slice(0, 1))
        return view if view is self else map_arrays(partial(backend.xp.asarray, copy=True), view)


def cell_volumes(
    backend: Backend, degrees: Array, rows: Array, spacing: Array, counts_rows: bool
) -> Array:
    """Return each cell's volume, from the weight of its links, its rows and its spacing."""
    if counts_rows:
        # By its links alone a sparse cluster would weigh nothing; by its rows, a fringe too much.
        return backend.xp.sqrt(degrees * rows)
    # Dense cells count for less, so that they merge first and borders fall in the valleys.
    return degrees * backend.clip(spacing, MIN_VOLUME_SHARE, 1.0)
