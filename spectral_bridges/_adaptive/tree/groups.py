"""The groups that each run's tree shows, before any K is asked of it."""

import statistics
from dataclasses import dataclass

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
from ..sample.local_scale import LocalScale
from ..view import Evidence
from .eigengap import shape_groups
from .excess_of_mass import cloud_groups
from .forest import Forest, Run, grow_forest
from .leaves import cloud_leaves, shape_leaves
from .valley import confirm_groups
from .wide_gaps import gaps_dwarf_groups

# In a cloud, the finest resolution that counts is this times the root of the rows. If the caller
# gives a least size, it is this times the clusters of that size that would fit.
FINEST = 0.3


@dataclass(frozen=True)
class Grouping:
    forest: Forest
    # For each run, each leaf's group.
    groups: list[HostArray]


def find_groups(
    cells: RunCells,
    graph: Graph,
    evidence: Evidence,
    scale: LocalScale,
    geometry: Geometry,
    settings: Settings,
    finer: float = 1.0,
) -> Grouping:
    """Grow the trees of `graph`, read groups off them, and keep those that the rows bear out.

    In a cloud, the groups may be `finer` than usual by that factor.
    """
    backend, across_gaps = cells.backend, geometry.merges_across_gaps
    if geometry.counts_by_eigengap:
        leaves = shape_leaves(backend, graph, settings.fewest)
        forest = grow_forest(backend, graph, cells.centers, *leaves, across_gaps)
        found = [shape_groups(backend, forest.graph, run, scale) for run in forest.runs]
    else:
        finest = finer * _finest_resolution(cells.sample, settings)
        leaves = cloud_leaves(backend, graph, max(finest, settings.fewest))
        forest = grow_forest(backend, graph, cells.centers, *leaves, across_gaps)
        found = [cloud_groups(run, finest, bool(settings.smallest)) for run in forest.runs]
    groups, sure = ([*column] for column in zip(*found, strict=True))
    if gaps_dwarf_groups(cells, forest, groups[0], scale):
        return Grouping(forest, [run.components for run in forest.runs])
    window = scale.spacing * geometry.widens_windows
    groups = confirm_groups(
        cells, forest, groups, sure, evidence, window, geometry.tests_by_rotation
    )
    runs = zip(forest.runs, groups, strict=True)
    return Grouping(forest, [numbered(run.components, labels) for run, labels in runs])


def ordered_trees(
    backend: Backend, grouping: Grouping, settings: Settings, is_flat: bool
) -> tuple[list[Splits], list[HostArray]]:
    """Return each run's order of splits, and its leaves' groups, where outliers have joined one.

    The splits between a run's groups come first, so that they are a level. If K is given, other
    splits compete with them.
    """
    forest, merges, dividing = grouping.forest, [], []
    for run, groups in zip(forest.runs, grouping.groups, strict=True):
        tree, sizeable = run.tree, run.sizeable(groups, settings.group_rows)
        first = (tree.lesser(sizeable) > 0) & (tree.common(groups)[tree.n_leaves :] < 0)
        dividing.append(first)
        if settings.n_clusters:
            first = first | _worth_splitting(run, groups, sizeable)
        merges.append(Merges(tree, run.rows, sizeable, first))
    ordered = ordered_splits(backend, merges, forest.graph.softened, forest.centers, is_flat)
    return [tree for tree, _ in ordered], [
        tree.without(np.flatnonzero(flags[order]))
        for (tree, order), flags in zip(ordered, dividing, strict=True)
    ]


def typical_count(groups: list[HostArray]) -> int:
    """Return the geometric mean of the middle half of the runs' counts, so that none decides."""
    counts, trimmed = sorted(int(labels.max()) + 1 for labels in groups), len(groups) // 4
    return round(statistics.geometric_mean(counts[trimmed : len(counts) - trimmed]))


def _worth_splitting(run: Run, groups: HostArray, sizeable: HostArray) -> HostArray:
    """Flag the splits that compete for a given K. The rest get only the clusters that are left.

    The rest are those inside a component that shows no groups, and those that cut off an outlier.
    """
    tree = run.tree
    is_open = (tree.stages > 0) | (tree.totals(~run.undivided(groups))[tree.n_leaves :] > 0)
    return np.asarray(is_open & (tree.lesser(sizeable) > 0))


def _finest_resolution(sample: Sample, settings: Settings) -> float:
    if not settings.smallest:
        return float(FINEST * sample.rows.n_rows**0.5)
    total = float(sample.rows.backend.xp.sum(sample.mass)) * sample.rows.weight_unit
    return FINEST * total / settings.smallest
