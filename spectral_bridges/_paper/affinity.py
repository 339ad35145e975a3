"""Step 2: one pass that places every row and measures every bridge.

For x in cell k, with scores s = x.c - |c|^2 / 2 and D the length of the bridge
to cell l, twice the paper's alpha is max(0, 1 + 2 (s_l - s_k) / D^2). So the
product that assigns the rows also gives the whole affinity.
"""

from functools import partial
from typing import NamedTuple

from .._backends import Backend, move_all
from .._data import Block, Rows, Scan, Source
from .._typing import Array
from .cells import VoronoiCells


class Bridges(NamedTuple):
    # At [k, l], the sum of (2 alpha)^p over the rows of cell k on the bridge to l.
    powers: Array
    # For each cell: its rows of positive weight, their weight, and their squared distances.
    counts: Array
    mass: Array
    inertia: Array
    # Each row's cell, kept where the data lives, if that was asked for.
    own: Array | None


def measure_bridges(
    source: Source, cells: VoronoiCells, p: float, *, keep_own: bool = False
) -> Bridges:
    """Pass over the (n, d) rows once, and return sums for the m cells and (m, m) bridges."""
    scan, xp = source.scan(partial(_measure_part, cells, p, keep_own)), source.backend.xp
    powers, (counts, mass, inertia) = scan.sums[0], xp.unstack(scan.sums[1], axis=1)
    return Bridges(xp.where(cells.stretch > 0, powers, 0.0), counts, mass, inertia, scan.per_row)


def _measure_part(cells: VoronoiCells, p: float, keep_own: bool, part: Rows) -> Scan:
    backend, xp, m = part.backend, part.backend.xp, cells.count
    cells = move_all(cells, backend)

    def visit(block: Block) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        scores = backend.scores(block.x, cells.centers, cells.bias)
        top, own = (found[:, 0] for found in backend.top_k(scores, 1))
        distances = backend.clip(block.norms - 2 * top, 0.0)
        weights = xp.ones_like(distances) if block.weights is None else block.weights
        tallies = xp.stack([backend.cast(weights > 0), weights, weights * distances], axis=1)
        counted = backend.segment_sum(backend.cast(tallies, backend.wide), own, m)
        powers = backend.bridge_sums(scores, top, own, cells.stretch, p, block.weights)
        return (powers, counted), (own,) if keep_own else ()

    sums, per_row = part.sweep(visit, m, "bridges", lean=True)
    return Scan(sums, None, *per_row)


def pooled_affinity(backend: Backend, powers: Array, mass: Array, p: float) -> Array:
    """Return the paper's (mean alpha^p)^(1/p), over the rows of both cells of a bridge."""
    xp, both = backend.xp, mass[:, None] + mass[None, :]
    mean = (powers + powers.T) / xp.where(both > 0, both, 1.0)
    return backend.clip(mean, high=1.0) ** (1 / p) / 2
