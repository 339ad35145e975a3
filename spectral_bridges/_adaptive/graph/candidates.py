"""Candidate edges: the links that each row proposes from its own cell to a few others.

`clouds.py` and `shapes.py` each propose them in their own way, and `build_graph` adds them up.
"""

from typing import NamedTuple

from ..._algorithms.edges import HELD_AN_EDGE, Edges
from ..._algorithms.segments import counts, median, pair_totals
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
    backend, count = cells.backend, cells.count
    starts, ends, weights, gapless = _merged(cells, candidates)
    links, rows = Edges(starts, ends, weights, count), counts(backend, cells.own, count)
    spacing = backend.cast(candidates.spacing, backend.wide)
    volume = cell_volumes(
        backend, links.degrees(backend), rows, spacing, geometry.volume_counts_rows
    )
    total = backend.gather(backend.totals(volume, cells.runs, cells.n_runs), cells.runs)
    per_link = backend.gather(total, starts)
    links = links.weighted(weights / per_link)
    return Graph(links, gapless / per_link, cells.runs, rows, volume / total, cells.n_runs)


def _merged(cells: RunCells, candidates: Candidates) -> list[Array]:
    """Return the two cells of each link, its weight, and the part of that which crosses no gap."""
    backend, xp, shape = cells.backend, cells.backend.xp, candidates.ends.shape
    ends, weights, gapless = (
        xp.reshape(xp.broadcast_to(x, shape), (*cells.assignments.shape, -1))
        for x in (candidates.ends, candidates.weights, candidates.gapless)
    )

    def part(runs: slice) -> tuple[Array, ...]:
        own, other = cells.assignments[:, runs, None], ends[:, runs, :]
        whole = backend.cast(weights[:, runs, :], backend.wide)
        low, high = (xp.reshape(pick(own, other), (-1,)) for pick in (xp.minimum, xp.maximum))
        columns = (xp.reshape(x, (-1,)) for x in (whole, xp.where(gapless[:, runs, :], whole, 0.0)))
        return pair_totals(backend, low, high, (cells.count, cells.count), *columns)

    size = HELD_AN_EDGE * cells.assignments.shape[0] * shape[1]
    parts = [found for _, found in backend.map_blocks(part, cells.n_runs, size)]
    return [xp.concat(column) for column in zip(*parts, strict=True)]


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
    return backend.clip(
        spacing / median(backend, spacing), 1 / MAX_SPACING_RATIO, MAX_SPACING_RATIO
    )
