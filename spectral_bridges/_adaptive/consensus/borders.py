"""Smooth the borders that greedy merges drew, by label propagation (Raghavan et al., 2007).

The rows' shares of the clusters flow along the links of one run after another, which evens out
what is chance in each. Whole labels would freeze at the first border that no single cell would
cross. Shares keep moving, so nearby starts reach the same end.
"""

from itertools import cycle, islice
from typing import NamedTuple

from ..._algorithms.segments import best_of
from ..._backends import Backend
from ..._typing import Array
from .walk import Partition, Shares, Walk

# A large cluster's hold on a row is discounted by this power of its size.
BALANCE = 0.25
# No share falls below this. Ever smaller ones would turn subnormal, on which processors are slow.
FAINT_SHARE = 1e-8
# Shares are compared in this many steps, so that the order of additions breaks no tie.
SHARE_LEVELS = 1000
# A sliver has less than this share of the mean size. Smoothing may make this share of the clusters
# slivers, since real groups can be that rare.
SLIVER_SIZE, MAX_WORN_SHARE = 0.1, 0.125


class Borders(NamedTuple):
    """For each cell of the first run."""

    labels: Array
    # Whether it keeps its own rows: those of a unit stay together, and no cluster may vanish.
    anchors: Array
    # The cluster that has its next largest share, and what part of the two shares that is.
    second_choices: Array
    leaning: Array


def smooth_without_wear(
    backend: Backend, walk: Walk, of_rows: Array, of_cells: Array, count: int, units: Array
) -> Borders:
    """Smooth for as many of the rounds as leave the clusters standing.

    A given K may draw borders that lie in no valley, and smoothing then wears one side away.
    """
    rows = backend.cast(walk.graph.rows[: units.shape[0]])
    before = backend.totals(rows, of_cells, count)
    least = backend.xp.minimum(before / 2, SLIVER_SIZE * backend.xp.mean(before))
    while True:
        borders = smooth_borders(backend, walk, of_rows, of_cells, count, units)
        is_worn = backend.totals(rows, borders.labels, count) < least
        if int(backend.count(is_worn)) <= max(MAX_WORN_SHARE * count, 1):
            return borders
        walk = walk._replace(rounds=walk.rounds // 2)


def smooth_borders(
    backend: Backend, walk: Walk, of_rows: Array, of_cells: Array, count: int, units: Array
) -> Borders:
    """Start from labels below `count`, of the rows and of the first run's cells.

    Cells with the same entry in `units` move together.
    """
    xp, names, (graph, assignments, _, rounds) = backend.xp, backend.arange(count), walk

    def anchored(loyalty: Array) -> Array:
        """Each cluster's most loyal unit stays with it."""
        most_loyal = best_of(backend, loyalty, units, of_cells, names)[1]
        return backend.gather(most_loyal, of_cells) == units

    if not (rounds and walk.crosses(backend, of_rows)):
        anchors = anchored(graph.rows[: units.shape[0]])
        return Borders(of_cells, anchors, of_cells, backend.full(of_cells.shape, 0))
    steps = walk.steps(backend)
    of_units = Partition.of(backend, backend.gather(units, assignments[:, 0]), units.shape[0])

    def by_cell(shares: Shares, n_runs: int) -> Array:
        """Take a step from `shares` in each of the first runs, and give the cells the mean."""
        total = sum(step(shares).means_in(backend, of_units) for step in steps[:n_runs])
        mean = _sharpened(backend, Shares(of_units, total / n_runs))
        return backend.gather(xp.round(SHARE_LEVELS * mean.values), units)

    flowing = Shares(Partition.of(backend, of_rows, count), backend.cast(names[:, None] == names))
    loyalty = xp.take_along_axis(by_cell(flowing, 1), of_cells[:, None], axis=1)
    anchors = anchored(loyalty[:, 0] + 1)
    for step in islice(cycle(steps), rounds - 1):
        flowing = _sharpened(backend, step(flowing))
    shares = by_cell(flowing, len(steps))

    labels = xp.where(anchors, of_cells, xp.argmax(shares, axis=1))
    others = xp.where(labels[:, None] == names, 0.0, shares)
    first, second = xp.max(shares, axis=1), xp.max(others, axis=1)
    return Borders(labels, anchors, xp.argmax(others, axis=1), second / (first + second))


def _sharpened(backend: Backend, shares: Shares) -> Shares:
    """Favour each cell's largest share, or they would all even out."""
    xp, (sets, values) = backend.xp, shares
    values *= (sets.sizes @ values + 1) ** -BALANCE
    values += FAINT_SHARE
    values *= xp.sqrt(values)
    values /= (values @ xp.ones_like(values[0, :]))[:, None]
    return shares
