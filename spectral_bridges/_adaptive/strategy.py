"""The one choice between the two kinds of data, and how much search each needs."""

from collections.abc import Callable
from typing import NamedTuple

from .._algorithms.search import Neighbours
from .._backends import Backend
from .._settings import Settings
from .._typing import Array, HostArray
from . import clouds, shapes
from .bridges import Offers
from .cells import RunCells
from .graph import Graph
from .local_scale import MAX_SHAPE_DIMENSION, LocalScale
from .run import Run
from .sample import Sample

# Rows that look thin up close, but have this dimension further out, are near-copies in a cloud.
MIN_CLOUD_DIMENSION = 12.0
# The fewest inverted lists that each row probes.
MIN_PROBES = 8
# The runs of an automatic consensus. A small cloud gets more: they cost little there, and its
# few rows leave most to chance.
MIN_RUNS, MAX_RUNS = 4, 8
# Between those, it gets as many as place this many rows in all.
AFFORDABLE_PLACEMENTS = 24_576


class Strategy(NamedTuple):
    """The steps that differ between clouds and shapes."""

    name: str
    # The nearest rows that a row's offers need.
    linked: int
    offer: Callable[[RunCells, Neighbours, LocalScale, int], Offers]
    volume: Callable[[Backend, Array, Array, Array], Array]
    pieces: Callable[[Backend, Graph, Array, Settings], tuple[Array, int]]
    clusters: Callable[[Backend, Graph, Run, LocalScale, Settings], tuple[HostArray, HostArray]]
    # A piece is separate if at most this share of its links leave it firmly.
    max_leak: float
    # The nearest cells that a row votes for.
    voters: int


CLOUDS = Strategy(
    name="clouds",
    linked=0,
    offer=clouds.offer,
    volume=clouds.volume,
    pieces=clouds.pieces,
    clusters=clouds.clusters,
    max_leak=0.1,
    voters=6,  # In high dimensions a row is nearly as close to several cells as to its own.
)
SHAPES = Strategy(
    name="shapes",
    linked=shapes.REACH,
    offer=shapes.offer,
    volume=shapes.volume,
    pieces=shapes.pieces,
    clusters=shapes.clusters,
    max_leak=0.0,
    voters=2,  # The second changes no label, and softens the memberships near a border.
)
STRATEGIES = {strategy.name: strategy for strategy in (CLOUDS, SHAPES)}


def choose_strategy(scale: LocalScale) -> Strategy:
    """Choose by the dimension as a whole, or up close."""
    thin = scale.dimension <= MAX_SHAPE_DIMENSION and scale.wide_dimension < MIN_CLOUD_DIMENSION
    return SHAPES if scale.flat or thin else CLOUDS


def count_probes(sample: Sample, dimension: float, among_small_groups: bool) -> int:
    """Few lists do for shapes, and where each group has rows to spare."""
    if among_small_groups:  # A near miss is then a wrong cluster.
        return 4 * MIN_PROBES
    has_spare_rows = dimension <= MAX_SHAPE_DIMENSION or sample.is_full
    return MIN_PROBES if has_spare_rows else 2 * MIN_PROBES


def count_runs(sample: Sample, strategy: Strategy, scale: LocalScale, settings: Settings) -> int:
    """Where gaps set thousands of small groups apart, runs cost most and agree anyway."""
    if settings.n_init:
        return settings.n_init
    if sample.is_large and scale.many_groups:
        return 1
    affordable = AFFORDABLE_PLACEMENTS // sample.rows.n_rows if strategy is CLOUDS else 0
    return min(max(affordable, MIN_RUNS), MAX_RUNS)
