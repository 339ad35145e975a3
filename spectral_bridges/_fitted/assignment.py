"""The one pass over all the rows: their votes, their sums, and any that the sample missed."""

from functools import partial
from typing import NamedTuple

from .._backends import move_all
from .._data import Block, Picked, Rows, Scan, Source
from .._typing import Array
from .labelling import Labelling
from .model import CellStatistics, Model
from .votes import Cells, own_cells

# Rows kept as evidence of groups that no cell covers.
MAX_FAR_ROWS = 1024


class FarRowTest(NamedTuple):
    """Which rows to report: those beyond their cell's squared `reach`, and of some `weight`."""

    reach: Array
    weight: Array


class OldVotes(NamedTuple):
    """The votes of the rows from `first_row` on, from before some cells were added."""

    votes: Array
    first_row: int
    n_new_cells: int


def assign_rows(
    source: Source, model: Model, test: FarRowTest | None = None, n_new_cells: int = 0
) -> tuple[Model, Picked | None]:
    """Return the model with the rows' votes and sums, and the furthest rows by any `test`.

    Votes from before the model's last `n_new_cells` are renewed in place, which spares searches.
    """
    backend, labelling = source.backend, model.labelling
    # Without lists a search costs little, and Dask's votes lie with its workers.
    renews = n_new_cells and model.cells.index.lists and backend.holds(model.rows.votes)
    old = OldVotes(model.rows.votes, source.first_row, n_new_cells) if renews else None
    scan = source.scan(partial(_assign_part, model.cells, labelling, test, old))
    tallies, totals, labelled_mass = scan.sums
    mass = backend.totals(labelled_mass, labelling.node_labels, labelling.n_clusters)[:, None]
    return model.with_rows(
        statistics=CellStatistics(tallies[:, 0], tallies[:, 1], tallies[:, 2], labelled_mass),
        means=backend.cast(totals / backend.xp.where(mass > 0, mass, backend.xp.nan)),
        votes=old.votes if old else scan.per_row,
    ), scan.picked


def _assign_part(
    cells: Cells, labelling: Labelling, test: FarRowTest | None, old: OldVotes | None, part: Rows
) -> Scan:
    backend, xp, count = part.backend, part.backend.xp, labelling.n_clusters
    cells, labelling, test = move_all((cells, labelling, test), backend)

    def vote(block: Block) -> tuple[Array, Array, Array]:
        """Return the votes, each row's nearest cell, and the squared distance to it."""
        if old is None or part.n_rows == 0:
            near, distance = cells.locate(backend, block)
            return cells.cast(backend, block, near, distance), near.ids[:, 0], distance
        shift = part.first_row - old.first_row
        rows = slice(block.rows.start + shift, block.rows.stop + shift)
        votes = cells.renewed_votes(backend, block, old.votes[rows, :], old.n_new_cells)
        old.votes[rows, :], own = votes, own_cells(backend, votes)
        return votes, own, backend.distances_to(block.x, cells.centers, own)

    def visit(block: Block) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        votes, own, distance = vote(block)
        weights = xp.ones_like(block.norms) if block.weights is None else block.weights
        columns = xp.stack([backend.cast(weights > 0), weights, weights * distance], axis=1)
        tallies = backend.segment_sum(backend.cast(columns, backend.wide), own, cells.count)
        homes, kept = labelling.homes(backend, votes), labelling.but_noise(backend, votes, weights)
        labels = backend.gather(labelling.node_labels, homes)
        is_weighted = block.weights is not None or labelling.limits is not None
        totals = backend.segment_sum(block.x, labels, count, kept if is_weighted else None)
        sums = tallies, totals, backend.totals(backend.cast(kept, backend.wide), homes, cells.count)
        if test is None:
            return sums, () if old else (votes,)
        reach = backend.gather(test.reach, own)
        # A cell without a reach explains no row, not even one at its centre.
        strain = distance / xp.where(reach > 0, reach, 1.0) + 2 * backend.cast(reach == 0)
        return sums, (votes, xp.where(weights > test.weight, strain, 0.0))

    sums, per_row = part.sweep(visit, cells.width(backend), "votes", lean=True)
    far = None if test is None else _furthest(part, per_row[1], cells)
    return Scan(sums, far, None if old else per_row[0])


def _furthest(part: Rows, strain: Array, cells: Cells) -> Picked:
    backend, beyond = part.backend, part.backend.positions(strain > 1)
    if beyond.shape[0] == 0:
        return Picked(strain[:0], cells.centers[:0, ...], MAX_FAR_ROWS)
    order = backend.xp.argsort(-backend.gather(strain, beyond))
    worst = backend.gather(beyond, order[: min(MAX_FAR_ROWS, beyond.shape[0])])
    return Picked(backend.gather(strain, worst), part.take(worst), MAX_FAR_ROWS)
