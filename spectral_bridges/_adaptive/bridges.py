"""Step 4: a sparse graph of the bridges that rows lie on.

Each row offers links from its own cell to a few others, and the offers are added up by bridge.
How a row chooses is the strategy's matter: see `clouds` and `shapes`.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._algorithms.edges import Edges
from .._algorithms.segments import distinct_pairs, median, ratio
from .._backends import Backend
from .._typing import Array
from .cells import Quantizations
from .graph import Graph

# What a row adds to its offer, as a multiple of it, by lying halfway along the bridge.
HALFWAY_BONUS = 1.0
# A cell is remote at this many times the usual squared distance from the middle of the data.
REMOTE = 9.0
# Spacings are held within this factor of the usual one, which keeps their powers finite.
MAX_SPACING_RATIO = 1e6


class Offers(NamedTuple):
    """All distances are squared."""

    # (placements, reach): the cells; the row's distances to their centres; the
    # weights that it offers; and whether no gap intervenes.
    ends: Array
    distances: Array
    weights: Array
    firm: Array
    # For each placement, the distance to the row's own centre.
    own_distances: Array
    # For each cell: the distance that its links span, as a multiple of the usual one.
    spacing: Array


def build_graph(
    cells: Quantizations,
    offers: Offers,
    volume_of: Callable[[Backend, Array, Array, Array], Array],
    piles: Array,
    p: float,
) -> tuple[Graph, Array]:
    """Return the graph of all members' cells, and the paper's affinity on the first one's links.

    `volume_of` takes each cell's degree, rows and spacing.
    """
    backend, xp, count = cells.backend, cells.backend.xp, cells.count
    own = cells.own[:, None]
    low, high = (xp.reshape(pick(own, offers.ends), (-1,)) for pick in (xp.minimum, xp.maximum))
    starts, ends, bridges = distinct_pairs(backend, low, high, (count, count))

    # With D the bridge's length, 2 alpha is 1 - (far² - own²) / D²: no projection is needed.
    lengths = _squared_lengths(backend, cells.centers, starts, ends)
    lengths = xp.reshape(backend.gather(lengths, bridges), offers.ends.shape)
    behind = offers.distances - offers.own_distances[:, None]
    powers = backend.clip(ratio(backend, lengths - behind, lengths), 0.0, 1.0) ** p
    powers *= backend.cast(lengths > 0)
    weights = offers.weights * (1 + HALFWAY_BONUS * powers)
    links, firm = (
        backend.totals(backend.cast(xp.reshape(x, (-1,)), backend.wide), bridges, starts.shape[0])
        for x in (weights, xp.where(offers.firm, weights, 0.0))
    )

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
    total = backend.gather(backend.totals(volume, cells.members, cells.n_members), cells.members)
    per_link = backend.gather(total, starts)
    nodes = (cells.members, rows, mass, volume / total, remote, pile_rows)
    graph = Graph(edges.weighted(links / per_link), firm / per_link, *nodes, cells.n_members)
    return graph, _affinity(cells, graph, xp.reshape(bridges, powers.shape), powers, p)


def _squared_lengths(backend: Backend, centers: Array, starts: Array, ends: Array) -> Array:
    def part(links: slice) -> Array:
        spans = backend.gather(centers, ends[links])
        spans -= backend.gather(centers, starts[links])
        return backend.row_products(spans, spans)

    return backend.joined_blocks(part, starts.shape[0], centers.shape[1])


def _affinity(cells: Quantizations, graph: Graph, bridges: Array, powers: Array, p: float) -> Array:
    """Return (mean alpha^p)^(1/p) over the rows of each bridge's two cells."""
    backend, xp = cells.backend, cells.backend.xp
    bridges, powers = (x[:: cells.n_members, :] for x in (bridges, powers))
    # A row counts once on a bridge, however many of its offers go there.
    order = xp.argsort(bridges, axis=1)
    bridges, powers = (xp.take_along_axis(x, order, axis=1) for x in (bridges, powers))
    repeated = (bridges == xp.roll(bridges, 1, axis=1)) & (backend.arange(order.shape[1]) > 0)
    terms = backend.cast(xp.where(repeated, 0.0, powers) * cells.sample.mass[:, None], backend.wide)
    sums = backend.totals(xp.reshape(terms, (-1,)), xp.reshape(bridges, (-1,)), graph.firm.shape[0])
    here, there = graph.links.at_ends(backend, graph.mass / cells.sample.rows.weight_unit)
    return backend.clip(ratio(backend, sums, here + there), high=1.0) ** (1 / p) / 2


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
