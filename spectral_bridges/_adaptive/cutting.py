"""From the graph to a clustering: each run's tree and groups, the noise, and the consensus."""

import numpy as np

from .._algorithms.splits import Splits
from .._fitted.clustering import Choice, Clustering
from .._fitted.labelling import Labelling
from .._fitted.stability import RunGroups, RunTrees
from .._settings import Settings
from .._typing import Array, HostArray
from .consensus.labels import label_cells
from .geometry import Geometry
from .graph.affinity import link_affinity
from .graph.candidates import build_graph
from .graph.cells import RunCells
from .graph.graph import Graph
from .linking import LinkedCells
from .noise.cells import find_noise
from .noise.rows import judge_rows
from .plan import LinkPlan
from .sample.local_scale import LocalScale
from .sparse_graph import SparseGraph
from .tree.forest import Forest
from .tree.groups import find_groups, ordered_trees, typical_count
from .tree.zoom import choose_zoom, zoomed
from .view import Evidence


def cut_graph(
    linked: LinkedCells,
    evidence: Evidence,
    scale: LocalScale,
    plan: LinkPlan,
    settings: Settings,
    previous: Array | None,
) -> tuple[Clustering, Array | None]:
    """Return the consensus, for the first run's cells, and any verdicts of noise on the rows.

    The rows' `previous` labels have a say.
    """
    (cells, outline, candidates, graph), geometry = linked, plan.geometry
    backend, finer = cells.backend, 1.0
    grouping = find_groups(cells, graph, evidence, scale, geometry, settings)
    if geometry.zooms and (zoom := choose_zoom(cells, candidates, grouping, settings)):
        candidates, finer = zoomed(candidates, zoom)
        graph = build_graph(cells, candidates, geometry)
        grouping = find_groups(cells, graph, evidence, scale, geometry, settings, finer)
    near = evidence.near if geometry.noise_by_neighbours else None
    noise = find_noise(cells, outline, candidates, grouping, scale, near)
    verdicts = None
    if settings.noise and evidence.near is not None and not geometry.noise_by_neighbours:
        verdicts = judge_rows(cells, evidence.rows, evidence.near, grouping, noise, scale)
    if settings.noise:  # It must neither form clusters nor join two, so read again without it.
        graph = graph.without(backend, noise.cells)
        grouping = find_groups(cells, graph, evidence, scale, geometry, settings, finer)
    forest = grouping.forest
    trees, groups = ordered_trees(backend, grouping, settings, scale.flat)
    count = settings.n_clusters
    cuts = [tree.level(min(count, tree.n_leaves)) for tree in trees] if count else groups
    found = label_cells(cells, graph, forest, cuts, plan.smoothing_rounds, settings, previous)

    linked, n_cells = LinkedCells(cells, outline, candidates, graph), forest.runs[0].n_cells
    labelling = Labelling(
        node_labels=found.labels,
        n_clusters=found.n_clusters,
        n_votes=min(geometry.n_votes, n_cells),
        fitted_clusters=found.labels if geometry.elects_home else None,
        anchors=found.anchors if geometry.elects_home else None,
        limits=noise.limits if settings.noise else None,
        disagreement=found.disagreement,
        second_choices=found.second_choices,
    )
    clustering = Clustering(
        graph=_kept_graph(linked, forest, geometry, noise.limits, settings),
        labelling=labelling,
        choice=Choice(settings.eigen_solver, found.solver),
        automatic_count=min(typical_count(groups), n_cells) if count else found.n_clusters,
        run_trees=_kept_trees(cells, graph, forest, trees, groups if count else None),
    )
    return clustering, verdicts


def _kept_graph(
    linked: LinkedCells, forest: Forest, geometry: Geometry, limits: Array, settings: Settings
) -> SparseGraph:
    """Return the first run's graph, with what its tree and its noise need."""
    backend, run = linked.cells.backend, forest.runs[0]
    graph, leaves = linked.graph.first_run(backend), forest.leaves[: run.n_cells]
    components = np.where(run.sizeable(run.components, settings.group_rows), run.components, -1)
    components = backend.gather(backend.from_host(components), leaves)
    affinity = link_affinity(linked.cells, linked.candidates, graph.links, settings.p)
    return SparseGraph(graph, geometry, affinity, leaves, components, limits)


def _kept_trees(
    cells: RunCells,
    graph: Graph,
    forest: Forest,
    trees: list[Splits],
    groups: list[HostArray] | None,
) -> RunTrees | None:
    """Return what measures a cluster's stability, for which one run is too few."""
    backend = cells.backend
    if cells.n_runs == 1:
        return None
    assignments = backend.gather(
        cells.assignments,
        backend.positions(backend.gather(graph.rows, cells.assignments[:, 0]) > 0),
    )
    firsts = backend.from_host(np.array([run.first for run in forest.runs]))
    return RunTrees(
        assignments[:, 0],
        backend.gather(forest.leaves, assignments) - firsts,
        tuple(trees),
        RunGroups(tuple(groups)) if groups else None,
    )
