"""How well the cells explain a row."""

from .._backends import move_all
from .._rows import Block, Rows
from .._typing import Array
from .affinity import Census
from .cells import Cells

NEAREST_CELLS = 8
# Student's tails keep far rows in order, where a Gaussian's would underflow.
DEGREES_OF_FREEDOM = 8.0


def log_density(cells: Cells, census: Census, dimension: float, part: Rows) -> Array:
    """Return, up to a constant, the log density of a mixture with a bump on each cell."""
    backend, xp = part.backend, part.backend.xp
    cells, census = move_all((cells, census), backend)
    mass = census.mass / xp.sum(census.mass)
    measured = census.inertia / xp.where(census.mass > 0, census.mass, 1.0)
    # One more row, halfway to the next centre: a cell around a stray is wide, not sharp.
    radii = (census.counts * measured + cells.spacing(backend) / 4) / (census.counts + 1)
    radii = backend.clip(radii, max(float(xp.max(radii)) * 1e-20, 1e-20))
    heights = backend.cast(xp.log(backend.clip(mass, 1e-30)) - dimension / 2 * xp.log(radii))
    widths = backend.cast(radii * (DEGREES_OF_FREEDOM / dimension))

    def visit(block: Block) -> Array:
        k = min(NEAREST_CELLS, cells.count)
        best, nearest, _ = backend.nearest(block.x, cells.centers, cells.bias, k)
        flat = xp.reshape(nearest, (-1,))
        height, width = (xp.reshape(backend.gather(x, flat), best.shape) for x in (heights, widths))
        distances = backend.clip(block.norms[:, None] - 2 * best, 0.0)
        falls = xp.log(width + distances) - xp.log(width)
        logs = height - (DEGREES_OF_FREEDOM + dimension) / 2 * falls
        peak = xp.max(logs, axis=1)
        return peak + xp.log(xp.sum(xp.exp(logs - peak[:, None]), axis=1))

    return part.per_row(visit, cells.count)
