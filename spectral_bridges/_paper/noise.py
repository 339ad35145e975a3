"""Noise among coarse cells: rows far sparser than is usual in their cluster."""

import math

from .._algorithms.segments import ratio
from .._backends import Backend
from .._data import Rows
from .._fitted.votes import SPARSITY_STEPS, Cells, own_cells
from .._typing import Array

# The nearest cells whose distances tell how sparse a row's surroundings are.
SPARSITY_CELLS = 3
# A row is noise where the density is this many times below what is usual in its cluster.
CONTRAST = 6.5
# Its squared distance must also be this many times the usual, and this many deviations beyond.
MIN_RATIO, DEVIATIONS = 1.5, 3
# Above this dimension, unrelated rows gather in the middle, as a cluster far sparser than the rest.
CROWDING_DIMENSION = 3.5


def surroundings(sample: Rows, cells: Cells) -> Array:
    """Return (2, cells): each cell's weight in the sample, and its weighted sum of sparsity."""
    backend, xp = sample.backend, sample.backend.xp
    votes = sample.per_row(lambda block: cells.votes(backend, block), cells.width(backend))
    columns = backend.cast(
        xp.stack([xp.ones_like(votes[:, -1]), votes[:, -1]], axis=1), backend.wide
    )
    return backend.segment_sum(
        columns, own_cells(backend, votes), cells.count, sample.device_weights()
    ).T


def noise_limits(backend: Backend, labels: Array, surroundings: Array, dimension: float) -> Array:
    """Return the sparsity beyond which a row of each cell is noise."""
    xp, count = backend.xp, int(backend.xp.max(labels)) + 1
    mass, sparsity = surroundings[0, :], surroundings[1, :]
    usual = ratio(backend, *(backend.totals(x, labels, count) for x in (sparsity, mass)))
    # Where the density varies widely within clusters, only what is beyond that variation counts.
    deviations = xp.abs(ratio(backend, sparsity, mass) - backend.gather(usual, labels))
    order = xp.argsort(deviations)
    running = backend.running_sum(backend.gather(mass, order))
    middle = backend.gather(order, xp.searchsorted(running, running[-1:] / 2))
    margin = SPARSITY_STEPS * math.log(max(CONTRAST ** (2 / max(dimension, 2)), MIN_RATIO))
    margin = max(margin, DEVIATIONS * float(backend.gather(deviations, middle)[0]))
    if dimension > CROWDING_DIMENSION:
        usual = xp.minimum(usual, xp.sum(sparsity) / xp.sum(mass) + margin / 2)
    return xp.astype(backend.gather(usual, labels) + margin, xp.int32)
