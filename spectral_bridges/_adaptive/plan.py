"""Every choice that is made from the size or the local scale of the data.

Each changes gradually with what it is read from, so that similar data gets a similar fit.
"""

import math
from dataclasses import dataclass

from .._algorithms.search import Retry
from .._settings import Settings
from .geometry import CLOUDS, SHAPES, Geometry
from .ramps import blend, log_ramp, ramp
from .sample.local_scale import MAX_SHAPE_DIMENSION, LocalScale

# The rows that are drawn: enough for ten thousand small clusters. Small clusters that the caller
# asks for raise that to this many rows for each, up to a limit.
DRAWN_ROWS, DRAWN_A_CLUSTER, MAX_DRAWN_ROWS = 2**17, 16, 2**19
# Unless clusters are small, this many of the distinct rows are kept.
KEPT_ROWS = 24_576
# The rows kept for each small group, and for each cell or cluster that the caller asks for.
KEPT_A_CLUSTER = 32
# Each pair below is where a choice starts to change, and where it has changed in full.
# The share of rows in small groups, for the fineness.
FINE_SHARES = (0.2, 0.4)
# The same for wariness, after projection. Below these, it would break large groups into crumbs.
WARY_SHARES = (0.35, 0.5)
# The rows a cluster, with K given: for small groups to matter, and for a fine fit without any.
CLUSTER_ROWS, TINY_CLUSTER_ROWS = (512, 128), (48, 12)
# In a shape, the sparse fringe of one cluster would otherwise reach any small group, however far.
SHAPE_WARINESS = 0.5
# The next two give a value for the usual fit, and one for the finest.
# Small groups are many, and each may differ from the rest in a direction of its own.
COMPONENTS = (128, 256)
# Moving many rows outwards would narrow the gaps among small groups.
HUB_SHARES = (0.5, 0.1)
# The lists that a search probes. A sample of few rows affords more, and more runs.
USUAL_PROBES, MOST_PROBES = 8, 16
# On a sheet a list borders on few others, so fewer probes find the nearest cell. The usual number
# is needed from three dimensions on.
SHEET_PROBES, SHEET_TO_SOLID = 5, (2, 3)
# Among small groups, a near miss of the search is a wrong cluster. So in the finest fit, a row that
# finds nothing near it searches again, in this many lists.
RETRY_PROBES = 128
USUAL_RUNS, MOST_RUNS = 4, 8
# The rows that all runs together may hold, unless they are already down to `USUAL_RUNS`.
AFFORDABLE_ROWS = 2**16
# The rows, the dimension and the share of rows in small groups at which cells start to grow, and
# at which they are full.
CELL_GROWTH_ROWS, CELL_GROWTH_DIMENSIONS, CELL_GROWTH_SHARES = (100, 1500), (5, 3.5), (0.5, 0.9)
# Even among very few rows some must join a neighbour, or the runs would not differ.
MIN_JOINING_SHARE = 0.2
# A full-size cell has about this many rows; and the cells that each wanted cluster needs.
FULL_CELL_ROWS, CELLS_A_CLUSTER = 3.5, 2
# A cluster of `max_cluster_size` is planned as this many, so that no cell of it is too heavy.
PARTS_A_CLUSTER = 4
# Smooth for sqrt(rows / 64) rounds, at most 12. More would blur the clusters of a small sample.
MAX_ROUNDS, ROUND_ROWS = 12, 64
# Rows that look thin up close, but have this dimension further out, are near-copies in a cloud.
MIN_CLOUD_DIMENSION = 12.0


@dataclass(frozen=True)
class Plan:
    # From 0, where clusters are large, to 1, where most rows lie in groups of a few dozen.
    fineness: float
    # How much small groups matter: 1, down to 0 where a given K asks for far larger clusters.
    relevance: float
    # The distinct rows to keep.
    n_rows: int
    # The most principal components, and the share of rows that are moved outwards as hubs.
    n_components: int
    hub_share: float
    # The inverted lists that a search looks into, and a second one for a row that found nothing.
    n_probes: int
    retry_probes: int
    # The share of rows that join a neighbour's cell. At 0, every row is a cell.
    joining_share: float
    # All the runs, and those whose cells the caller does not prescribe.
    n_runs: int
    n_fine_runs: int

    def __str__(self) -> str:
        return (
            f"plan: {self.n_rows:,} rows, of which {self.joining_share:.0%} join a neighbour's "
            f"cell; at most {self.n_components} components; {self.hub_share:.0%} hubs; "
            f"{self.n_probes} probes, or {self.retry_probes} on a retry; {self.n_runs} runs; "
            f"fineness {self.fineness:.2f}"
        )


@dataclass(frozen=True)
class LinkPlan:
    """The choices that wait for the projection, which may uncover a shape or small groups."""

    geometry: Geometry
    # From 0 to 1: how little a loose cell is believed when it says that a long link crosses no gap.
    wariness: float
    # The rounds of label propagation that smooth the borders.
    smoothing_rounds: int

    def __str__(self) -> str:
        return (
            f"links: for {self.geometry.name}; wariness {self.wariness:.2f}; "
            f"{self.smoothing_rounds} rounds of smoothing"
        )


def rows_to_draw(settings: Settings, total_weight: float = 0.0) -> int:
    """Return the size of the first sample, which is drawn before anything is measured."""
    if settings.max_samples:
        return settings.max_samples
    n_parts = max(settings.n_clusters or 0, PARTS_A_CLUSTER * settings.count_by_size(total_weight))
    wanted = max(DRAWN_A_CLUSTER * n_parts, _rows_for_smallest(settings, total_weight))
    return max(DRAWN_ROWS, min(wanted, MAX_DRAWN_ROWS), KEPT_A_CLUSTER * (settings.n_nodes or 0))


def rows_to_measure(n_distinct: int, settings: Settings) -> int:
    """Small groups may show only among all the drawn rows. If they cannot matter, fewer do."""
    return n_distinct if _relevance(n_distinct, settings) else KEPT_ROWS


def plan_fit(n_distinct: int, total_weight: float, scale: LocalScale, settings: Settings) -> Plan:
    """Plan the fit of `n_distinct` rows, which have this `scale` before projection."""
    relevance = _relevance(n_distinct, settings)
    fineness = relevance * ramp(scale.small_share, *FINE_SHARES)
    if settings.n_clusters:
        fineness = max(fineness, log_ramp(n_distinct / settings.n_clusters, *TINY_CLUSTER_ROWS))
    asked = KEPT_A_CLUSTER * (settings.n_nodes or settings.n_clusters or 0)
    for_groups = min(KEPT_A_CLUSTER * n_distinct / scale.small_rows, DRAWN_ROWS)
    kept = blend(KEPT_ROWS, max(for_groups, KEPT_ROWS), fineness)
    wanted = max(kept, asked, _rows_for_smallest(settings, total_weight))
    n_parts = PARTS_A_CLUSTER * settings.count_by_size(total_weight)
    usual_rows = min(n_distinct, round(max(wanted, DRAWN_A_CLUSTER * n_parts)))
    n_rows = n_distinct if settings.max_samples else usual_rows
    is_thin = scale.dimension <= MAX_SHAPE_DIMENSION
    solidity = ramp(max(scale.dimension, scale.wide_dimension), *SHEET_TO_SOLID)
    spare_probes = 0 if is_thin else MOST_PROBES * min(KEPT_ROWS / 2 / n_rows, 1)
    n_probes = round(max(blend(SHEET_PROBES, USUAL_PROBES, solidity), spare_probes))
    most_runs = USUAL_RUNS if is_thin else MOST_RUNS
    # Unless the caller asks, a sample is larger only for small groups, on which runs agree anyway.
    fewest_runs = USUAL_RUNS * min(KEPT_ROWS / usual_rows, 1)
    runs = max(min(AFFORDABLE_ROWS // usual_rows, most_runs), fewest_runs, 1)
    n_runs = settings.n_init or round(runs)
    # Few rows need small cells, unless they outline a shape or plainly lie in tight groups.
    growth = max(
        log_ramp(n_rows, *CELL_GROWTH_ROWS),
        ramp(scale.dimension, *CELL_GROWTH_DIMENSIONS),
        ramp(scale.small_share, *CELL_GROWTH_SHARES),
    )
    room = ramp(CELLS_A_CLUSTER * max(settings.lowest, n_parts) / n_rows, 1, 1 / FULL_CELL_ROWS)
    return Plan(
        fineness=fineness,
        relevance=relevance,
        n_rows=n_rows,
        n_components=round(blend(*COMPONENTS, fineness)),
        hub_share=blend(*HUB_SHARES, fineness),
        n_probes=n_probes,
        retry_probes=round(blend(n_probes, RETRY_PROBES, fineness)),
        joining_share=min(MIN_JOINING_SHARE + (1 - MIN_JOINING_SHARE) * growth, room),
        n_runs=n_runs,
        n_fine_runs=n_runs - bool(settings.n_nodes),
    )


def plan_links(plan: Plan, scale: LocalScale) -> LinkPlan:
    """Plan the links among the projected rows, which have this `scale`."""
    is_thin = scale.dimension <= MAX_SHAPE_DIMENSION and scale.wide_dimension < MIN_CLOUD_DIMENSION
    wariness = plan.relevance * ramp(scale.small_share, *WARY_SHARES)
    if scale.flat or is_thin:  # A shape's links are short, so a dozen rounds do not reach far.
        return LinkPlan(SHAPES, max(wariness, SHAPE_WARINESS), MAX_ROUNDS)
    return LinkPlan(CLOUDS, wariness, min(round(math.sqrt(plan.n_rows / ROUND_ROWS)), MAX_ROUNDS))


def plan_retry(plan: Plan, scale: LocalScale, n_wanted: int) -> Retry | None:
    """Plan to search again for rows that find fewer than `n_wanted` points short of a gap."""
    if plan.retry_probes <= plan.n_probes:
        return None
    return Retry(plan.retry_probes, scale.spacing * math.sqrt(scale.gap), n_wanted)


def _relevance(n_distinct: int, settings: Settings) -> float:
    return ramp(n_distinct / settings.n_clusters, *CLUSTER_ROWS) if settings.n_clusters else 1.0


def _rows_for_smallest(settings: Settings, total_weight: float) -> int:
    """Return the rows among which a cluster of `min_cluster_size` would show."""
    return round(DRAWN_A_CLUSTER * total_weight / settings.smallest) if settings.smallest else 0
