"""The groups that each run's tree shows, before any K is asked of it."""

import statistics

import numpy as np

from ..._algorithms.splits import Splits
from ..._algorithms.tree import numbered
from ..._backends import Backend
from ..._fitted.ordering import Merges, ordered_splits
from ..._settings import Settings
from ..._typing import HostArray
from ..geometry import Geometry
from ..graph.cells import RunCells
from ..graph.graph import Graph
from ..sample.drawing import Sample
from ..view import Evidence
from .eigengap import shape_groups
from .excess_of_mass import cloud_groups
from .forest import Forest, grow_forest
from .leaves import cloud_leaves, shape_leaves
from .valley import confirm_groups
from .wide_gaps import gaps_dwarf_groups

# In a cloud, the finest resolution that counts is this times the root of the rows. If the caller
# gives a least size, it is this times the clusters of that size that would fit.
FINEST = 0.3
# At full zoom, it is this many times finer.
MAGNIFICATION = 6.0


def find_groups(
    cells: RunCells,
    graph: Graph,
    evidence: Evidence,
    geometry: Geometry,
    settings: Settings,
    zoom: float = 0.0,
) -> Forest:
    """Grow the trees of `graph`, read groups off them, and keep those that the rows bear out."""
    backend, scale = cells.backend, evidence.scale
    if geometry.counts_by_eigengap:
        leaves = shape_leaves(backend, graph, settings.fewest)
        forest = grow_forest(cells, graph, *leaves, geometry, scale.group_rows)
        found = [shape_groups(backend, forest.graph, run, scale) for run in forest.runs]
    else:
        finest = MAGNIFICATION**zoom * _finest_resolution(cells.sample, settings)
        leaves = cloud_leaves(backend, graph, max(finest, settings.fewest))
        forest = grow_forest(cells, graph, *leaves, geometry, scale.group_rows)
        found = [cloud_groups(run, finest, bool(settings.smallest)) for run in forest.runs]
    groups, sure = ([*column] for column in zip(*found, strict=True))
    if gaps_dwarf_groups(cells, forest, groups[0], scale):
        return forest
    groups = confirm_groups(cells, forest._replace(groups=groups), sure, evidence, geometry)
    return forest._replace(groups=list(map(numbered, forest.groups, groups)))


def ordered_trees(
    backend: Backend, forest: Forest, settings: Settings, is_flat: bool
) -> tuple[list[Splits], list[HostArray]]:
    """Return each run's order of splits, and its leaves' groups, where outliers have joined one.

    The splits between a run's groups come first, so that they are a level. If K is given, other
    splits compete with them, but not those inside a component that shows no groups.
    """
    merges, dividing = [], []
    for run, groups in zip(forest.runs, forest.groups, strict=True):
        tree, sizeable = run.tree, run.sizeable(groups)
        is_real = tree.lesser(sizeable) > 0  # Else the split cuts off an outlier.
        dividing.append(first := is_real & (tree.common(groups)[tree.n_leaves :] < 0))
        if settings.n_clusters:
            is_divided = tree.totals(~run.undivided(groups))[tree.n_leaves :] > 0
            first = first | (is_real & ((tree.stages > 0) | is_divided))
        merges.append(Merges(tree, run.rows, sizeable, first))
    ordered = ordered_splits(backend, merges, forest.graph.softened, forest.centers, is_flat)
    shown = zip(ordered, dividing, strict=True)
    levels = [tree.without(np.flatnonzero(flags[order])) for (tree, order), flags in shown]
    return [tree for tree, _ in ordered], levels


def typical_count(groups: list[HostArray]) -> int:
    """Return the geometric mean of the middle half of the runs' counts, so that none decides."""
    counts, trimmed = sorted(int(labels.max()) + 1 for labels in groups), len(groups) // 4
    return round(statistics.geometric_mean(counts[trimmed : len(counts) - trimmed]))


def _finest_resolution(sample: Sample, settings: Settings) -> float:
    if not settings.smallest:
        return float(FINEST * sample.rows.n_rows**0.5)
    total = float(sample.backend.xp.sum(sample.mass)) * sample.rows.weight_unit
    return FINEST * total / settings.smallest
