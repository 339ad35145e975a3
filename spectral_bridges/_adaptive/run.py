"""One run's finished tree, with what walking it needs: an entry for each piece, on the host."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._algorithms.edges import Edges
from .._algorithms.tree import Tree
from .._backends import Backend
from .._settings import Settings
from .._typing import HostArray
from .graph import Graph

# A part with this share of the rows is read as if it were alone.
MAJOR_SHARE = 0.25
# A group is fine if the average cluster is this many times larger.
FINE_GROUP = 4
# The later stages of the tree: see `trees`.
BETWEEN_PARTS, BETWEEN_ISLANDS = 1, 2


@dataclass(frozen=True)
class Run:
    tree: Tree
    # The number of its first piece among those of all runs, and how many cells it has.
    first: int
    n_cells: int
    # Parts are set apart by gaps. Each is a branch of the tree.
    parts: HostArray
    # As in `Graph`.
    rows: HostArray
    mass: HostArray
    volume: HostArray
    remote: HostArray
    # The weight of the links within each piece, and of all its links.
    loops: HostArray
    degrees: HostArray

    @cached_property
    def major(self) -> HostArray:
        """For each part, whether it is large enough to be read as if it were alone."""
        return np.asarray(np.bincount(self.parts, self.rows) >= MAJOR_SHARE * self.rows.sum())

    def real(self, labels: HostArray, settings: Settings) -> HostArray:
        """Flag the pieces whose label is large enough for a cluster; the rest are outliers."""
        rows, mass = (np.bincount(labels, x)[labels] for x in (self.rows, self.mass))
        return np.asarray((rows >= settings.group_rows) & (mass >= settings.least_mass()))

    def fine(self, labels: HostArray, count: int) -> HostArray:
        """Flag the pieces whose label has far fewer rows than one of `count` clusters would."""
        sizes = np.bincount(labels, self.rows)[labels]
        return np.asarray(FINE_GROUP * count * sizes < self.rows.sum())

    def parts_without_outliers(self, group_rows: int) -> HostArray:
        """Return `parts`, with -1 for those that have too few rows for a group."""
        return np.where(
            np.bincount(self.parts, self.rows)[self.parts] >= group_rows, self.parts, -1
        )

    def links(self, backend: Backend, graph: Graph, chosen: HostArray) -> Edges:
        """Return, of the `graph` of all runs' pieces, the links among this one's `chosen`."""
        kept = np.zeros(graph.count, bool)
        kept[self.first : self.first + len(chosen)] = chosen
        return graph.links.among(backend, backend.from_host(kept), int(chosen.sum()))
