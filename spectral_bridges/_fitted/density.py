"""How well the cells explain a row."""

from .._backends import Backend, move_all
from .._data import Block, Source
from .._typing import Array
from .encoder import row_pass
from .model import Model
from .votes import Cells

NEAREST_CELLS = 8
# Student's tails keep far rows in order, where a Gaussian's would underflow.
DEGREES_OF_FREEDOM = 8.0


def score_samples(model: Model, source: Source) -> Array:
    """Return, up to a constant, the log density of a mixture with a bump on each cell."""
    backend, dimension = model.backend, model.rows.dimension
    with backend.context():
        xp, sums = backend.xp, move_all(model.rows.statistics, backend)
        measured = sums.inertia / xp.where(sums.mass > 0, sums.mass, 1.0)
        # One more row, halfway to the next centre: a cell around an outlier is wide, not sharp.
        radii = (sums.counts * measured + model.encoder.spacing / 4) / (sums.counts + 1)
        radii = xp.maximum(radii, backend.clip(xp.max(radii) * 1e-20, 1e-20))
        shares = backend.clip(sums.mass / xp.sum(sums.mass), 1e-30)
        heights = backend.cast(xp.log(shares) - dimension / 2 * xp.log(radii))
        bumps = heights, backend.cast(radii * (DEGREES_OF_FREEDOM / dimension))
    return model.encoder.framed(source).map(row_pass(_log_density, model.cells, bumps, dimension))


def _log_density(
    cells: Cells, backend: Backend, block: Block, bumps: tuple[Array, Array], dimension: float
) -> Array:
    xp, location = backend.xp, cells.locate(backend, block, NEAREST_CELLS)
    height, width = (backend.gather(x, location.near.ids) for x in bumps)
    falls = xp.log(width + location.full(backend)) - xp.log(width)
    logs = height - (DEGREES_OF_FREEDOM + dimension) / 2 * falls
    peak = xp.max(logs, axis=1)
    return peak + xp.log(xp.sum(xp.exp(logs - peak[:, None]), axis=1))
