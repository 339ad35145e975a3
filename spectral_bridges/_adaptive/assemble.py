"""Putting the steps' results together as a model."""

import numpy as np

from .._algorithms.hubs import projected
from .._algorithms.search import Index
from .._algorithms.splits import Splits
from .._data import Frame
from .._fitted.labelling import Labelling
from .._fitted.model import Choice, Model
from .._fitted.stability import RunTrees
from .._fitted.votes import OWN_CELL, Cells
from .._settings import Settings
from .._typing import Array
from .consensus.labels import CellLabels
from .graph.affinity import link_affinity
from .graph.candidates import Candidates
from .graph.cells import RunCells
from .graph.graph import Graph
from .graph.outline import Outline
from .hierarchy import Hierarchy
from .plan import plan_retry
from .tree.forest import Forest
from .view import View

# The nearest cells that a row votes for. In a cloud it is nearly as close to several as to its own.
# In a shape the second changes no label, and softens the memberships near a border.
CLOUD_VOTERS, SHAPE_VOTERS = 6, 2


def kept_cells(view: View, cells: RunCells, outline: Outline, candidates: Candidates) -> Cells:
    """Return the first run's cells, ready for placing any row."""
    backend, (centers, _, rows), count = cells.backend, outline, outline.rows.shape[0]
    # A centre lies nearer to its own few rows than to others like them.
    others = backend.clip(rows - 1, 1.0)
    radii = backend.totals(candidates.own_distances, cells.homes[:, 0], count) * rows / others**2
    points = projected(backend, centers, view.basis, view.shell)
    retry = plan_retry(view.plan, view.scale, n_wanted=1)
    index = Index.of(backend, points, view.plan.n_probes, retry=retry)
    voters = min(SHAPE_VOTERS if view.is_shape else CLOUD_VOTERS, count)
    return Cells(centers, view.basis, index, voters, radii, not view.is_shape, OWN_CELL, view.shell)


def kept_graph(
    view: View,
    cells: RunCells,
    candidates: Candidates,
    graph: Graph,
    forest: Forest,
    limits: Array,
    p: float,
) -> Hierarchy:
    """Return the first run's graph, with what its tree and its noise need."""
    backend, run = cells.backend, forest.runs[0]
    graph, leaves = graph.first_run(backend), forest.leaves[: run.n_cells]
    components = np.where(run.sizeable(run.components, view.scale.group_rows), run.components, -1)
    components = backend.gather(backend.from_host(components), leaves)
    affinity = link_affinity(cells, candidates, graph.links, p)
    return Hierarchy(graph, view.is_shape, affinity, leaves, components, limits)


def kept_trees(
    cells: RunCells, graph: Graph, forest: Forest, trees: list[Splits]
) -> RunTrees | None:
    """Return what measures a cluster's stability, for which one run is too few."""
    backend = cells.backend
    if cells.n_runs == 1:
        return None
    homes = backend.gather(
        cells.homes, backend.positions(backend.gather(graph.rows, cells.homes[:, 0]) > 0)
    )
    firsts = backend.from_host(np.array([run.first for run in forest.runs]))
    return RunTrees(homes[:, 0], backend.gather(forest.leaves, homes) - firsts, tuple(trees))


def assemble(
    view: View,
    frame: Frame,
    cells: Cells,
    hierarchy: Hierarchy,
    labels: CellLabels,
    run_trees: RunTrees | None,
    natural: int,
    run_cells: RunCells,
    settings: Settings,
) -> Model:
    """Return the model of the sample. `natural` is the number of groups that the runs show."""
    labelling = Labelling(
        node_labels=labels.labels,
        n_clusters=labels.n_clusters,
        voters=cells.voters,
        fitted_clusters=None if view.is_shape else labels.labels,
        anchors=None if view.is_shape else labels.anchors,
        limits=hierarchy.limits if settings.noise else None,
        disagreement=labels.disagreement,
        second_choices=labels.second_choices,
    )
    return Model(
        precision=view.sample.rows.backend.precision,
        frame=frame,
        cells=cells,
        dimension=view.scale.dimension,
        structure=hierarchy,
        labelling=labelling,
        choice=Choice(settings.eigen_solver, labels.solver),
        weight_unit=view.sample.rows.weight_unit,
        n_iter=run_cells.n_iter,
        n_init=run_cells.n_runs,
        natural=min(natural, cells.count) if settings.n_clusters else labels.n_clusters,
        run_trees=run_trees,
    )
