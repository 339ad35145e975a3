"""The graph of cells: all that any cut needs."""

from dataclasses import dataclass, replace

from .._algorithms.edges import Edges
from .._algorithms.segments import distinct_pairs
from .._backends import Backend
from .._typing import Array

# Where firm links do not decide, one that crosses a gap counts for this much.
GAP_WEIGHT = 0.05


@dataclass(frozen=True)
class Graph:
    """Cells, or pieces made of cells. No link joins two runs."""

    links: Edges
    # For each link, the part of its weight that crosses no gap.
    firm: Array
    # For each node, from here on. Its run, ascending.
    runs: Array
    # Its distinct rows in the sample, noise aside, and the weight that they stand for.
    rows: Array
    mass: Array
    # What the linkage divides by. As with the links, a share of the run's total volume.
    volume: Array
    # Its rows that lie far outside the data as a whole, and those that are piles.
    remote: Array
    piles: Array
    n_runs: int

    @property
    def count(self) -> int:
        return self.links.n_nodes

    @property
    def firm_links(self) -> Edges:
        return self.links.weighted(self.firm)

    @property
    def softened(self) -> Edges:
        """The links, with those that cross a gap weakened."""
        return self.links.weighted((1 - GAP_WEIGHT) * self.firm + GAP_WEIGHT * self.links.weights)

    def bounds(self, backend: Backend) -> list[int]:
        """Return where each run's nodes begin, and where the last one's end."""
        places = backend.xp.searchsorted(self.runs, backend.arange(self.n_runs + 1))
        return list(backend.to_host(places).tolist())

    def contracted(self, backend: Backend, labels: Array, count: int) -> "Graph":
        """Return the graph of the labels, which must ascend from one run to the next."""
        xp, (one, other) = backend.xp, self.links.at_ends(backend, labels)
        starts, ends, inverse = distinct_pairs(
            backend, xp.minimum(one, other), xp.maximum(one, other), (count, count)
        )
        weights, firm = (
            backend.totals(x, inverse, starts.shape[0]) for x in (self.links.weights, self.firm)
        )
        runs = backend.segment_max(self.runs, labels, backend.full((count,), 0, xp.int64))
        columns = xp.stack([self.rows, self.mass, self.volume, self.remote, self.piles], axis=1)
        rows, mass, volume, remote, piles = xp.unstack(
            backend.segment_sum(columns, labels, count), axis=1
        )
        links = Edges(starts, ends, weights, count)
        return Graph(links, firm, runs, rows, mass, volume, remote, piles, self.n_runs)

    def set_apart(self, backend: Backend, nodes: Array) -> "Graph":
        """Put a gap around each node that is flagged."""
        here, there = self.links.at_ends(backend, nodes)
        return replace(self, firm=backend.xp.where(here | there, 0.0, self.firm))

    def without(self, backend: Backend, nodes: Array) -> "Graph":
        """Set the flagged nodes apart, and let their rows count for nothing."""
        rows, mass, remote = (
            backend.xp.where(nodes, 0.0, x) for x in (self.rows, self.mass, self.remote)
        )
        return replace(self.set_apart(backend, nodes), rows=rows, mass=mass, remote=remote)

    def first_run(self, backend: Backend) -> "Graph":
        xp, count = backend.xp, self.bounds(backend)[1]
        n_links = int(xp.sum(xp.astype(self.links.starts < count, xp.int64)))

        def head(size: int, *arrays: Array) -> list[Array]:
            return [xp.asarray(x[:size], copy=True) for x in arrays]

        starts, ends, weights, firm = head(
            n_links, self.links.starts, self.links.ends, self.links.weights, self.firm
        )
        runs, rows, mass, volume, remote, piles = head(
            count, self.runs, self.rows, self.mass, self.volume, self.remote, self.piles
        )
        links = Edges(starts, ends, weights, count)
        return Graph(links, firm, runs, rows, mass, volume, remote, piles, 1)
