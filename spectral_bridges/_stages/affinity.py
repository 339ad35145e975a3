"""Step 2: one pass that places every row and measures every bridge.

For x in cell k, with scores s = x.c - |c|^2 / 2 and D the length of the bridge
to cell l, twice the paper's alpha is max(0, 1 + 2 (s_l - s_k) / D^2). So the
product that assigns the rows also gives the whole affinity.
"""

from dataclasses import dataclass
from functools import partial

from .._backends import Backend, move, move_all
from .._rows import Block, Picked, Rows, Scan, Source
from .._typing import Array
from .cells import Cells
from .propagate import cast_votes

# Rows kept as evidence of groups that no cell covers.
MAX_FAR_ROWS = 256


@dataclass(frozen=True)
class Census:
    """What the rows of each cell add up to."""

    # Rows of positive weight.
    counts: Array
    mass: Array
    # Weighted squared distances to the centre.
    inertia: Array

    def widened(self, graph: Backend) -> "Census":
        """Return the census where graphs are solved."""
        return Census(*(graph.cast(move(x, graph)) for x in (self.counts, self.mass, self.inertia)))


@dataclass(frozen=True)
class Survey:
    """The result of the pass."""

    census: Census
    # [k, l] sums (2 alpha)^p over the rows of cell k, on the bridge to cell l.
    powers: Array
    votes: Array | None
    far_rows: Array | None


def survey(
    source: Source, cells: Cells, p: float, n_voters: int = 0, limits: Array | None = None
) -> Survey:
    """Pass over the rows once.

    With `n_voters`, also record each row's votes. With `limits`, a squared
    distance for each cell, also keep the rows that lie furthest beyond them.
    """
    scan = source.scan(partial(_survey_part, cells, p, n_voters, limits))
    (powers, tallies), xp = scan.sums, source.backend.xp
    return Survey(
        Census(tallies[:, 0], tallies[:, 1], tallies[:, 2]),
        xp.where(cells.stretch > 0, powers, 0.0),
        scan.per_row,
        None if scan.picked is None else scan.picked.rows,
    )


def _survey_part(cells: Cells, p: float, n_voters: int, limits: Array | None, part: Rows) -> Scan:
    backend, xp = part.backend, part.backend.xp
    cells, limits = move_all((cells, limits), backend)

    def visit(block: Block) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        scores = backend.scores(block.x, cells.centers, cells.bias)
        best, nearest = backend.top_k(scores, max(n_voters, 1))
        own = nearest[:, 0]
        distances = backend.clip(block.norms - 2 * best[:, 0], 0.0)
        weights = xp.ones_like(distances) if block.weights is None else block.weights
        present = backend.cast(weights > 0)
        per_row = [cast_votes(backend, cells, best, nearest)] if n_voters else []
        if limits is not None:
            per_row.append(present * distances / backend.gather(limits, own))
        powers = backend.bridge_powers(scores, best[:, 0], own, cells.stretch, p)
        tallies = xp.stack([present, weights, weights * distances], axis=1)
        sums = (
            backend.segment_sum(powers, own, cells.count, block.weights),
            backend.segment_sum(backend.cast(tallies, backend.wide), own, cells.count),
        )
        return sums, tuple(per_row)

    sums, per_row = part.sweep(visit, cells.count, "bridges")
    picked = None if limits is None else _furthest(part, per_row[-1], cells.centers)
    return Scan(sums, picked, per_row[0] if n_voters else None)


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
