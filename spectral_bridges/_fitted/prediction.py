"""Labels and memberships: of any rows, or of the training rows from their kept votes."""

from dataclasses import replace
from functools import partial
from typing import Literal

from .._algorithms.segments import ratio
from .._backends import Backend, move, move_all
from .._data import Block, Rows, Scan, Source, wrap
from .._typing import Array
from .encoder import row_pass
from .labelling import Labelling
from .model import Model
from .votes import Cells, own_cells

# The method of `Labelling` that counts the votes.
Count = Literal["homes", "labels", "memberships", "confidence"]


def labelling_cells(model: Model) -> Cells:
    """Return the cells, to cast no more votes than a label needs."""
    ranks = range(0) if model.labelling.limits is None else model.cells.sparsity_ranks
    return replace(model.cells, sparsity_ranks=ranks)


def predict(model: Model, source: Source) -> Array:
    return _of_rows(model, source, labelling_cells(model), "labels")


def predict_proba(model: Model, source: Source) -> Array:
    n_votes = min(max(model.cells.n_votes, 2), model.cells.count)
    cells = replace(model.cells, n_votes=n_votes, sparsity_ranks=range(0))
    return _of_rows(model, source, cells, "memberships")


def _of_rows(model: Model, source: Source, cells: Cells, count: Count) -> Array:
    labelling = replace(model.labelling, n_votes=cells.n_votes)
    visit = row_pass(_count_block, cells, labelling, count, width=_width(labelling, count))
    return model.encoder.framed(source).map(visit)


def _count_block(
    cells: Cells, backend: Backend, x: Block, labelling: Labelling, count: Count
) -> Array:
    return getattr(labelling, count)(backend, cells.votes(backend, x))


def of_training_rows(model: Model, backend: Backend, count: Count = "labels") -> Array:
    votes = replace(wrap(model.rows.votes), backend=backend.at_precision(model.encoder.precision))
    return votes.map(partial(_count_votes, model.labelling, count))


def _count_votes(labelling: Labelling, count: Count, part: Rows) -> Array:
    backend, counted = part.backend, getattr(move_all(labelling, part.backend), count)
    dtype = backend.dtype if count == "confidence" else backend.xp.int64
    results, width = backend.full((part.n_rows,), 0, dtype), 2 * _width(labelling, count)
    blocks = backend.map_blocks(lambda x: counted(backend, part.data[x, :]), part.n_rows, width)
    for rows, found in blocks:
        results[rows] = found
    return results


def _width(labelling: Labelling, count: Count) -> int:
    pairs = labelling.counting_width() * (1 if count == "labels" else 2)
    return max(pairs, 16, 2 * labelling.n_clusters * (count == "memberships"))


def recounted(model: Model) -> Model:
    """Count again the weight that each cell labels, after a change in what is noise.

    Votes hold no weights, so a row takes its cell's mean. A cell without votes keeps its weight.
    """
    backend, xp, statistics = model.backend, model.backend.xp, model.rows.statistics
    votes, mass = wrap(model.rows.votes), backend.cast(statistics.mass, backend.wide)

    def total(labelling: Labelling | None, weights: Array) -> Array:
        return move(votes.scan(partial(_add_up, labelling, weights)).sums[0], backend)

    n_rows = total(None, xp.ones_like(mass))
    labelled = total(model.labelling, ratio(backend, mass, n_rows))
    labelled += xp.where(n_rows > 0, 0.0, mass)
    return model.with_rows(statistics=replace(statistics, labelled_mass=labelled), means=None)


def _add_up(labelling: Labelling | None, weights: Array, part: Rows) -> Scan:
    """Add up the `weights` of the rows' nearest cells: by home, or by that cell if no labelling."""
    backend, (labelling, weights) = part.backend, move_all((labelling, weights), part.backend)

    def total(rows: slice) -> Array:
        votes = part.data[rows, ...]
        cells = own_cells(backend, votes)
        terms = backend.gather(weights, cells)
        if labelling is not None:
            cells = labelling.homes(backend, votes)
            terms = labelling.but_noise(backend, votes, terms)
        return backend.totals(terms, cells, weights.shape[0])

    return Scan((backend.summed_blocks(total, part.n_rows, 8 * part.n_features**2),))
