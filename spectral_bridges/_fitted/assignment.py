"""The one pass over all the rows: their votes, their sums, and any that the sample missed."""

from dataclasses import dataclass
from functools import partial

from .._backends import move_all
from .._data import Block, Picked, Rows, Scan, Source
from .._typing import Array
from .labelling import Labelling
from .votes import Cells, own_cells

# Rows kept as evidence of groups that no cell covers.
MAX_FAR_ROWS = 1024


@dataclass(frozen=True)
class CellStatistics:
    """What the rows of each cell add up to."""

    # Rows of positive weight.
    counts: Array
    mass: Array
    # Weighted squared distances to the centre.
    inertia: Array
    # The weight of the rows that take their label from the cell, which noise does not.
    labelled_mass: Array


@dataclass(frozen=True)
class RowResults:
    """What the fit measured on the training rows."""

    # Masses are in this unit of the caller's weights.
    weight_unit: float
    # The rows' intrinsic dimension; and the iterations and runs that were made on them.
    dimension: float
    n_iter: int
    n_init: int = 1
    # The rest comes from the pass. A later cut has no `means`, which are those of the clusters.
    statistics: CellStatistics = CellStatistics(None, None, None, None)
    means: Array | None = None
    # One row for each training row, kept where the data lives.
    votes: Array = None


@dataclass(frozen=True)
class FarRowTest:
    """Which rows to report: those beyond their cell's squared `reach`, and of some `weight`."""

    reach: Array
    weight: Array


@dataclass(frozen=True)
class EarlierVotes:
    """The votes of the rows from `first_row` on, from before `Index.extended` added some cells."""

    votes: Array
    first_row: int
    n_new_cells: int


@dataclass(frozen=True)
class AssignedRows:
    statistics: CellStatistics
    # The clusters' weighted means, noise aside; NaN for one that has no rows.
    means: Array
    votes: Array
    # The rows furthest beyond their cells' reach.
    far: Picked | None

    @property
    def results(self) -> dict[str, Array]:
        """The fields that `RowResults` keeps."""
        return {"statistics": self.statistics, "means": self.means, "votes": self.votes}


def assign_rows(
    source: Source,
    cells: Cells,
    labelling: Labelling,
    far_row_test: FarRowTest | None = None,
    earlier: EarlierVotes | None = None,
) -> AssignedRows:
    """Pass over the rows once: cast their votes, and add them up by cell and by cluster.

    `earlier` votes are renewed in place, which spares most rows the search.
    """
    backend = source.backend
    scan = source.scan(partial(_assign_part, cells, labelling, far_row_test, earlier))
    tallies, totals, labelled_mass = scan.sums
    statistics = CellStatistics(tallies[:, 0], tallies[:, 1], tallies[:, 2], labelled_mass)
    mass = backend.totals(labelled_mass, labelling.node_labels, labelling.n_clusters)[:, None]
    means = backend.cast(totals / backend.xp.where(mass > 0, mass, backend.xp.nan))
    return AssignedRows(statistics, means, earlier.votes if earlier else scan.per_row, scan.picked)


def _assign_part(
    cells: Cells,
    labelling: Labelling,
    far_row_test: FarRowTest | None,
    earlier: EarlierVotes | None,
    part: Rows,
) -> Scan:
    backend, xp, count = part.backend, part.backend.xp, labelling.n_clusters
    cells, labelling, far_row_test = move_all((cells, labelling, far_row_test), backend)

    def vote(block: Block) -> tuple[Array, Array, Array]:
        """Return the votes, each row's nearest cell, and the squared distance to it."""
        if earlier is None or part.n_rows == 0:
            near, distance = cells.locate(backend, block)
            return cells.cast(backend, block, near, distance), near.ids[:, 0], distance
        shift = part.first_row - earlier.first_row
        rows = slice(block.rows.start + shift, block.rows.stop + shift)
        votes = cells.renewed_votes(backend, block, earlier.votes[rows, :], earlier.n_new_cells)
        earlier.votes[rows, :], own = votes, own_cells(backend, votes)
        return votes, own, cells.distance(backend, block, own)

    def visit(block: Block) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        votes, own, distance = vote(block)
        weights = xp.ones_like(block.norms) if block.weights is None else block.weights
        columns = xp.stack([backend.cast(weights > 0), weights, weights * distance], axis=1)
        tallies = backend.segment_sum(backend.cast(columns, backend.wide), own, cells.count)
        homes, kept = labelling.homes(backend, votes), weights
        if labelling.limits is not None:
            kept = xp.where(labelling.is_noise(backend, votes), 0.0, weights)
        labels = backend.gather(labelling.node_labels, homes)
        is_weighted = block.weights is not None or labelling.limits is not None
        totals = backend.segment_sum(block.x, labels, count, kept if is_weighted else None)
        mass = backend.totals(backend.cast(kept, backend.wide), homes, cells.count)
        if far_row_test is None:
            return (tallies, totals, mass), () if earlier else (votes,)
        reach = backend.gather(far_row_test.reach, own)
        # A cell without a reach explains no row, not even one at its centre.
        strain = distance / xp.where(reach > 0, reach, 1.0) + 2 * backend.cast(reach == 0)
        return (tallies, totals, mass), (
            votes,
            xp.where(weights > far_row_test.weight, strain, 0.0),
        )

    sums, per_row = part.sweep(visit, cells.width(backend), "votes", lean=True)
    far = None if far_row_test is None else _furthest(part, per_row[1], cells)
    return Scan(sums, far, None if earlier else per_row[0])


def _furthest(part: Rows, strain: Array, cells: Cells) -> Picked:
    backend, xp = part.backend, part.backend.xp
    beyond = xp.nonzero(strain > 1)[0]
    if beyond.shape[0] == 0:
        return Picked(strain[:0], cells.centers[:0, ...], MAX_FAR_ROWS)
    order = xp.argsort(-backend.gather(strain, beyond))[: min(MAX_FAR_ROWS, beyond.shape[0])]
    worst = backend.gather(beyond, order)
    return Picked(backend.gather(strain, worst), part.take(worst), MAX_FAR_ROWS)
