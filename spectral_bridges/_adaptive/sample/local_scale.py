"""What the sample is like up close: its intrinsic dimension, its spacing, and what makes a gap."""

import math
from dataclasses import dataclass

from ..._algorithms.distances import RESOLUTION
from ..._algorithms.segments import median, quantile
from ..._backends import Backend
from ..._data import Rows
from ..._typing import Array

# The number of rows that are measured, and of the neighbours of each.
MEASURED_ROWS, MEASURED_NEIGHBOURS = 64, 63
# The nearest of those tell the dimension up close, and the furthest that of the wider view.
CLOSE_NEIGHBOURS, WIDE_NEIGHBOURS = 16, 32
# However many the dimensions, a gap is at least this many times the squared spacing.
MIN_GAP = 1.5
# In a cloud, a gap may also be this many standard deviations of the log of that spacing.
GAP_DEVIATIONS = 3.5
# A jump this many times the usual step, in log distance, is no chance among those neighbours.
SURPRISING_JUMP = 2 * math.log(MEASURED_NEIGHBOURS + 1)
# The smaller groups are those that hold this share of the rows.
SMALLER_SHARE = 1 / 8
# Up to three dimensions, rows are dense enough to outline a shape.
MAX_SHAPE_DIMENSION = 3.5
# The share of the variance that may lie outside the space of a flat shape.
OFF_SHAPE_SHARE = 0.01
# Rows lie on a grid if this share of them has the same distance, to a thousandth, to the nearest.
GRID_SHARE, GRID_TOLERANCE = 0.7, 1e-3
# Rounding matters once it hides the neighbours of this many of the measured rows.
BLURRED_ROWS = 3


@dataclass(frozen=True)
class LocalScale:
    """The data at the scale of neighbouring rows."""

    # The fewest rows that make a group.
    group_rows: int
    # How many times the local squared spacing makes a gap.
    gap: float = MIN_GAP
    # Whether rounding hides the distances between many neighbours.
    blurred: bool = False
    # Whether values are rounded to a grid, so that copies of a row stand for its surroundings.
    on_grid: bool = False
    # The dimension up close, and some tens of neighbours away, beyond any near-copies.
    dimension: float = 1.0
    wide_dimension: float = 1.0
    # The squared distance to the nearest row: usually, and among the closest quarter of the rows.
    spacing: float = 0.0
    tight_spacing: float = 0.0
    # The share of the rows that lie in groups of fewer than `MEASURED_NEIGHBOURS` kept rows, and
    # how many rows the smaller of those groups have.
    small_share: float = 0.0
    small_rows: float = math.inf
    # Whether the data as a whole lies within the few dimensions of a shape, once that is known.
    flat: bool = False

    @property
    def noise_limit(self) -> float:
        """The most squared distance that noise can put between two rows.

        In a shape, the step of a grid is no noise. Shrinking one axis for it would bring the rows
        of each line together, and borders would follow the lines.
        """
        return 0.0 if self.on_grid and self.dimension <= MAX_SHAPE_DIMENSION else self.tight_spacing


def measure_scale(rows: Rows, group_rows: int, n_kept: int | None = None) -> LocalScale:
    """Read the scale off the distances from a few of `rows` to their neighbours.

    A group counts as small if it would be so among `n_kept` of the rows.
    """
    backend, xp = rows.backend, rows.backend.xp
    if rows.n_rows < 3:
        return LocalScale(group_rows)
    measured = rows.take(backend.spaced(MEASURED_ROWS, rows.n_rows))
    thinning = max(rows.n_rows / (n_kept or rows.n_rows), 1)
    distances = _neighbour_distances(rows, measured, round(thinning * MEASURED_NEIGHBOURS))
    # A product of few columns is rounded only once for each.
    n_roundings = min(RESOLUTION, measured.shape[1])
    rounding = n_roundings * backend.eps * backend.squared_norms(measured)[:, None]
    hidden = xp.sum(backend.cast(distances[:, 1:2] < rounding))
    distances = xp.maximum(distances, rounding + backend.tiny)

    # j log(r[j + 1] / r[j]) is exponential, at a rate of the dimension. A gap spoils only one j.
    logs, count = xp.log(distances), min(distances.shape[1], MEASURED_NEIGHBOURS) - 1
    ranks = backend.cast(backend.arange(distances.shape[1] - 1) + 1)
    steps = (logs[:, 1:] - logs[:, :-1]) * ranks / 2
    close = steps[:, : min(CLOSE_NEIGHBOURS, count)]
    wide = steps[:, max(count - WIDE_NEIGHBOURS, 0) : count]
    usual_steps = xp.stack([median(backend, backend.flat(x)) for x in (close, wide)])
    usual_steps = backend.clip(usual_steps, math.log(2) / measured.shape[1], math.log(2))
    dimensions, spacing = math.log(2) / usual_steps, median(backend, distances[:, 0])
    evenly = xp.mean(backend.cast(xp.abs(distances[:, 0] - spacing) < GRID_TOLERANCE * spacing))
    seen, share, size = _small_groups(backend, distances, steps * dimensions[0], group_rows - 2)
    figures = {
        "dimension": dimensions[0],
        "wide_dimension": dimensions[1],
        "spacing": spacing,
        "tight_spacing": quantile(backend, distances[:, 0], 1 / 4),
        "small_share": share,
        "small_rows": size,
    }
    # Stacked, so that the host waits for the device only once.
    stacked = xp.stack([seen, xp.std(logs[:, group_rows - 2]), hidden, evenly, *figures.values()])
    seen, deviation, n_hidden, even, *values = backend.to_host(stacked).tolist()
    found = dict(zip(figures, values, strict=True))
    gap = max(min(_chance_gap(found["dimension"], deviation, rows.n_rows), seen), MIN_GAP)
    is_blurred, on_grid = n_hidden >= BLURRED_ROWS, even >= GRID_SHARE
    return LocalScale(group_rows, gap=gap, blurred=is_blurred, on_grid=on_grid, **found)


def is_flat(backend: Backend, variances: Array) -> bool:
    """Judge by the principal `variances`, ascending: faint noise does not unmake a shape."""
    xp, outside = backend.xp, max(variances.shape[0] - int(MAX_SHAPE_DIMENSION), 0)
    return bool(xp.sum(variances[:outside]) <= OFF_SHAPE_SHARE * xp.sum(variances))


def _neighbour_distances(rows: Rows, measured: Array, count: int) -> Array:
    """Return each measured row's `count` least squared distances to other rows, ascending."""
    backend, xp = rows.backend, rows.backend.xp
    count, doubled = min(count + 1, rows.n_rows), 2 * measured

    def nearest(part: slice) -> Array:
        x = rows.block(part)
        scores = backend.scores(doubled, x, -backend.squared_norms(x))
        return backend.top_values(scores, min(count, x.shape[0]))

    blocks = backend.map_blocks(nearest, rows.n_rows, max(rows.width, MEASURED_ROWS))
    best = backend.top_values(xp.concat([found for _, found in blocks], axis=1), count)
    return backend.squared_norms(measured)[:, None] - best[:, 1:]


def _chance_gap(dimension: float, deviation: float, n_rows: int) -> float:
    """Chance gaps widen as the log of the rows, and narrow as distances concentrate."""
    # The emptiest place has about this many times the volume that lies between neighbours.
    emptiest = 2 * (math.log(n_rows) + 2)
    if dimension <= MAX_SHAPE_DIMENSION:
        return float(dimension * emptiest ** (2 / dimension))
    gap = 1 + (emptiest / dimension) ** 2
    # Where all rows of a cloud have the same spacing, they are narrower still.
    return min(gap, math.exp(min(GAP_DEVIATIONS * deviation, gap)))


def _small_groups(backend: Backend, distances: Array, jumps: Array, first: int) -> list[Array]:
    """Return the usual gap at the edge of a measured row's group; infinity unless most show one.

    Small groups make the dimension look low, but their own gaps are in plain sight. A group holds
    the neighbours up to `first` at least. Also returns the share of the rows that show an edge,
    and the size of the smaller groups.
    """
    xp, inner, outer = backend.xp, distances[:, first:-1], distances[:, first + 1 :]
    if inner.shape[1] == 0:
        return [backend.full((), x) for x in (math.inf, 0, math.inf)]
    edges = (outer > MIN_GAP**0.5 * inner) & (jumps[:, first:] > SURPRISING_JUMP)
    nearest_edge = xp.argmax(xp.astype(edges, xp.int32), axis=1, keepdims=True)
    middles = xp.take_along_axis(xp.sqrt(inner) * xp.sqrt(outer), nearest_edge, axis=1)[:, 0]
    found = xp.any(edges, axis=1)
    gaps = xp.sort(xp.where(found, middles / inner[:, 0], math.inf))
    n_found = xp.sum(xp.astype(found, xp.int64), keepdims=True)
    middle = backend.gather(gaps, backend.high_bits(n_found, 1))
    usual = xp.where(2 * n_found > found.shape[0], middle, math.inf)
    sizes = xp.where(found, backend.cast(nearest_edge[:, 0]) + first + 2, math.inf)
    return [usual[0], xp.mean(backend.cast(found)), quantile(backend, sizes, SMALLER_SHARE)]
