"""Step 4: a sparse graph of the bridges that rows lie on.

Each row offers links from its own cell to a few others, and the offers are added up by bridge.
How a row chooses is the strategy's matter: see `clouds` and `shapes`.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._algorithms.edges import Edges
from .._algorithms.segments import median, pair_totals
from .._backends import Backend
from .._typing import Array
from .cells import RunCells
from .graph import Graph

# A cell is remote at this many times the usual squared distance from the middle of the data.
REMOTE = 9.0
# Spacings are held within this factor of the usual one, which keeps their powers finite.
MAX_SPACING_RATIO = 1e6


class Offers(NamedTuple):
    """All distances are squared."""

    # (placements, reach): the cells, the weights offered, and whether no gap intervenes.
    ends: Array
    weights: Array
    firm: Array
    # In the first run: each row's distances to the centres of its `ends`, and to its own.
    distances: Array
    own_distances: Array
    # For each cell: the distance that its links span, as a multiple of the usual one.
    spacing: Array


def build_graph(
    cells: RunCells,
    offers: Offers,
    volume_of: Callable[[Backend, Array, Array, Array], Array],
    piles: Array,
) -> Graph:
    """Return the graph of all runs' cells.

    `volume_of` takes each cell's degree, rows and spacing.
    """
    backend, xp, count = cells.backend, cells.backend.xp, cells.count
    own = cells.own[:, None]
    low, high = (xp.reshape(pick(own, offers.ends), (-1,)) for pick in (xp.minimum, xp.maximum))
    weights = backend.cast(xp.broadcast_to(offers.weights, offers.ends.shape), backend.wide)
    offered = (xp.reshape(x, (-1,)) for x in (weights, xp.where(offers.firm, weights, 0.0)))
    starts, ends, links, firm = pair_totals(backend, low, high, (count, count), *offered)

    mass = backend.cast(cells.sample.mass, backend.wide) * cells.sample.rows.weight_unit
    columns = xp.stack([xp.ones_like(mass), mass, backend.cast(piles, backend.wide)], axis=1)
    sums = backend.segment_sum(cells.placed(columns), cells.own, count)
    rows, mass, pile_rows = xp.unstack(sums, axis=1)
    pile_rows = xp.where(pile_rows == rows, rows, 0.0)  # A prescribed cell may hold others too.
    radii = backend.squared_norms(cells.centers)
    remote = xp.where(radii > REMOTE * median(backend, radii), rows, 0.0)

    edges = Edges(starts, ends, links, count)
    spacing = backend.cast(offers.spacing, backend.wide)
    volume = volume_of(backend, edges.degrees(backend), rows, spacing)
    total = backend.gather(backend.totals(volume, cells.runs, cells.n_runs), cells.runs)
    per_link = backend.gather(total, starts)
    nodes = (cells.runs, rows, mass, volume / total, remote, pile_rows)
    return Graph(edges.weighted(links / per_link), firm / per_link, *nodes, cells.n_runs)


def vouched(backend: Backend, one: Array, other: Array, every: Array) -> Array:
    """Return the spacing at one end of each link, as far as the other end, or most cells, agree.

    Amid small groups, something loose would otherwise bridge them all.
    """
    return backend.xp.minimum(one, backend.xp.maximum(other, median(backend, every)))


def relative(backend: Backend, spacing: Array) -> Array:
    """Divide by the median."""
    spacing = backend.clip(spacing, backend.tiny)  # Rounding can make it zero.
    return backend.clip(
        spacing / median(backend, spacing), 1 / MAX_SPACING_RATIO, MAX_SPACING_RATIO
    )
