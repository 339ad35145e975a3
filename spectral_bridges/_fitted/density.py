"""How well the cells explain a row."""

from functools import partial

from .._backends import Backend, move_all
from .._data import Block, Rows, Source
from .._typing import Array
from .assignment import CellStatistics
from .model import Model
from .votes import Cells

NEAREST_CELLS = 8
# Student's tails keep far rows in order, where a Gaussian's would underflow.
DEGREES_OF_FREEDOM = 8.0


def score_samples(model: Model, source: Source) -> Array:
    rows, spacing = model.rows, model.encoder.spacing
    visit = partial(_log_density, model.cells, rows.statistics, spacing, rows.dimension)
    return model.encoder.framed(source).map(visit)


def _log_density(
    cells: Cells, statistics: CellStatistics, spacing: Array, dimension: float, part: Rows
) -> Array:
    """Return, up to a constant, the log density of a mixture with a bump on each cell."""
    backend, xp = part.backend, part.backend.xp
    cells, statistics, spacing = move_all((cells, statistics, spacing), backend)
    heights, widths = _bumps(backend, statistics, spacing, dimension)

    def visit(block: Block) -> Array:
        location = cells.locate(backend, block, NEAREST_CELLS)
        height, width = (backend.gather(x, location.near.ids) for x in (heights, widths))
        falls = xp.log(width + location.full(backend)) - xp.log(width)
        logs = height - (DEGREES_OF_FREEDOM + dimension) / 2 * falls
        peak = xp.max(logs, axis=1)
        return peak + xp.log(xp.sum(xp.exp(logs - peak[:, None]), axis=1))

    return part.per_row(visit, cells.width(backend), lean=True)


def _bumps(
    backend: Backend, statistics: CellStatistics, spacing: Array, dimension: float
) -> tuple[Array, Array]:
    xp = backend.xp
    mass = statistics.mass / xp.sum(statistics.mass)
    measured = statistics.inertia / xp.where(statistics.mass > 0, statistics.mass, 1.0)
    # One more row, halfway to the next centre: a cell around an outlier is wide, not sharp.
    radii = (statistics.counts * measured + spacing / 4) / (statistics.counts + 1)
    radii = xp.maximum(radii, backend.clip(xp.max(radii) * 1e-20, 1e-20))
    heights = backend.cast(xp.log(backend.clip(mass, 1e-30)) - dimension / 2 * xp.log(radii))
    return heights, backend.cast(radii * (DEGREES_OF_FREEDOM / dimension))
