"""From rows to a graph: each run's cells, and the links between them."""

from typing import NamedTuple

import numpy as np

from .._progress import progress
from .._settings import Settings
from .graph.candidates import Candidates, build_graph
from .graph.cells import RunCells, follow_neighbours
from .graph.clouds import cloud_candidates
from .graph.graph import Graph
from .graph.kmeans_cells import k_means_cells
from .graph.outline import Outline, unprojected
from .graph.shapes import shape_candidates
from .plan import plan_retry
from .view import View

# The parts of the planned share of joining rows that are tried, until there are enough cells.
JOINING_STEPS = (1, 1 / 2, 0)


class LinkedCells(NamedTuple):
    cells: RunCells
    outline: Outline
    candidates: Candidates
    graph: Graph


def link_rows(view: View, settings: Settings, rng: np.random.Generator) -> LinkedCells:
    cells = make_cells(view, settings, rng)
    outline = unprojected(view.sample, cells)
    with progress("links", 1) as advance:
        candidates = propose_edges(view, cells)
        graph = build_graph(cells, candidates, view.link_plan.geometry)
        advance(1)
    return LinkedCells(cells, outline, candidates, graph)


def make_cells(view: View, settings: Settings, rng: np.random.Generator) -> RunCells:
    """Make every run's cells; the first run's are those that the model keeps.

    A given number of cells is usually too coarse to draw good borders. So it binds only the first
    run, and the others draw the borders for it.
    """
    plan, given = view.plan, None
    if settings.n_nodes:
        retry = plan_retry(plan, view.evidence.scale, n_wanted=1)
        given = k_means_cells(view.projected, plan.n_probes, settings, rng, retry)
        if not plan.n_fine_runs:
            return given
    needed = min(settings.lowest, plan.n_rows)
    # Rows at equal distances, such as one-hot ones, may all follow a few. Then fewer must join.
    for share in (plan.joining_share * step for step in JOINING_STEPS):
        fine = follow_neighbours(view.projected, view.evidence, plan.n_fine_runs, share, rng)
        if needed == 1 or int(fine.backend.count(fine.runs == 0)) >= needed:
            break
    return given.followed_by(fine) if given else fine


def propose_edges(view: View, cells: RunCells) -> Candidates:
    scale, wariness = view.evidence.scale, view.link_plan.wariness
    if view.link_plan.geometry.links_follow_rows:
        return shape_candidates(cells, view.evidence, wariness)
    retry = plan_retry(view.plan, scale, n_wanted=2)  # A row's own cell, and one to link to.
    return cloud_candidates(cells, view.plan.n_probes, retry, scale.gap, wariness)
