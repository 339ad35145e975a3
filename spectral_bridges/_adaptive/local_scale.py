"""What the sample is like up close: its dimension, its spacing, and what makes a gap."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from .._backends import Backend
from .._typing import Array, HostArray
from .sample import MAX_ROWS, MIN_GROUP, THINNING, Sample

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


def probe(sample: Sample) -> Texture:
    """Read the texture off the distances from a few rows to their neighbours."""
    n_rows = sample.rows.n_rows
    if n_rows < MIN_GROUP:
        return Texture(1.0, 0.0, MIN_GAP, small_groups=False, blurred=False, routes=1)
    probes = sample.rows.take(sample.spread(PROBES))
    distances, blurred = _neighbour_distances(sample, probes)
    # j log(r[j + 1] / r[j]) is exponential, at a rate of the dimension. A gap spoils only one j.
    steps = np.diff(np.log(distances), axis=1) / 2 * np.arange(1, distances.shape[1])
    usual_step = float(np.median(steps[:, : PROBES // THINNING]))
    dimension = max(math.log(2) / max(usual_step, math.log(2) / probes.shape[1]), 1.0)
    seen = _gap_around_small_groups(distances, steps * dimension)
    gap = max(min(_chance_gap(distances, dimension, n_rows), seen), MIN_GAP)
    spacing, small_groups = float(np.median(distances[:, 0])), seen < math.inf
    return Texture(
        dimension, spacing, gap, small_groups, blurred, _routes(n_rows, dimension, small_groups)
    )


def _neighbour_distances(sample: Sample, probes: Array) -> tuple[HostArray, bool]:
    """Return each probe's least squared distances, and whether rounding hides several."""
    rows, backend, xp = sample.rows, sample.rows.backend, sample.rows.backend.xp
    count, norms = probes.shape[0], backend.squared_norms(probes)

    def nearest(part: slice) -> Array:
        x = rows.take(backend.arange(part.stop - part.start) + part.start)
        scores = backend.scores(2 * probes, x, -backend.squared_norms(x))
        return backend.top_values(scores, min(count, x.shape[0]))

    blocks = backend.map_blocks(nearest, rows.n_rows, max(rows.width, PROBES))
    best = xp.concat([found for _, found in blocks], axis=1)
    found = norms[:, None] - backend.top_values(best, count)[:, 1:]
    table = backend.to_host(xp.concat([norms[:, None], found], axis=1)).astype(np.float64)
    rounding = RESOLUTION * backend.eps * table[:, :1]
    blurred = bool(np.sum(table[:, MIN_GROUP - 1, None] < rounding) >= MIN_GROUP)
    return np.maximum(table[:, 1:], rounding + np.finfo(np.float32).tiny), blurred


def _chance_gap(distances: HostArray, dimension: float, n_rows: int) -> float:
    """Chance gaps widen as the log of the rows, and narrow as distances concentrate."""
    gap = 1 + (2 * (math.log(n_rows) + 2) / max(dimension, 2)) ** 2
    if dimension <= MAX_SHAPE_DIMENSION:
        return gap
    # Where all rows of a cloud have the same spacing, they are narrower still.
    return min(gap, math.exp(min(GAP_DEVIATIONS * np.log(distances[:, 1]).std(), gap)))


def _gap_around_small_groups(distances: HostArray, surprises: HostArray) -> float:
    """Return the usual gap at the edge of a probe's group; infinity unless most show one.

    Small groups make the dimension look low, but their own gaps are in plain sight.
    """
    wide = distances[:, 2:] > MIN_GAP**0.5 * distances[:, 1:-1]
    jumps = wide & (surprises[:, 1:] > 2 * math.log(PROBES))
    found = jumps.any(axis=1)
    if found.mean() <= 0.5:
        return math.inf
    sides = np.take_along_axis(distances[found], jumps[found].argmax(axis=1)[:, None] + [1, 2], 1)
    return float(np.median(np.sqrt(sides.prod(axis=1)) / distances[found, 1]))


def _routes(n_rows: int, dimension: float, small_groups: bool) -> int:
    """Few pages do for shapes, and where each group has rows to spare."""
    plenty = n_rows >= MAX_ROWS // THINNING and not small_groups
    routes = ROUTES if plenty or dimension <= MAX_SHAPE_DIMENSION else 2 * ROUTES
    # Among very many small groups, a near miss is a wrong cluster.
    return routes * (2 if small_groups and n_rows > MAX_ROWS // THINNING else 1)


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
