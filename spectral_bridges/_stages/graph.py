"""From bridge affinities to the weights of the cell graph."""

import math
from dataclasses import dataclass

from .._backends import Backend, move
from .._typing import Array
from .affinity import Census, Survey, pooled_affinity
from .cells import Cells
from .links import corroborated, length_credit
from .settings import Settings, blend

PAPER_CONTRAST = 1e4
# Weights that span more than e^60 break even a tight group apart in float64.
MAX_LOG_RANGE = 60.0

# The adaptive weights see affinities as levels, in units of `uniform_affinity`.
# Pairs are (sharp, soft): for shapes, and for high-dimensional data.
# Between these dimensions, the one gives way to the other.
SHARP_DIMENSION, SOFT_DIMENSION = 3.0, 6.0
# Globally, a bridge at half level weighs e^-10.5 of a full one: enough to cut at a gap.
SHARPNESS = 21.0
# A cell's weak best bridge is forgiven by this share, so that sparse clusters hold together.
FORGIVENESS = 0.5
# Locally, each cell spreads its weight over some neighbours. Averaging noise down takes
# a number that grows as its square, here within these bounds.
NEIGHBOURS_A_NOISE, MIN_PERPLEXITY, MAX_PERPLEXITY = 3.0, 7.0, 20.0
PERPLEXITY_CANDIDATES = 64
# But never more evenly than this, or a cell with no real neighbours would be given some.
MIN_LOCAL_SHARPNESS = 10.0
# A cell whose bridges are all below this level stands alone.
SELF_LEVEL = (0.4, 0.6)
# Links below this share of a good one (sharp: the self level; soft: the cell's best) fade as
# this power, by at most e^-6. An exponential alone leaves each so much that hundreds of them
# outweigh a few real ones.
FAR_SHARE, FAR_POWER, MAX_FAR_PENALTY = 0.4, 8.0, 6.0
# A cell of c rows may keep (c - 1) to this power times what it gives to others.
LOOP_POWER = (4.0, 2.0)
# Imagined rows on every bridge, for cells of few or equal rows. In high dimensions a
# row lies near few bridges, and pulls its own centre, so it tells less.
PRIOR_ROWS = (10.0, 30.0)
# A cell weighs at most this many median cells, or a heap of equal rows would mute its bridges.
MAX_MASS = 4.0


@dataclass(frozen=True)
class Texture:
    """The two properties of the data that set the scale of the weights."""

    soft: float
    perplexity: float

    @classmethod
    def of(cls, backend: Backend, cells: Cells, census: Census, soft: float) -> "Texture":
        xp, spacing = backend.xp, census.usual(backend, cells.spacing(backend)) or math.inf
        # Where a cell's radius exceeds the distance to the next, it is more noise than shape.
        noise = float(xp.sum(census.inertia) / xp.sum(census.mass)) / spacing
        wanted = NEIGHBOURS_A_NOISE * noise * noise
        return cls(soft, min(max(wanted, MIN_PERPLEXITY), MAX_PERPLEXITY))


def cell_graph(
    backend: Backend,
    cells: Cells,
    found: Survey,
    sizes: Array,
    settings: Settings,
    texture: Texture,
) -> tuple[Array, Array]:
    """Return the bridge affinity and the graph's weights, where graphs are solved.

    `sizes` counts each cell's rows in the whole data, of which `found` may be a sample.
    """
    graph = backend.graph
    powers, census = graph.cast(move(found.powers, graph)), found.census.widened(graph)
    affinity = pooled_affinity(graph, powers, census.mass, settings.p)
    if settings.paper or settings.contrast is not None:
        return affinity, paper_weights(graph, affinity, settings.contrast or PAPER_CONTRAST)
    stretch, sizes = (graph.cast(move(x, graph)) for x in (cells.stretch, sizes))
    closeness = stretch * (found.census.usual(backend, cells.spacing(backend)) / 2)
    prior_rows = blend(PRIOR_ROWS, texture.soft)
    levels = _smoothed_levels(graph, powers, census, closeness, settings.p, prior_rows)
    if texture.soft == 0:
        return affinity, adaptive_weights(graph, levels, sizes, texture)
    levels = levels * length_credit(graph, stretch, texture.soft)
    weights = adaptive_weights(graph, levels, sizes, texture)
    return affinity, corroborated(graph, weights, capped_mass(graph, census), texture.soft)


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
    return float(below + position % 1 * (above - below))


def softness(dimension: float) -> float:
    """Return 0 for shapes, 1 for high-dimensional data, and a blend in between."""
    return min(max((dimension - SHARP_DIMENSION) / (SOFT_DIMENSION - SHARP_DIMENSION), 0.0), 1.0)


def uniform_affinity(p: float) -> float:
    """Return the affinity of two neighbouring cells on a uniformly filled line."""
    return float((2 * (p + 1)) ** (-1 / p) / 2)


def capped_mass(backend: Backend, census: Census) -> Array:
    """Return the cells' masses relative to the median one, at most `MAX_MASS`."""
    usual = census.usual(backend, census.mass) or float(backend.xp.max(census.mass))
    return backend.clip(census.mass / usual, high=MAX_MASS)


def cut_mass(backend: Backend, weights: Array, census: Census) -> Array:
    """Weigh cells for the cut by their mass; one that stands alone counts in full."""
    xp = backend.xp
    alone = xp.linalg.diagonal(weights) / backend.clip(xp.sum(weights, axis=1), 1e-300)
    return xp.maximum(capped_mass(backend, census), alone)


def adaptive_weights(backend: Backend, levels: Array, sizes: Array, texture: Texture) -> Array:
    """Return weights whose scale suits the data's dimension."""
    xp, diagonal, soft = backend.xp, backend.diagonal_mask(levels.shape[0]), texture.soft
    with_self = xp.where(diagonal, blend(SELF_LEVEL, soft), levels)
    shortfall = FORGIVENESS / 2 * (1 - xp.max(levels, axis=1))
    logs = SHARPNESS * (with_self - 1 + shortfall[:, None] + shortfall[None, :])
    if soft > 0:
        local = _row_sharpness(backend, levels, texture.perplexity)[:, None] * with_self
        local = local - xp.max(local, axis=1, keepdims=True)
        local = local - xp.log(xp.sum(xp.exp(local), axis=1, keepdims=True))
        # The geometric mean keeps a link only if both cells want it.
        logs = blend((logs, backend.clip((local + local.T) / 2, -SHARPNESS)), soft)
    weights = xp.exp(logs + _far_penalty(backend, with_self, soft))
    # A loop lets a lone cell be a cluster. A stray row gets none, and a few rows little.
    linked = xp.sum(xp.where(diagonal, 0.0, weights), axis=1)
    most = linked * backend.clip(sizes - 1, 0.0) ** blend(LOOP_POWER, soft)
    return xp.where(diagonal, xp.minimum(weights, most[:, None]), weights)


def _far_penalty(backend: Backend, levels: Array, soft: float) -> Array:
    xp = backend.xp
    good = blend((SELF_LEVEL[0], xp.max(levels, axis=1, keepdims=True)), soft)
    shares = levels / (FAR_SHARE * good)
    penalty = backend.clip(FAR_POWER * xp.log(backend.clip(shares, 1e-9, 1.0)), -MAX_FAR_PENALTY)
    return (penalty + penalty.T) / 2


def _smoothed_levels(
    backend: Backend, powers: Array, census: Census, closeness: Array, p: float, prior_rows: float
) -> Array:
    """`closeness` is the usual squared length of a bridge between neighbours, over each one's."""
    xp, unit = backend.xp, uniform_affinity(p)
    mass = capped_mass(backend, census)
    powers = powers * (mass / xp.where(census.mass > 0, census.mass, 1.0))[:, None]
    measured = pooled_affinity(backend, powers, mass, p) / unit
    # With no rows to go by, a bridge of the usual length is full, and longer ones less.
    prior = backend.clip(closeness, high=1.0)
    rows = census.counts[:, None] + census.counts[None, :]
    return xp.sqrt((rows * measured**2 + prior_rows * prior) / (rows + prior_rows))


def _row_sharpness(backend: Backend, levels: Array, perplexity: float) -> Array:
    """Bisect for the sharpness at which each row's softmax has this perplexity."""
    xp, m = backend.xp, levels.shape[0]
    top = backend.top_k(levels, max(min(PERPLEXITY_CANDIDATES, m - 1), 1))[0]
    top = top - top[:, :1]
    low, step = backend.full((m,), math.log(MIN_LOCAL_SHARPNESS)), 4.0
    for _ in range(10):
        step /= 2
        logits = xp.exp(low + step)[:, None] * top
        shares = xp.exp(logits)
        total = xp.sum(shares, axis=1)
        entropy = xp.log(total) - xp.sum(shares * logits, axis=1) / total
        low = xp.where(entropy > math.log(perplexity), low + step, low)
    return xp.exp(low)
