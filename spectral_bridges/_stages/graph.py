"""From bridge affinities to the weights of the cell graph."""

import math

from .._backends import Backend, move
from .._typing import Array
from .affinity import Census, Survey, pooled_affinity
from .cells import Cells
from .settings import Settings

PAPER_CONTRAST = 1e4
# Weights that span more than e^60 break even a tight group apart in float64.
MAX_LOG_RANGE = 60.0

# The adaptive weights see affinities in units of `uniform_affinity`.
# A bridge at half that level weighs e^-8 of a full one: enough to cut at a gap.
SHARPNESS = 16.3
# Where many cells border one another, each spreads its weight over this many.
PERPLEXITY = 8
PERPLEXITY_CANDIDATES = 64
# Between these dimensions, the global scale gives way to the local one.
SHARP_DIMENSION, SOFT_DIMENSION = 3.0, 6.0
# A cell whose bridges are all below this level stands alone: (sharp, soft).
SELF_AFFINITY = (0.4, 0.6)
# Imagined rows on every bridge, so that cells of few or equal rows still have some.
PRIOR_ROWS = 2.0
# A cell weighs at most this many median cells, or a heap of equal rows would mute its bridges.
MAX_MASS = 4.0


def cell_graph(
    backend: Backend, cells: Cells, found: Survey, settings: Settings, soft: float
) -> tuple[Array, Array]:
    """Return the bridge affinity and the graph's weights, where graphs are solved."""
    graph = backend.graph
    powers, census = graph.cast(move(found.powers, graph)), found.census.widened(graph)
    affinity = pooled_affinity(graph, powers, census.mass, settings.p)
    if settings.paper or settings.contrast is not None:
        return affinity, paper_weights(graph, affinity, settings.contrast or PAPER_CONTRAST)
    stretch = graph.cast(move(cells.stretch, graph))
    return affinity, adaptive_weights(graph, powers, census, stretch, settings.p, soft)


def paper_weights(backend: Backend, affinity: Array, contrast: float) -> Array:
    """Return exp(gamma a), with the 90th percentile `contrast` times the 10th."""
    xp = backend.xp
    ordered = xp.sort(xp.reshape(affinity, (-1,)), stable=False)
    low, high, top = (_quantile(ordered, level) for level in (0.1, 0.9, 1.0))
    if high == low:  # The percentiles say nothing, so the extremes set the scale.
        low, high = 0.0, top or 1.0
    gamma = min(math.log(contrast) / (high - low), MAX_LOG_RANGE / (top or 1.0))
    return xp.where(backend.diagonal_mask(affinity.shape[0]), 0.0, xp.exp(gamma * (affinity - top)))


def _quantile(ordered: Array, level: float) -> float:
    position = level * (ordered.shape[0] - 1)
    below, above = float(ordered[math.floor(position)]), float(ordered[math.ceil(position)])
    return below + (position - math.floor(position)) * (above - below)


def softness(dimension: float) -> float:
    """Return 0 for shapes, 1 for high-dimensional data, and a blend in between."""
    return min(max((dimension - SHARP_DIMENSION) / (SOFT_DIMENSION - SHARP_DIMENSION), 0.0), 1.0)


def uniform_affinity(p: float) -> float:
    """Return the affinity of two neighbouring cells on a uniformly filled line."""
    return float((2 * (p + 1)) ** (-1 / p) / 2)


def capped_mass(backend: Backend, mass: Array) -> Array:
    """Return the cells' masses relative to the median one, at most `MAX_MASS`."""
    ordered = backend.xp.sort(mass)
    median = float(ordered[mass.shape[0] // 2]) or float(ordered[-1])
    return backend.clip(mass / median, high=MAX_MASS)


def adaptive_weights(
    backend: Backend, powers: Array, census: Census, stretch: Array, p: float, soft: float
) -> Array:
    """Return weights whose scale suits the data's dimension."""
    xp, diagonal = backend.xp, backend.diagonal_mask(powers.shape[0])
    levels = _smoothed_levels(backend, powers, census, stretch, p)
    alone = (1 - soft) * SELF_AFFINITY[0] + soft * SELF_AFFINITY[1]
    with_self = xp.where(diagonal, alone, levels)
    logs = SHARPNESS * (with_self - 1)
    if soft > 0:
        local = _row_sharpness(backend, levels)[:, None] * with_self
        local = local - xp.max(local, axis=1, keepdims=True)
        local = local - xp.log(xp.sum(xp.exp(local), axis=1, keepdims=True))
        # The geometric mean keeps a link only if both cells want it.
        logs = (1 - soft) * logs + soft * backend.clip((local + local.T) / 2, -SHARPNESS)
    weights = xp.exp(logs)
    # A loop lets a lone cell be a cluster. A stray row gets none, and a few rows little.
    linked = xp.sum(xp.where(diagonal, 0.0, weights), axis=1)
    most = linked * backend.clip(census.counts - 1, 0.0) ** 2
    return xp.where(diagonal, xp.minimum(weights, most[:, None]), weights)


def _smoothed_levels(
    backend: Backend, powers: Array, census: Census, stretch: Array, p: float
) -> Array:
    xp, unit = backend.xp, uniform_affinity(p)
    mass = capped_mass(backend, census.mass)
    powers = powers * (mass / xp.where(census.mass > 0, census.mass, 1.0))[:, None]
    measured = pooled_affinity(backend, powers, mass, p) / unit
    # With no rows to go by, a bridge of the usual length is full, and longer ones less.
    usual = float(xp.sort(xp.max(stretch, axis=1))[stretch.shape[0] // 2]) or 1.0
    prior = backend.clip(stretch / usual, high=1.0)
    rows = census.counts[:, None] + census.counts[None, :]
    return xp.sqrt((rows * measured**2 + PRIOR_ROWS * prior) / (rows + PRIOR_ROWS))


def _row_sharpness(backend: Backend, levels: Array) -> Array:
    """Bisect for the sharpness, never below the global one, that gives `PERPLEXITY`."""
    xp, m = backend.xp, levels.shape[0]
    top = backend.top_k(levels, max(min(PERPLEXITY_CANDIDATES, m - 1), 1))[0]
    top = top - top[:, :1]
    low, step = backend.full((m,), math.log(SHARPNESS)), 4.0
    for _ in range(10):
        step /= 2
        logits = xp.exp(low + step)[:, None] * top
        shares = xp.exp(logits)
        total = xp.sum(shares, axis=1)
        entropy = xp.log(total) - xp.sum(shares * logits, axis=1) / total
        low = xp.where(entropy > math.log(PERPLEXITY), low + step, low)
    return xp.exp(low)
