"""Candidate edges: the links that each row proposes from its own cell to a few others.

`clouds.py` and `shapes.py` each propose them in their own way, and `build_graph` adds them up.
"""

from typing import NamedTuple

from ..._algorithms.edges import Edges
from ..._algorithms.segments import counts, median, pair_totals
from ..._backends import Backend
from ..._typing import Array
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


def build_graph(cells: RunCells, candidates: Candidates, is_shape: bool) -> Graph:
    """Return the graph of all runs' cells, with one link for all candidates between two cells."""
    backend, xp, count = cells.backend, cells.backend.xp, cells.count
    own, ends = cells.own[:, None], candidates.ends
    low, high = (xp.reshape(pick(own, ends), (-1,)) for pick in (xp.minimum, xp.maximum))
    weights = backend.cast(xp.broadcast_to(candidates.weights, ends.shape), backend.wide)
    columns = (xp.reshape(x, (-1,)) for x in (weights, xp.where(candidates.gapless, weights, 0.0)))
    starts, ends, weights, gapless = pair_totals(backend, low, high, (count, count), *columns)

    links, rows = Edges(starts, ends, weights, count), counts(backend, cells.own, count)
    spacing = backend.cast(candidates.spacing, backend.wide)
    volume = cell_volumes(backend, links.degrees(backend), rows, spacing, is_shape)
    total = backend.gather(backend.totals(volume, cells.runs, cells.n_runs), cells.runs)
    per_link = backend.gather(total, starts)
    links = links.weighted(weights / per_link)
    return Graph(links, gapless / per_link, cells.runs, rows, volume / total, cells.n_runs)


def vouched(backend: Backend, one: Array, other: Array, every: Array, wariness: float) -> Array:
    """Return the spacing at one end of each link, as far as the other end, or most cells, agree.

    Amid small groups, something loose would otherwise bridge them all. Without `wariness`, the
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
