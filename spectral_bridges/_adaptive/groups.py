"""Step 5: each run's tree, and the groups that it shows.

Cells merge into pieces, which are the tree's leaves. The strategy then reads groups off the tree,
and a valley among the rows confirms those that are in doubt.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._algorithms.segments import means, plurality
from .._algorithms.tree import numbered
from .._backends import Backend
from .._settings import Settings
from .._typing import Array, HostArray
from .graph import Graph
from .local_scale import LocalScale
from .run import Run
from .strategy import Strategy
from .trees import grow_runs

# With fewer pieces than this for each cluster asked for, the cells themselves are the leaves.
MIN_PIECES_A_CLUSTER = 2
# A group holds a pile that gives it, firmly, this share of its links, those to other piles aside.
HOLDING_SHARE = 0.6


@dataclass(frozen=True)
class Grouping:
    # Each cell's piece, and the graph of the pieces.
    pieces: Array
    graph: Graph
    runs: list[Run]
    # For each run: each piece's group, and whether it is a pile that no group holds.
    groups: list[HostArray]
    free_piles: list[HostArray]

    def by_cell(self, backend: Backend, values: list[HostArray]) -> Array:
        """Give each cell the value of its piece; `values` has an array for each run."""
        return backend.gather(backend.from_host(np.concatenate(values)), self.pieces)


# Given a grouping, and for each run the pieces whose groups are beyond doubt, returns each
# run's groups as far as they are real.
Confirm = Callable[[Grouping, list[HostArray]], list[HostArray]]


def find_groups(
    backend: Backend,
    graph: Graph,
    centers: Array,
    strategy: Strategy,
    scale: LocalScale,
    settings: Settings,
    confirm: Confirm,
) -> Grouping:
    """Read every run's groups off `graph`, whose cells have the (cells, r) `centers`."""
    # A pile is one row of evidence, and may lie anywhere, so it must not join what is around it.
    apart = graph.set_apart(backend, graph.piles > 0)
    pieces, count = strategy.pieces(backend, apart, centers, settings)
    if min(_counts_by_run(backend, graph, pieces)) < MIN_PIECES_A_CLUSTER * settings.fewest:
        pieces, count = backend.arange(graph.count), graph.count
    coarse = graph.contracted(backend, pieces, count)
    centers = means(backend, centers, pieces, count, graph.volume)
    runs = grow_runs(backend, coarse, centers, strategy, settings, graph.bounds(backend))

    found = [strategy.clusters(backend, coarse, run, scale, settings) for run in runs]
    grouping = Grouping(pieces, coarse, runs, [labels for labels, _ in found], [])
    confirmed = confirm(grouping, [sure for _, sure in found])
    groups = [numbered(m.parts, labels) for m, labels in zip(runs, confirmed, strict=True)]
    grouping = replace(grouping, groups=groups)
    return replace(grouping, free_piles=_free_piles(backend, grouping))


def _counts_by_run(backend: Backend, graph: Graph, pieces: Array) -> HostArray:
    floors = backend.full((graph.n_runs,), 0, backend.xp.int64)
    return np.diff(backend.to_host(backend.segment_max(pieces, graph.runs, floors)), prepend=-1)


def _free_piles(backend: Backend, grouping: Grouping) -> list[HostArray]:
    xp, graph = backend.xp, grouping.graph
    free = np.zeros(graph.count, bool)
    if bool(xp.any(graph.piles > 0)):
        groups = backend.from_host(np.concatenate(grouping.groups))
        starts, ends, firm = graph.firm_links.both_ways(backend)
        to_pile = backend.gather(graph.piles, ends) > 0
        firm, weights = (
            xp.where(to_pile, 0.0, x) for x in (firm, xp.tile(graph.links.weights, (2,)))
        )
        beside = backend.gather(groups, ends)
        held = plurality(backend, starts, beside, firm, groups, graph.count)[0]
        loose = held <= HOLDING_SHARE * backend.totals(weights, starts, graph.count)
        free = backend.to_host(loose & (graph.piles > 0))
    return np.split(free, [run.first for run in grouping.runs[1:]])
