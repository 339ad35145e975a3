"""Step 4: a sparse graph of the bridges that rows lie on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._backends import Backend, sparse
from .._data import Block, Rows
from .._typing import Array, HostArray
from .cells import Index, Neighbours, Placed
from .local_scale import Texture
from .sample import NEGLIGIBLE, Sample, runs_of
from .tree import TIE_BREAK

# The cells, or on shapes the rows, that each row links to.
CELL_REACH, ROW_REACH = 12, 16
# A link that crosses a gap counts for this much, and one that only one end wants for twice that.
WEAK = 0.05
# A rank counts for 1 / e at this multiple of the cube of the rank at which neighbours answer.
RANK_SCALE = 0.4
# Unlinked groups attract as this power of their squared distance: enough to outweigh sizes.
DISTANCE_POWER = 4
# A cell is remote at this many times the usual squared distance from the middle of the data.
REMOTE = 9.0


@dataclass(frozen=True)
class Graph:
    """The cells' links, as symmetric sparse matrices: all that any cut needs."""

    on_host: ClassVar[bool] = True

    # Connected, if only by the faint links that `connected` adds.
    links: sparse.Matrix
    # The part of `links` that crosses no gap.
    firm: sparse.Matrix
    # The paper's affinity, on the same bridges.
    affinity: sparse.Matrix
    # Each cell's distinct rows in the sample, and the weight that they stand for.
    rows: HostArray
    mass: HostArray
    # The squared distance that each cell's links span, as a multiple of the usual one.
    spacing: HostArray
    # Whether each cell lies far outside the data as a whole.
    remote: HostArray
    dimension: float

    @property
    def softened(self) -> sparse.Matrix:
        """The links, with those that cross a gap weakened."""
        return (1 - WEAK) * self.firm + WEAK * self.links


class Offers(NamedTuple):
    """What each row offers: (rows, reach) cells, their weights, and whether no gap intervenes."""

    ends: Array
    weights: Array
    firm: Array
    # For each cell, as in `Graph`.
    spacing: Array


def offer_next_cells(placed: Placed, texture: Texture) -> Offers:
    """In high dimensions, distances differ little and only their order is sure."""
    backend, xp = placed.sample.rows.backend, placed.sample.rows.backend.xp
    ends, distances = placed.cells.ids[:, 1:], placed.cells.distances[:, 1:]
    spread, counts = placed.cell_means(placed.cells.distances[:, 0])
    # Squared distances between rows, which do not depend on how many rows made a centre.
    within = 2 * spread * counts / backend.clip(counts - 1, 1.0)
    if 2 * placed.centers.shape[0] > ends.shape[0]:  # Most rows are alone; the next cell stands in.
        beside = placed.cell_means(distances[:, 0])[0]
        within = xp.maximum(within, xp.minimum(beside, _median(backend, beside)))
    own, far = backend.gather(within, placed.own)[:, None], backend.gather(within, ends)
    usual = _vouched(backend, xp.maximum(own, far), xp.minimum(own, far), within, texture)
    firm = distances + backend.gather(spread, ends) <= texture.gap * usual
    weights = 1 / backend.cast(backend.arange(ends.shape[1]) + 1)
    spacing = _relative(backend, placed.cell_means(distances[:, -1])[0])
    return Offers(ends, xp.broadcast_to(weights, ends.shape), firm, spacing)


def _median(backend: Backend, values: Array) -> Array:
    return backend.xp.sort(values)[values.shape[0] // 2]


def _vouched(backend: Backend, one: Array, other: Array, every: Array, texture: Texture) -> Array:
    """Return the spacing at one end of each link, as far as it can be believed.

    Something loose amid small groups would bridge them all, so there the other end must agree.
    """
    if not texture.small_groups:
        return one
    xp = backend.xp
    return xp.minimum(one, xp.maximum(other, _median(backend, every)))


def _relative(backend: Backend, spacing: Array) -> Array:
    """Divide by the median, within bounds that keep powers finite."""
    spacing = backend.clip(spacing, float(np.finfo(np.float32).tiny))  # Rounding can make it zero.
    return backend.clip(spacing / _median(backend, spacing), NEGLIGIBLE**2, NEGLIGIBLE**-2)


def offer_neighbours_cells(placed: Placed, texture: Texture) -> Offers:
    """On shapes, a gap may be narrower than a cell, so it is measured between rows."""
    sample, backend, xp = placed.sample, placed.sample.rows.backend, placed.sample.rows.backend.xp
    assert placed.rows is not None
    distances, ids = placed.rows
    n, reach = ids.shape

    def ranks(rows: slice) -> Array:
        """Count the rows that are nearer, from either end; equal distances rank alike."""
        bar = (1 - NEGLIGIBLE) * distances[rows, :, None]
        lists = (distances[rows, None, :], backend.gather(distances, ids[rows, :]))
        return xp.stack([xp.sum(backend.cast(x < bar), axis=2) + 1 for x in lists], axis=2)

    both = xp.concat([part for _, part in backend.map_blocks(ranks, n, reach * reach)])
    second = min(1, reach - 1)
    # Evenly spaced rows answer at once, so a narrower gap means something between them.
    scale = backend.clip(RANK_SCALE * xp.mean(both[:, second, 1]) ** 3, 2.0)
    fading = xp.exp(-((both / scale) ** 2))
    mutual = xp.where(both[:, :, 1] <= reach, xp.sqrt(fading[:, :, 0] * fading[:, :, 1]), 0.0)
    ends = backend.gather(placed.own, ids)
    spacing = placed.cell_means(xp.mean(distances, axis=1) / usual_copies(sample, placed.rows))[0]
    spacing = _relative(backend, spacing)
    wider = xp.maximum(backend.gather(spacing, placed.own)[:, None], backend.gather(spacing, ends))
    # Weaker where rows are sparse, so that cuts follow valleys.
    weights = (mutual + 2 * WEAK * fading[:, :, 0]) / wider**2
    local = distances[:, second]
    usual = _vouched(backend, backend.gather(local, ids), local[:, None], local, texture)
    return Offers(ends, weights, distances <= texture.gap * usual, spacing)


def usual_copies(sample: Sample, rows: Neighbours | None) -> Array:
    """Return the copies that a row shares with its neighbours: density on a grid, but no pile."""
    backend, xp = sample.rows.backend, sample.rows.backend.xp
    if rows is None:
        return xp.ones_like(sample.copies)
    around = xp.max(backend.gather(sample.copies, rows.ids[:, : min(2, rows.ids.shape[1])]), axis=1)
    return xp.minimum(sample.copies, around) / xp.min(sample.copies)


def build_graph(
    placed: Placed, offer: Callable[[Placed, Texture], Offers], texture: Texture, p: float
) -> Graph:
    """Add up the offers by bridge. A row that lies halfway along one doubles its offer."""
    backend, xp = placed.sample.rows.backend, placed.sample.rows.backend.xp
    m, mass = placed.centers.shape[0], placed.sample.mass
    census = backend.segment_sum(xp.stack([xp.ones_like(mass), mass], axis=1), placed.own, m)
    rows, cell_mass = backend.to_host(census).astype(np.float64).T.copy()
    cell_mass *= placed.sample.rows.weight_unit
    radii = backend.to_host(backend.squared_norms(placed.centers))
    remote = radii > REMOTE * np.median(radii)
    if m == 1:
        loop = sparse.from_dense(np.ones((1, 1)))
        return Graph(loop, loop, 0 * loop, rows, cell_mass, np.ones(1), remote, texture.dimension)
    offers = offer(placed, texture)
    powers, counted = _bridge_powers(placed, offers.ends, p)
    weights = offers.weights * (1 + powers)
    columns = [weights, weights * backend.cast(offers.firm), powers * counted * mass[:, None]]
    keys = xp.reshape(placed.own[:, None] * m + offers.ends, (-1,))
    order = backend.order(keys, m * m)
    keys = backend.gather(keys, order)
    firsts, runs = runs_of(backend, keys[1:] != keys[:-1])
    values = backend.gather(xp.reshape(xp.stack(columns, axis=2), (-1, len(columns))), order)
    sums = backend.to_host(backend.segment_sum(values, runs, firsts.shape[0]))
    starts, ends = np.divmod(backend.to_host(backend.gather(keys, firsts)), m)
    links, firm, pooled = (x + x.T for x in (sparse.matrix(starts, ends, c, m) for c in sums.T))
    starts, ends, total = sparse.entries(pooled)
    affinity = (
        np.minimum(
            total * placed.sample.rows.weight_unit / (cell_mass[starts] + cell_mass[ends]), 1
        )
        ** (1 / p)
        / 2
    )
    links = connected(backend, links, placed.centers)
    return Graph(
        links,
        firm,
        sparse.with_values(pooled, affinity),
        rows,
        cell_mass,
        backend.to_host(offers.spacing).astype(np.float64),
        remote,
        texture.dimension,
    )


def _bridge_powers(placed: Placed, ends: Array, p: float) -> tuple[Array, Array]:
    """Return (2 alpha)^p on each row's bridges, and 0 for a bridge that it has listed before."""
    backend, xp, centers = placed.sample.rows.backend, placed.sample.rows.backend.xp, placed.centers
    places = backend.arange(ends.shape[1])
    earlier = places[None, :] < places[:, None]

    def visit(block: Block) -> tuple[tuple[()], tuple[Array, Array]]:
        own, far = backend.gather(centers, placed.own[block.rows]), ends[block.rows, :]
        spans = backend.gather(centers, far)
        spans -= own[:, None, :]
        lengths = backend.row_products(spans, spans)
        along = backend.row_products(spans, (block.x - own)[:, None, :])
        reach = backend.clip(2 * along / xp.where(lengths > 0, lengths, 1.0), 0.0, 1.0)
        repeated = xp.any((far[:, :, None] == far[:, None, :]) & earlier, axis=2)
        return (), (reach**p, backend.cast(~repeated))

    powers, counted = placed.sample.rows.sweep(visit, ends.shape[1] * centers.shape[1])[1]
    return powers, counted


def corroborated(graph: Graph, labelings: list[HostArray]) -> Graph:
    """Weaken each link by the share of other quantizations that part its cells."""

    def weighed(links: sparse.Matrix) -> sparse.Matrix:
        starts, ends, weights = sparse.entries(links)
        together = np.mean([labels[starts] == labels[ends] for labels in labelings], axis=0)
        return sparse.with_values(links, weights * (together + 0.5))

    return replace(graph, links=weighed(graph.links), firm=weighed(graph.firm))


def connected(backend: Backend, links: sparse.Matrix, centers: Array) -> sparse.Matrix:
    """Where bridges say nothing, join each part to the nearest other, by a faint link."""
    m, (starts, ends, weights) = links.shape[0], sparse.entries(links)
    parts, found = sparse.components(starts, ends, m), []
    while count := int(parts.max()):
        leaving, reached, distances = _nearest_outside(backend, parts, centers)
        found.append((leaving, reached, distances))
        parts = sparse.components(parts[leaving], parts[reached], count + 1)[parts]
    if not found:
        return links
    parts = sparse.components(starts, ends, m)
    leaving, reached, distances = map(np.concatenate, zip(*found, strict=True))
    distances = np.maximum(distances.astype(np.float64), np.finfo(np.float32).tiny)
    shares = np.bincount(parts) / m
    nearness = np.maximum(distances.min() / distances, NEGLIGIBLE**DISTANCE_POWER) ** DISTANCE_POWER
    faint = TIE_BREAK * weights.min(initial=1) * nearness
    faint = sparse.matrix(
        leaving, reached, faint * shares[parts[leaving]] * shares[parts[reached]], m
    )
    return links + faint + faint.T


def _nearest_outside(
    backend: Backend, parts: HostArray, centers: Array
) -> tuple[HostArray, HostArray, HostArray]:
    """Return a cell of each part, the nearest cell outside it, and their squared distance."""
    xp, owners, count = backend.xp, backend.from_host(parts), int(parts.max()) + 1
    index, names = Index.exact(backend, centers), backend.arange(count)

    def nearest(points: Array, allowed: Callable[[Array, Array], Array]) -> Array:
        def visit(block: Block) -> Array:
            scores = backend.scores(block.x, centers, index.bias)
            return xp.argmax(
                xp.where(allowed(names[block.rows, None], owners), scores, -xp.inf), axis=1
            )

        return Rows(backend, points, checked=True).per_row(visit, index.count)

    firsts = backend.from_host(np.unique(parts, return_index=True)[1])
    reached = nearest(backend.gather(centers, firsts), xp.not_equal)
    leaving = nearest(backend.gather(centers, reached), xp.equal)
    spans = backend.gather(centers, reached) - backend.gather(centers, leaving)
    pairs = backend.to_host(xp.stack([leaving, reached]))
    return pairs[0], pairs[1], backend.to_host(backend.squared_norms(spans))
