"""Smooth the borders that greedy merges drew, by label propagation.

The rows' shares of the clusters flow through the graphs of all runs at once, which evens out
what is chance in each. The first run's cells then take the shares of their rows.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..._algorithms.propagation import propagate_softly
from ..._algorithms.segments import best_of, counts, means, ratio
from ..._backends import Backend
from ..._typing import Array
from ..graph.graph import Graph

# A large cluster's hold on a row is discounted by this power of its size.
BALANCE = 0.25
# Propagation holds a column for each cluster. More clusters than this are small, and need none.
MAX_SMOOTHED_CLUSTERS = 256
# What a cell keeps of its own shares in a step. It matters only to one that has no links.
INERTIA = 1e-3
# Shares are compared in so many steps, so that the order of additions breaks no tie.
SHARE_LEVELS = 1000


class Borders(NamedTuple):
    """For each cell of the first run."""

    labels: Array
    # Whether it keeps its own rows: those of a unit stay together, and no cluster may vanish.
    anchors: Array
    # The cluster that has its next largest share, and what part of the two shares that is.
    second_choices: Array
    leaning: Array


def smooth_borders(
    backend: Backend,
    graph: Graph,
    homes: Array,
    of_rows: Array,
    of_cells: Array,
    count: int,
    units: Array,
    rounds: int,
) -> Borders:
    """Start from labels below `count`, of the rows and of the first run's cells.

    `homes` are the rows' cells in `graph`: (rows, runs). Cells with the same entry in `units`
    move together.
    """
    if not (rounds and 1 < count <= MAX_SMOOTHED_CLUSTERS):
        fullest = best_of(
            backend, graph.rows[: units.shape[0]], units, of_cells, backend.arange(count)
        )[1]
        return Borders(
            of_cells,
            backend.gather(fullest, of_cells) == units,
            of_cells,
            backend.full(of_cells.shape, 0),
        )
    xp, own, names = backend.xp, backend.gather(units, homes[:, 0]), backend.arange(count)
    ones = backend.full(own.shape, 1)
    walk, start = _walk(backend, graph, homes), backend.cast(of_rows[:, None] == names)

    def by_cell(shares: Array) -> Array:
        of_units = means(backend, shares, own, units.shape[0], ones)
        return backend.gather(xp.round(SHARE_LEVELS * of_units), units)

    start = walk(start)
    loyalty = xp.take_along_axis(by_cell(start), of_cells[:, None], axis=1)[:, 0]
    most_loyal = best_of(backend, loyalty + 1, units, of_cells, xp.zeros_like(names))[1]
    # Each cluster's most loyal unit stays with it.
    anchors = backend.gather(most_loyal, of_cells) == units
    shares = by_cell(propagate_softly(backend, start, walk, BALANCE, rounds - 1))

    labels = xp.where(anchors, of_cells, xp.argmax(shares, axis=1))
    others = xp.where(labels[:, None] == names, 0.0, shares)
    first, second = xp.max(shares, axis=1), xp.max(others, axis=1)
    second_choices = xp.argmax(others, axis=1)
    return Borders(labels, anchors, second_choices, second / (first + second))


def _walk(backend: Backend, graph: Graph, homes: Array) -> Callable[[Array], Array]:
    """Return one step of a walk: from a row to its cells, along a link, and to the rows there."""
    xp, size, (n_rows, n_runs) = backend.xp, graph.count, homes.shape
    rows, cells = xp.repeat(backend.arange(n_rows), n_runs), xp.reshape(homes, (-1,))
    sizes = backend.cast(counts(backend, cells, size))
    to_cells = backend.sparse(cells, rows, 1 / backend.gather(sizes, cells), (size, n_rows))
    # A run has a say for each of its cells, so a coarse one hardly blurs the borders.
    says = backend.cast(counts(backend, graph.runs, n_runs)) / size
    to_rows = backend.sparse(rows, cells, xp.tile(says, (n_rows,)), (n_rows, size))

    # Noise stays where the cut put it, and draws no cell after it.
    here, there = graph.links.at_ends(backend, graph.rows == 0)
    links = graph.links.weighted(xp.where(here | there, 0.0, graph.gapless))
    starts, ends, weights = links.both_ways(backend)
    # The weight that a cell's links lost to gaps is the chance that the walk stays there.
    degrees = graph.links.degrees(backend)
    odds = ratio(backend, weights, backend.gather(degrees, starts))
    stay, nodes = (
        1 - ratio(backend, links.degrees(backend), degrees) + INERTIA,
        backend.arange(size),
    )
    starts, ends, odds = (xp.concat(x) for x in ((starts, nodes), (ends, nodes), (odds, stay)))
    along_links = backend.sparse(starts, ends, backend.cast(odds), (size, size))
    return lambda shares: to_rows(along_links(to_cells(shares)))
