"""Step 1: the distinct rows on which the clusters are found, and what they are like up close."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from .._backends import Backend
from .._rows import Rows
from .._typing import Array
from .settings import Settings

# Enough for ten thousand clusters. A quarter of it does, where clusters are not small.
MAX_ROWS = 2**17
THINNING = 4
# Rows for each cell or cluster that the caller asks for.
ROWS_EACH = 32
# A share too small to matter.
NEGLIGIBLE = 1e-3
# Rows that are this much lighter than is usual, and weigh this share in all, do not count.
WEIGHTLESS = 1e-5
# The fewest distinct rows that make a group.
MIN_GROUP = 3
# So many rows, each with so many neighbours, tell the data's dimension and noise.
PROBES = 64
# However many the dimensions, a gap is at least this many times the squared spacing.
MIN_GAP = 1.5
# In a cloud, a gap may also be this many standard deviations of the log of that spacing.
GAP_DEVIATIONS = 3.5
# Up to three dimensions, rows are dense enough to outline a shape.
MAX_SHAPE_DIMENSION = 3.5
# The fewest pages of a two-level search that each row looks through.
ROUTES = 8
# `|x|^2 - 2 x.c + |c|^2` is noise below this many roundings of its terms.
RESOLUTION = 32


@dataclass(frozen=True)
class Sample:
    """Distinct rows, in an order that depends on their values alone."""

    rows: Rows
    # The weight that each stands for, and its number of copies.
    mass: Array
    copies: Array

    def spread(self, count: int) -> Array:
        """Return the positions of at most `count` rows, evenly spaced."""
        size = self.rows.n_rows
        return self.rows.backend.arange(min(count, size)) * size // min(count, size)


@dataclass(frozen=True)
class Texture:
    """The data at the scale of neighbouring rows."""

    dimension: float
    # The usual squared distance to the nearest row.
    spacing: float
    # How many times the local squared spacing makes a gap.
    gap: float
    # Whether many rows lie in groups of fewer than `PROBES`.
    small_groups: bool
    # Whether rounding hides the distances between many neighbours.
    blurred: bool
    # How many pages of a two-level search hold a row's neighbours.
    routes: int


def sample_size(settings: Settings) -> int:
    if settings.n_nodes:
        return max(ROWS_EACH * settings.n_nodes, MAX_ROWS // THINNING**2)
    return min(max(MAX_ROWS, ROWS_EACH // 2 * (settings.n_clusters or 0)), THINNING * MAX_ROWS)


def distinct(rows: Rows, n_rows: int, rng: np.random.Generator) -> Sample:
    """Merge the copies among `rows`, which were drawn from `n_rows`."""
    backend, share = rows.backend, n_rows / rows.n_rows
    if rows.weights is not None:
        kept = np.flatnonzero(_counts(rows.weights))
        rows = rows.subset(kept, rows.weights[kept])
    weights = rows.device_weights()
    weights = backend.full((rows.n_rows,), share) if weights is None else weights
    return _merged(Sample(rows, weights, backend.xp.ones_like(weights)), rng)


def _merged(sample: Sample, rng: np.random.Generator) -> Sample:
    rows, backend, xp = sample.rows, sample.rows.backend, sample.rows.backend.xp
    width = rows.take(backend.arange(1)).shape[1]
    axes = backend.cast(backend.from_host(rng.normal(size=(2, width))))
    keys = rows.per_row(lambda block: backend.row_products(block.x[:, None, :], axes), 2 * width)
    order = xp.argsort(keys[:, 1])
    order = backend.gather(order, xp.argsort(backend.gather(keys[:, 0], order)))
    keys = backend.gather(keys, order)
    firsts, runs = runs_of(backend, xp.any(keys[1:, :] != keys[:-1, :], axis=1))
    columns = backend.gather(xp.stack([sample.mass, sample.copies], axis=1), order)
    sums = backend.segment_sum(columns, runs, firsts.shape[0])
    return Sample(rows.at(backend.gather(order, firsts)).trusted(), sums[:, 0], sums[:, 1])


def runs_of(backend: Backend, changes: Array) -> tuple[Array, Array]:
    """Return where each run starts and each item's run, given where the items change."""
    xp = backend.xp
    starts = xp.concat([backend.full((1,), True, xp.bool), changes])
    return xp.nonzero(starts)[0], xp.cumulative_sum(xp.astype(starts, xp.int64)) - 1


def _counts(weights: Array) -> Array:
    """Flag the weights that are not negligible; one or two heavy rows set no standard."""
    ordered = np.sort(weights)
    capped = np.minimum(ordered, ordered[-min(MIN_GROUP, len(ordered))])
    capped = capped / capped[-1]
    light = np.cumsum(capped) < WEIGHTLESS * capped.sum()
    light &= capped < WEIGHTLESS * (capped @ capped) / capped.sum()
    return weights >= ordered[light.sum()]


def thinned(sample: Sample, texture: Texture, settings: Settings) -> Sample:
    """Keep only as many rows as leave a few cells to each cluster."""
    backend, size = sample.rows.backend, sample.rows.n_rows
    count = max(MAX_ROWS // THINNING, ROWS_EACH * (settings.n_nodes or settings.n_clusters or 0))
    if size <= count or (texture.small_groups and not settings.n_clusters):
        return sample
    kept = sample.spread(count)
    mass, copies = (backend.gather(x, kept) for x in (sample.mass, sample.copies))
    return Sample(sample.rows.at(kept), mass * (size / count), copies)


def extended(sample: Sample, extra: Array, rng: np.random.Generator) -> Sample:
    """Add prepared rows, which the sample may have missed."""
    backend, xp = sample.rows.backend, sample.rows.backend.xp
    data, ones = xp.concat([sample.rows.loaded().data, extra]), backend.full(extra.shape[:1], 1)
    mass = xp.concat([sample.mass, ones * backend.clip(xp.min(sample.mass), high=1.0)])
    rows = Rows(backend, data, None, sample.rows.weight_unit, checked=True)
    return _merged(Sample(rows, mass, xp.concat([sample.copies, ones])), rng)


def needs_float64(backend: Backend, blurred: bool) -> bool:
    """Tell whether to start again in float64; warn if that would help, but the device has none."""
    if blurred and not backend.has_float64:
        warnings.warn(
            f"Some rows of X are too close together, for their distance from the rest, to be told "
            f"apart in float32, and device {backend.device} has no float64, so they may be "
            "mislabelled. Move X to the CPU, or cluster each distant part on its own.",
            stacklevel=2,
        )
    return blurred and backend.has_float64 and backend.precision != "float64"


def probe(sample: Sample) -> Texture:
    """Measure the distances from a few rows to their neighbours."""
    rows, backend, xp = sample.rows, sample.rows.backend, sample.rows.backend.xp
    probes = rows.take(sample.spread(PROBES))
    count, norms = min(PROBES, rows.n_rows), backend.squared_norms(probes)
    if count < MIN_GROUP:
        return Texture(1.0, 0.0, MIN_GAP, small_groups=False, blurred=False, routes=1)

    def nearest(part: slice) -> Array:
        x = rows.take(backend.arange(part.stop - part.start) + part.start)
        scores = backend.scores(2 * probes, x, -backend.squared_norms(x))
        return backend.top_values(scores, min(count, x.shape[0]))

    best = xp.concat(
        [found for _, found in backend.map_blocks(nearest, rows.n_rows, max(rows.width, PROBES))],
        axis=1,
    )
    found = norms[:, None] - backend.top_values(best, count)[:, 1:]
    table = backend.to_host(xp.concat([norms[:, None], found], axis=1)).astype(np.float64)
    rounding = RESOLUTION * backend.eps * table[:, :1]
    distances = np.maximum(table[:, 1:], rounding + np.finfo(np.float32).tiny)
    # j log(r[j + 1] / r[j]) is exponential, at a rate of the dimension. A gap spoils only one j.
    steps = np.diff(np.log(distances), axis=1) / 2 * np.arange(1, count - 1)
    usual_step = float(np.median(steps[:, : PROBES // THINNING]))
    dimension = max(math.log(2) / max(usual_step, math.log(2) / probes.shape[1]), 1.0)
    # Chance gaps widen as the log of the rows, and narrow as distances concentrate. Where all
    # rows of a cloud have the same spacing, they are narrower still.
    gap = 1 + (2 * (math.log(rows.n_rows) + 2) / max(dimension, 2)) ** 2
    if dimension > MAX_SHAPE_DIMENSION:
        gap = min(gap, math.exp(min(GAP_DEVIATIONS * np.log(distances[:, 1]).std(), gap)))
    wide = distances[:, 2:] > MIN_GAP**0.5 * distances[:, 1:-1]
    jumps = wide & (steps[:, 1:] * dimension > 2 * math.log(PROBES))
    small_groups = bool(np.mean(jumps.any(axis=1)) > 0.5)
    if small_groups:
        # They make the dimension look low, but their own gaps are in plain sight.
        jumping, edges = distances[jumps.any(axis=1)], jumps[jumps.any(axis=1)].argmax(axis=1)
        sides = np.take_along_axis(jumping, edges[:, None] + [1, 2], axis=1)
        gap = min(gap, float(np.median(np.sqrt(sides.prod(axis=1)) / jumping[:, 1])))
    # Few pages do for shapes, and where each group has rows to spare. Among very many small
    # groups, a near miss is a wrong cluster.
    plenty = rows.n_rows >= MAX_ROWS // THINNING and not small_groups
    routes = ROUTES if plenty or dimension <= MAX_SHAPE_DIMENSION else 2 * ROUTES
    return Texture(
        dimension,
        spacing=float(np.median(distances[:, 0])),
        gap=max(gap, MIN_GAP),
        small_groups=small_groups,
        routes=routes * (2 if small_groups and rows.n_rows > MAX_ROWS // THINNING else 1),
        blurred=bool(np.sum(table[:, MIN_GROUP - 1, None] < rounding) >= MIN_GROUP),
    )
