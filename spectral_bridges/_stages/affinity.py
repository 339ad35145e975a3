"""Step 2: one pass that places every row and measures every bridge.

For x in cell k, with scores s = x.c - |c|^2 / 2 and D the length of the bridge
to cell l, twice the paper's alpha is max(0, 1 + 2 (s_l - s_k) / D^2). So the
product that assigns the rows also gives the whole affinity.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._backends import Backend, move, move_all
from .._rows import Block, Picked, Rows, Scan, Source
from .._typing import Array, HostArray
from .cells import Cells
from .propagate import cast_votes

# Rows kept as evidence of groups that no cell covers.
MAX_FAR_ROWS = 256
# This many rows a cell fix a bridge to about a tenth.
BRIDGE_ROWS = 96
# A power of two, so that standings add up exactly.
FULL_CELL_ROWS = 4
GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Census:
    """What the rows of each cell add up to."""

    # Rows of positive weight.
    counts: Array
    mass: Array
    # Weighted squared distances to the centre.
    inertia: Array

    def standing(self, backend: Backend) -> Array:
        """Return how far each cell counts as one, from 0 to 1: strays each get their own."""
        return backend.clip(self.counts / FULL_CELL_ROWS, high=1.0) ** 2

    def usual(self, backend: Backend, values: Array) -> float:
        """Return the median of a value of each cell, which many strays do not move."""
        xp, order = backend.xp, backend.xp.argsort(values)
        running = xp.cumulative_sum(backend.gather(self.standing(backend), order))
        middle = xp.argmax(xp.astype(running > running[-1] / 2, xp.int32), keepdims=True)
        return float(backend.gather(values, backend.gather(order, middle))[0])

    def widened(self, graph: Backend) -> "Census":
        """Return the census where graphs are solved."""
        return Census(*(graph.cast(move(x, graph)) for x in (self.counts, self.mass, self.inertia)))


@dataclass(frozen=True)
class Survey:
    """The result of the pass."""

    census: Census
    # [k, l] sums (2 alpha)^p over the rows of cell k, on the bridge to cell l.
    powers: Array
    votes: Array
    far_rows: Array | None


def survey(
    source: Source,
    cells: Cells,
    p: float,
    *,
    n_voters: int = 1,
    limits: Array | None = None,
    thin: bool = False,
) -> Survey:
    """Pass over the rows once, counting them and recording their votes.

    With `limits`, a squared distance for each cell, also keep the rows furthest
    beyond them. With `thin`, very many rows do not all go into the bridges.
    """
    stride = source.n_rows // (BRIDGE_ROWS * cells.count) if thin and not source.weighted else 1
    scan = source.scan(partial(_survey_part, cells, p, n_voters, limits, max(stride, 1)))
    (powers, bridged, tallies), xp = scan.sums, source.backend.xp
    census = Census(tallies[:, 0], tallies[:, 1], tallies[:, 2])
    powers = powers * (census.mass[:, None] / xp.where(bridged > 0, bridged, 1.0))
    far_rows = None if scan.picked is None else scan.picked.rows
    return Survey(census, xp.where(cells.stretch > 0, powers, 0.0), scan.per_row, far_rows)


def _survey_part(
    cells: Cells, p: float, n_voters: int, limits: Array | None, stride: int, part: Rows
) -> Scan:
    backend, xp, m = part.backend, part.backend.xp, cells.count
    cells, limits = move_all((cells, limits), backend)

    def visit(block: Block) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        keep = _one_in(stride, part.first_row + block.rows.start, block.x.shape[0])
        best, nearest, scores = backend.nearest(block.x, cells.centers, cells.bias, n_voters, keep)
        own, top = nearest[:, 0], best[:, 0]
        distances = backend.clip(block.norms - 2 * top, 0.0)
        weights = xp.ones_like(distances) if block.weights is None else block.weights
        present = backend.cast(weights > 0)
        tallies = backend.cast(
            xp.stack([present, weights, weights * distances], axis=1), backend.wide
        )
        per_row = [cast_votes(backend, cells, best, nearest)]
        if limits is not None:
            per_row.append(present * distances / backend.gather(limits, own))
        counted = backend.segment_sum(tallies, own, m)
        if stride > 1:
            chosen = backend.from_host(keep)
            own, top, weights = (backend.gather(x, chosen) for x in (own, top, weights))
        powers = backend.bridge_powers(scores, top, own, cells.stretch, p)
        bridged = backend.segment_sum(backend.cast(weights[:, None], backend.wide), own, m)
        return (backend.segment_sum(powers, own, m, weights), bridged, counted), tuple(per_row)

    sums, per_row = part.sweep(visit, backend.nearest_width(m, 1 / stride), "bridges")
    picked = None if limits is None else _furthest(part, per_row[1], cells.centers)
    return Scan(sums, picked, per_row[0])


def _one_in(stride: int, first_row: int, n_rows: int) -> HostArray:
    """Pick one row of every `stride`, at places that no period in the data can match."""
    windows = np.arange(first_row // stride, (first_row + n_rows - 1) // stride + 1)
    rows = windows * stride + (windows * GOLDEN_RATIO % 1 * stride).astype(np.int64) - first_row
    return rows[(rows >= 0) & (rows < n_rows)]


def _furthest(part: Rows, strain: Array, centers: Array) -> Picked:
    backend, xp = part.backend, part.backend.xp
    beyond = xp.nonzero(strain > 1)[0]
    if beyond.shape[0] == 0:
        return Picked(strain[:0], centers[:0, ...], MAX_FAR_ROWS)
    order = xp.argsort(-backend.gather(strain, beyond))[: min(MAX_FAR_ROWS, beyond.shape[0])]
    worst = backend.gather(beyond, order)
    return Picked(backend.gather(strain, worst), part.take(worst), MAX_FAR_ROWS)


def pooled_affinity(backend: Backend, powers: Array, mass: Array, p: float) -> Array:
    """Return the paper's (mean alpha^p)^(1/p), over the rows of both cells of a bridge."""
    xp, both = backend.xp, mass[:, None] + mass[None, :]
    mean = (powers + powers.T) / xp.where(both > 0, both, 1.0)
    return backend.clip(mean, high=1.0) ** (1 / p) / 2
