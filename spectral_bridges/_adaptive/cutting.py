"""From the graph to a clustering: each run's tree and groups, the noise, and the consensus."""

from dataclasses import replace

import numpy as np

from .._algorithms.splits import Splits
from .._fitted.clustering import Choice, Clustering
from .._fitted.stability import RunTrees
from .._settings import Settings
from .._typing import Array
from .consensus.labels import label_cells
from .graph.affinity import link_affinity
from .graph.candidates import build_graph
from .graph.cells import RunCells
from .graph.graph import Graph
from .linking import LinkedCells
from .noise.cells import find_noise
from .noise.rows import judge_rows
from .plan import LinkPlan
from .sparse_graph import SparseGraph
from .tree.forest import Forest
from .tree.groups import find_groups, ordered_trees, typical_count
from .tree.zoom import choose_zoom
from .view import Evidence


def cut_graph(
    linked: LinkedCells, evidence: Evidence, plan: LinkPlan, settings: Settings
) -> tuple[Clustering, Array | None]:
    """Return the consensus, for the first run's cells, and any verdicts of noise on the rows."""
    cells, outline, candidates, graph = linked
    backend, geometry, count = cells.backend, plan.geometry, settings.n_clusters
    forest = find_groups(cells, graph, evidence, geometry, settings)
    zoom = choose_zoom(cells, candidates, forest) if geometry.zooms and not count else 0.0
    if zoom:
        candidates = candidates._replace(weights=candidates.weights ** (1 + zoom))
        graph = build_graph(cells, candidates, geometry)
        forest = find_groups(cells, graph, evidence, geometry, settings, zoom)
    noise = find_noise(cells, outline, candidates, forest, evidence, geometry.noise_by_neighbours)
    verdicts = None
    if settings.noise:  # It must neither form clusters nor join two, so read again without it.
        if not geometry.noise_by_neighbours:
            verdicts = judge_rows(cells, forest, evidence, noise)
        graph = graph.without(backend, noise.cells)
        forest = find_groups(cells, graph, evidence, geometry, settings, zoom)
    trees, groups = ordered_trees(backend, forest, settings, evidence.scale.flat)
    cuts = [tree.level(min(count, tree.n_leaves)) for tree in trees] if count else groups
    labelling, solver = label_cells(cells, graph, forest, cuts, plan, settings)

    # The model keeps the first run's graph, with what its tree and its noise need.
    run, kept = forest.runs[0], graph.first_run(backend)
    leaves, components = forest.leaves[: run.n_cells], np.where(run.sizeable(), run.components, -1)
    components = backend.gather(backend.from_host(components), leaves)
    affinity = link_affinity(cells, candidates, kept.links, settings.p)
    return Clustering(
        graph=SparseGraph(kept, geometry, affinity, leaves, components, noise.limits),
        labelling=replace(labelling, limits=noise.limits if settings.noise else None),
        choice=Choice(settings.eigen_solver, solver),
        automatic_count=min(typical_count(groups), run.n_cells) if count else labelling.n_clusters,
        run_trees=_run_trees(cells, graph, forest, trees, groups if count else None),
    ), verdicts


def _run_trees(
    cells: RunCells, graph: Graph, forest: Forest, trees: list[Splits], groups: list[Array] | None
) -> RunTrees | None:
    """Return what measures a cluster's stability, for which one run is too few."""
    if cells.n_runs == 1:
        return None
    backend, is_kept = cells.backend, cells.backend.gather(graph.rows, cells.assignments[:, 0]) > 0
    assignments = backend.gather(cells.assignments, backend.positions(is_kept))
    firsts = backend.from_host(np.array([run.first for run in forest.runs]))
    leaves = backend.gather(forest.leaves, assignments) - firsts
    return RunTrees(assignments[:, 0], leaves, tuple(trees), groups)
