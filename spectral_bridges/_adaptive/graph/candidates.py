"""Candidate edges: the links that each row proposes from its own cell to a few others.

`clouds.py` and `shapes.py` each propose them in their own way, and `build_graph` adds them up.
"""

from typing import NamedTuple

from ..._algorithms.edges import HELD_AN_EDGE, Edges
from ..._algorithms.segments import counts, distinct_edges, median, peer_totals
from ..._backends import Backend
from ..._typing import Array
from ..geometry import Geometry
from .cells import RunCells
from .graph import Graph, cell_volumes

# Spacings are held within this factor of the usual one, which keeps their powers finite.
MAX_SPACING_RATIO = 1e6


class Candidates(NamedTuple):
    """All distances are squared."""

    # (rows × runs, reach): the cell at the far end, the weight, and whether it crosses no gap.
    ends: Array
    weights: Array
    gapless: Array
    # In the first run: each row's distances to the centres of its `ends`, and to its own.
    distances: Array
    own_distances: Array
    # For each cell: the distance that its links span, as a multiple of the usual one.
    spacing: Array


def build_graph(cells: RunCells, candidates: Candidates, geometry: Geometry) -> Graph:
    """Return the graph of all runs' cells, with one link for all candidates between two cells."""
    backend, xp, count = cells.backend, cells.backend.xp, cells.count
    own, shape = cells.assignments[:, :, None], (*cells.assignments.shape, candidates.ends.shape[1])
    by_run = [xp.reshape(xp.broadcast_to(x, candidates.ends.shape), shape) for x in candidates[:3]]

    def merged(runs: slice) -> tuple[Array, ...]:
        others, weights, is_gapless = (x[:, runs, :] for x in by_run)
        starts, ends, places = distinct_edges(backend, own[:, runs, :], others, count)
        weights = backend.cast(weights, backend.wide)
        columns = (backend.flat(x) for x in (weights, xp.where(is_gapless, weights, 0.0)))
        return starts, ends, *(backend.totals(x, places, starts.shape[0]) for x in columns)

    size = HELD_AN_EDGE * shape[0] * shape[2]
    parts = [found for _, found in backend.map_blocks(merged, cells.n_runs, size)]
    starts, ends, weights, gapless = (xp.concat(column) for column in zip(*parts, strict=True))
    del parts
    links, rows = Edges(starts, ends, weights, count), counts(backend, cells.own, count)
    spacing, degrees = backend.cast(candidates.spacing, backend.wide), links.degrees(backend)
    volume = cell_volumes(backend, degrees, rows, spacing, geometry.volume_counts_rows)
    total = peer_totals(backend, volume, cells.runs, cells.n_runs)
    per_link = backend.gather(total, starts)
    links = links.weighted(weights / per_link)
    return Graph(links, gapless / per_link, cells.runs, rows, volume / total, cells.n_runs)


def vouched(backend: Backend, one: Array, other: Array, every: Array, wariness: float) -> Array:
    """Return the spacing at one end of each link, as far as the other end, or most cells, agree.

    Amid small groups, something loose would otherwise join them all. Without `wariness`, the
    spacing is believed as it is.
    """
    agreed = backend.xp.minimum(one, backend.xp.maximum(other, median(backend, every)))
    return agreed**wariness * one ** (1 - wariness)


def relative(backend: Backend, spacing: Array) -> Array:
    """Divide by the median."""
    spacing = backend.clip(spacing, backend.tiny)  # Rounding can make it zero.
    ratios = spacing / median(backend, spacing)
    return backend.clip(ratios, 1 / MAX_SPACING_RATIO, MAX_SPACING_RATIO)
