"""The default method, from top to bottom:

sample → plan → project → for each run (cells → links → tree) → consensus → assign
"""

from dataclasses import replace

import numpy as np

from .._data import Frame, Source, fit_frame, needs_float64
from .._fitted.assignment import assign_rows
from .._fitted.earlier import EarlierModel
from .._fitted.levels import at_level
from .._fitted.model import Model
from .._progress import progress, report
from .._settings import GROUP_ROWS, Settings, new_seed
from .assemble import assemble, kept_cells, kept_graph, kept_trees
from .consensus.labels import label_cells
from .graph.candidates import Candidates, build_graph
from .graph.cells import RunCells, follow_neighbours
from .graph.clouds import cloud_candidates
from .graph.kmeans_cells import k_means_cells
from .graph.outline import Outline, unprojected
from .graph.shapes import shape_candidates
from .latecomers import admit, duplicated_rows, far_row_test, room
from .plan import KEPT_ROWS, plan_fit, plan_retry, rows_to_draw, rows_to_measure
from .rare_groups import with_rare_groups
from .sample.drawing import Sample, distinct, thinned
from .sample.duplicates import without_duplicated
from .sample.local_scale import LocalScale, measure_scale
from .tree.groups import find_groups, ordered_trees
from .tree.noise import find_noise
from .tree.zoom import choose_zoom, zoomed
from .view import View, project


def fit(
    source: Source,
    settings: Settings,
    rng: np.random.Generator,
    earlier: EarlierModel | None = None,
) -> Model:
    """Find the clusters of a sample of the (n, d) `source`, then assign all its rows to them.

    The model has the K that is given, or else the one that the data shows. In a stream, the
    `earlier` model has a say in the consensus. `source.agree` gives all shards the same value.
    """
    total_weight = source.total_weight
    settings = replace(settings, is_crowded=source.n_rows < GROUP_ROWS * (settings.n_clusters or 0))
    n_drawn = rows_to_draw(settings, total_weight)
    source, frame, whole, scale = _draw(source, n_drawn, settings, rng)
    backend = source.backend
    plan = source.agree(plan_fit(whole.rows.n_rows, total_weight, scale, settings))
    report(plan)
    sample, duplicated = without_duplicated(whole, scale, settings)
    view = project(thinned(sample, plan.n_rows), scale, plan)
    report(view.link_plan)

    cells = _make_cells(view, settings, rng)
    outline = unprojected(view.sample, cells)
    model = _cluster(view, cells, outline, frame, settings, earlier)
    far_test = far_row_test(view, outline, model, scale)
    if duplicated is not None:
        latecomers = duplicated_rows(model, duplicated, view.sample, outline, far_test)
        model = admit(backend, model, latecomers, settings)
        # Each duplicated row that was admitted has a cell now, in this order.
        far_test = replace(far_test, reach=backend.xp.concat([far_test.reach, latecomers.reach]))
    model, far_test = source.agree((model, far_test))

    is_partial = plan.n_rows < whole.rows.n_rows or source.n_rows > n_drawn
    seeks_far_rows = is_partial and room(model, settings) > 0
    rows = assign_rows(source, model.cells, model.labelling, far_test if seeks_far_rows else None)
    model = replace(model, weight_unit=source.weight_unit)
    if rows.far is not None and rows.far.rows.shape[0]:
        return with_rare_groups(source, model, rows, far_test, scale, settings)
    return model.with_rows(rows)


def _draw(
    source: Source, size: int, settings: Settings, rng: np.random.Generator
) -> tuple[Source, Frame, Sample, LocalScale]:
    """Draw distinct rows and measure them; again in float64 if float32 cannot tell them apart."""
    drawn = source.sample(size, new_seed(rng))
    frame = source.agree(
        fit_frame(drawn, settings.cosine, settings.kernel, new_seed(rng), reduce=True, quiet=True)
    )
    for backend in (source.backend, source.backend.at_precision("float64")):
        source, drawn = source.framed(frame, backend), drawn.framed(frame, backend)
        sample = distinct(drawn, source.n_rows)
        measured = thinned(sample, rows_to_measure(sample.rows.n_rows, settings)).rows
        scale = source.agree(measure_scale(measured, settings.group_rows, KEPT_ROWS))
        if not needs_float64(backend, scale.blurred):
            break
    return source, frame, sample, scale


def _cluster(
    view: View,
    cells: RunCells,
    outline: Outline,
    frame: Frame,
    settings: Settings,
    earlier: EarlierModel | None,
) -> Model:
    """Link each run's cells, grow its tree, and return the model of their consensus."""
    backend = cells.backend
    with progress("bridges", 1) as advance:
        candidates = propose_edges(view, cells)
        graph, finer = build_graph(cells, candidates, view.is_shape), 1.0
        advance(1)

    with progress("cut", 1) as advance:
        grouping = find_groups(view, cells, graph, settings)
        if zoom := choose_zoom(view, cells, candidates, grouping, settings):
            candidates, finer = zoomed(candidates, zoom)
            graph = build_graph(cells, candidates, view.is_shape)
            grouping = find_groups(view, cells, graph, settings, finer)
        noise = find_noise(view, cells, outline, candidates, grouping)
        if settings.noise:  # It must neither form clusters nor join two, so read again without it.
            graph = graph.without(backend, noise.cells)
            grouping = find_groups(view, cells, graph, settings, finer)
        trees, natural = ordered_trees(backend, grouping, settings, view.scale.flat)

        count = settings.n_clusters or natural
        known = None if earlier is None else earlier.labels(view.sample.rows)
        rounds = view.link_plan.smoothing_rounds
        labels = label_cells(cells, graph, grouping.forest, trees, count, rounds, settings, known)
        advance(1)

    hierarchy = kept_graph(
        view, cells, candidates, graph, grouping.forest, noise.limits, settings.p
    )
    kept, run_trees = (
        kept_cells(view, cells, outline, candidates),
        kept_trees(cells, graph, grouping.forest, trees),
    )
    model = assemble(view, frame, kept, hierarchy, labels, run_trees, natural, cells, settings)
    # The consensus may have fewer clusters than were asked for.
    return at_level(model, min(settings.n_clusters or model.n_clusters, kept.count))


def propose_edges(view: View, cells: RunCells) -> Candidates:
    return shape_candidates(view, cells) if view.is_shape else cloud_candidates(view, cells)


def _make_cells(view: View, settings: Settings, rng: np.random.Generator) -> RunCells:
    """Make every run's cells; the first run's are those that the model keeps.

    A given number of cells is usually too coarse to draw good borders. So it binds only the first
    run, and the others draw the borders for it.
    """
    plan, n_fine = view.plan, view.plan.n_fine_runs
    if settings.n_nodes is None:
        return follow_neighbours(view, n_fine, rng)
    retry = plan_retry(plan, view.scale, n_wanted=1)
    given = k_means_cells(view.projected, plan.n_probes, settings, rng, retry)
    return given.followed_by(follow_neighbours(view, n_fine, rng)) if n_fine else given
