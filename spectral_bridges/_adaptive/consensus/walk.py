"""A random walk through the runs. A step goes from a row to its cell in one, and along a link."""

from collections.abc import Callable
from typing import NamedTuple

from ..._algorithms.edges import HELD_AN_EDGE
from ..._algorithms.segments import ratio
from ..._backends import Backend
from ..._typing import Array
from ..graph.graph import Graph

# What a cell keeps of its own shares in a step. It matters only to one that has no links.
INERTIA = 1e-3


class Partition(NamedTuple):
    """The sample's rows, divided into sets: each row's set, and each set's number of rows."""

    labels: Array
    sizes: Array

    @classmethod
    def of(cls, backend: Backend, labels: Array, count: int) -> "Partition":
        return cls(labels, backend.totals(backend.full(labels.shape, 1), labels, count))


class Shares(NamedTuple):
    """The rows' shares of the clusters, held once for each set: `values` is (sets, clusters)."""

    sets: Partition
    values: Array

    def means_in(self, backend: Backend, other: Partition) -> Array:
        """Return the mean shares of the rows in each of the `other` sets."""
        labels, sizes = other
        shape, weights = (sizes.shape[0], self.values.shape[0]), 1 / backend.gather(sizes, labels)
        return backend.sparse(labels, self.sets.labels, weights, shape)(self.values)


class Walk(NamedTuple):
    graph: Graph
    # (rows, runs): the rows' cells in `graph`.
    assignments: Array
    # The runs that take turns, and how many steps they take in all.
    runs: range
    rounds: int

    def crosses(self, backend: Backend, labels: Array) -> bool:
        """Return whether a step can lead from a row to one that has another of the `labels`."""
        xp, graph = backend.xp, self.graph
        own, labels = backend.flat(self.assignments), backend.repeat_rows(labels, graph.n_runs)
        of_cells = backend.segment_max(labels, own, xp.zeros_like(graph.runs))
        within_cell = xp.any(backend.gather(of_cells, own) != labels)
        along_link = xp.any((graph.gapless > 0) & ~graph.links.inside(backend, of_cells))
        return bool(within_cell | along_link)

    def steps(self, backend: Backend) -> list[Callable[[Shares], Shares]]:
        """Return a step for each of the `runs`."""
        xp, graph, links = backend.xp, self.graph, self.graph.links
        # Noise stays where the cut put it, and draws no cell after it.
        here, there = links.at_ends(backend, graph.rows > 0)
        usable = links.weighted(xp.where(here & there, graph.gapless, 0.0))
        degrees, bounds = links.degrees(backend), graph.bounds(backend)
        shares = (ratio(backend, usable.weights, x) for x in links.at_ends(backend, degrees))
        forth, back = map(backend.cast, shares)
        # The weight that a cell's links lost to gaps is the chance that the walk stays there.
        stay = backend.cast(1 - ratio(backend, usable.degrees(backend), degrees) + INERTIA)

        def step(run: int) -> Callable[[Shares], Shares]:
            (first, stop), own = bounds[0][run : run + 2], slice(*bounds[1][run : run + 2])
            size, starts, ends = stop - first, links.starts[own] - first, links.ends[own] - first
            cells = backend.arange(size)
            chances = xp.concat([forth[own], back[own], stay[first:stop]])
            pairs = xp.concat([starts, ends, cells]), xp.concat([ends, starts, cells])
            sets = Partition.of(backend, self.assignments[:, run] - first, size)
            along_links = backend.sparse(*pairs, chances, (size, size))
            return lambda shares: Shares(sets, along_links(shares.means_in(backend, sets)))

        return [*backend.map(step, self.runs, HELD_AN_EDGE * forth.shape[0])]
