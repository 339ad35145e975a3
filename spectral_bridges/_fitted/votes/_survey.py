"""The one pass over all the rows: their votes, their sums, and any that the sample missed."""

from dataclasses import dataclass, replace
from functools import partial

from ..._adaptive.local_scale import RESOLUTION
from ..._adaptive.sample import MIN_GROUP, WEIGHTLESS
from ..._backends import Backend, move_all
from ..._data import Block, Picked, Rows, Scan, Source
from ..._typing import Array
from ._ballots import Cells
from ._verdict import Verdict, label_votes

# Rows kept as evidence of groups that no cell covers.
MAX_FAR_ROWS = 1024


@dataclass(frozen=True)
class Census:
    """What the rows of each cell add up to."""

    # Rows of positive weight.
    counts: Array
    mass: Array
    # Weighted squared distances to the centre.
    inertia: Array


@dataclass(frozen=True)
class Survey:
    census: Census
    # Each cell's weighted sum of its rows' sparsity, with `noise`.
    sparsity: Array
    # The clusters' weighted means; NaN for one that has no rows.
    means: Array
    votes: Array
    # The rows furthest beyond their cells' limits.
    far: Picked | None


def survey(source: Source, cells: Cells, verdict: Verdict, limits: Array | None = None) -> Survey:
    """Pass over the rows once. `limits` are the squared distances that each cell explains."""
    scan = source.scan(partial(_survey_part, cells, verdict, limits))
    tallies, totals, mass = scan.sums
    census = Census(tallies[:, 0], tallies[:, 1], tallies[:, 2])
    means = source.backend.cast(
        totals / source.backend.xp.where(mass > 0, mass, source.backend.xp.nan)
    )
    return Survey(census, tallies[:, -1], means, scan.per_row, scan.picked)


def _survey_part(cells: Cells, verdict: Verdict, limits: Array | None, part: Rows) -> Scan:
    backend, xp, count = part.backend, part.backend.xp, verdict.n_clusters
    cells, verdict, limits = move_all((cells, verdict, limits), backend)

    def visit(block: Block) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        location = cells.locate(backend, block)
        own, votes = location.near.ids[:, 0], cells.cast(backend, block, location.near)
        weights = xp.ones_like(block.norms) if block.weights is None else block.weights
        present = backend.cast(weights > 0)
        columns = [
            present,
            weights,
            weights * location.distance,
            weights * backend.cast(votes[:, -1]) * float(cells.noise),
        ]
        tallies = backend.segment_sum(
            backend.cast(xp.stack(columns, axis=1), backend.wide), own, cells.count
        )
        labels = label_votes(backend, votes, verdict)
        labels, weights = backend.clip(labels, 0), weights * backend.cast(labels >= 0)
        sums = (backend.segment_sum(x, labels, count, weights) for x in (block.x, present[:, None]))
        if limits is None:
            return (tallies, *sums), (votes,)
        limit = backend.gather(limits, own)
        # A cell without a limit explains no row, not even one at its centre.
        strain = location.distance / xp.where(limit > 0, limit, 1.0) + 2 * backend.cast(limit == 0)
        return (tallies, *sums), (votes, xp.where(weights > WEIGHTLESS, strain, 0.0))

    sums, per_row = part.sweep(visit, cells.width(backend), "votes")
    return Scan(sums, None if limits is None else _furthest(part, per_row[1], cells), per_row[0])


def _furthest(part: Rows, strain: Array, cells: Cells) -> Picked:
    backend, xp = part.backend, part.backend.xp
    beyond = xp.nonzero(strain > 1)[0]
    if beyond.shape[0] == 0:
        return Picked(strain[:0], cells.centers[:0, ...], MAX_FAR_ROWS)
    order = xp.argsort(-backend.gather(strain, beyond))[: min(MAX_FAR_ROWS, beyond.shape[0])]
    worst = backend.gather(beyond, order)
    return Picked(backend.gather(strain, worst), part.take(worst), MAX_FAR_ROWS)


def missed_rows(backend: Backend, cells: Cells, far: Array, gap: float, *, any_row: bool) -> Array:
    """Keep the far rows that have companions on their side of the gap, or all with `any_row`."""
    xp, norms = backend.xp, backend.squared_norms(far)
    if far.shape[0] == 0 or any_row:
        return far
    # The nearest cells may be those of one or two of the group's own rows.
    # Every cell is searched, since a row may seem far only because its route missed.
    cells = replace(cells, index=replace(cells.index, pages=None))
    reach = Rows(backend, far, checked=True).per_row(
        lambda block: cells.locate(backend, block, MIN_GROUP).full(backend)[:, -1],
        cells.width(backend),
    )
    between = backend.scores(far, -2 * far, norms) + (1 - RESOLUTION * backend.eps) * norms[:, None]
    companions = xp.sum(backend.cast(gap * between < reach[:, None]), axis=1)
    return far[companions >= MIN_GROUP]
