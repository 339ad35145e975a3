"""The graph of cells: all that a tree needs."""

from dataclasses import dataclass, replace

from ..._algorithms.edges import Edges
from ..._algorithms.segments import distinct_pairs
from ..._backends import Backend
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
        return self.links.weighted(
            (1 - GAP_WEIGHT) * self.gapless + GAP_WEIGHT * self.links.weights
        )

    def bounds(self, backend: Backend) -> list[int]:
        """Return where each run's nodes begin, and where the last one's end."""
        return self._bounds_among(backend, self.runs)

    def link_bounds(self, backend: Backend) -> list[int]:
        """Return the same for the links."""
        return self._bounds_among(backend, backend.gather(self.runs, self.links.starts))

    def _bounds_among(self, backend: Backend, runs: Array) -> list[int]:
        places = backend.xp.searchsorted(runs, backend.arange(self.n_runs + 1))
        return list(backend.to_host(places).tolist())

    def contracted(self, backend: Backend, labels: Array, count: int) -> "Graph":
        """Return the graph of the labels, which must ascend from one run to the next."""
        xp, (one, other) = backend.xp, self.links.at_ends(backend, labels)
        starts, ends, inverse = distinct_pairs(
            backend, xp.minimum(one, other), xp.maximum(one, other), (count, count)
        )
        weights, gapless = (
            backend.totals(x, inverse, starts.shape[0]) for x in (self.links.weights, self.gapless)
        )
        runs = backend.segment_max(self.runs, labels, backend.full((count,), 0, xp.int64))
        rows, volume = (backend.totals(x, labels, count) for x in (self.rows, self.volume))
        return Graph(Edges(starts, ends, weights, count), gapless, runs, rows, volume, self.n_runs)

    def without(self, backend: Backend, nodes: Array) -> "Graph":
        """Put a gap around the flagged nodes, and let their rows count for nothing."""
        xp, (here, there) = backend.xp, self.links.at_ends(backend, nodes)
        gapless = xp.where(here | there, 0.0, self.gapless)
        return replace(self, gapless=gapless, rows=xp.where(nodes, 0.0, self.rows))

    def first_run(self, backend: Backend) -> "Graph":
        xp, count = backend.xp, self.bounds(backend)[1]
        n_links = self.link_bounds(backend)[1]

        def head(size: int, *arrays: Array) -> list[Array]:
            return [xp.asarray(x[:size], copy=True) for x in arrays]

        starts, ends, weights, gapless = head(
            n_links, self.links.starts, self.links.ends, self.links.weights, self.gapless
        )
        runs, rows, volume = head(count, self.runs, self.rows, self.volume)
        return Graph(Edges(starts, ends, weights, count), gapless, runs, rows, volume, 1)


def cell_volumes(
    backend: Backend, degrees: Array, rows: Array, spacing: Array, is_shape: bool
) -> Array:
    """Return each cell's volume, from the weight of its links, its rows and its spacing."""
    if is_shape:
        # By its links alone a sparse cluster would weigh nothing; by its rows, a fringe too much.
        return backend.xp.sqrt(degrees * rows)
    # Dense cells count for less, so that they merge first and borders fall in the valleys.
    return degrees * backend.clip(spacing, MIN_VOLUME_SHARE, 1.0)
