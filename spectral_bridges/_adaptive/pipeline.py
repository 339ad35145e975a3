"""The default method, from top to bottom:

sample → plan → project → link (cells, links) → cut (trees, consensus) → assign
"""

from dataclasses import replace

import numpy as np

from .._algorithms.hubs import projected
from .._algorithms.search import Index
from .._data import Frame, Source, fit_frame, needs_float64
from .._fitted.assignment import RowResults, assign_rows
from .._fitted.encoder import Encoder
from .._fitted.levels import at_level
from .._fitted.model import Model
from .._fitted.previous import compact
from .._fitted.votes import OWN_CELL, Cells
from .._progress import progress, report
from .._settings import GROUP_ROWS, Settings, new_seed
from .._typing import HostArray
from .cutting import cut_graph
from .latecomers import admit, duplicated_rows, far_row_test, room
from .linking import LinkedCells, link_rows
from .noise.rows import with_verdicts, without_noise
from .plan import KEPT_ROWS, plan_fit, plan_retry, rows_to_draw, rows_to_measure
from .rare_groups import with_rare_groups
from .sample.drawing import Sample, distinct, thinned
from .sample.duplicates import much_copied, without_duplicated
from .sample.local_scale import LocalScale, measure_scale
from .view import View, project


def fit(
    source: Source,
    settings: Settings,
    rng: np.random.Generator,
    previous: HostArray | None = None,
) -> Model:
    """Find the clusters of a sample of the (n, d) `source`, then assign all its rows to them.

    The model has the K that is given, or else the one that the data shows. The rows'
    `previous` labels have a say in the consensus. `source.agree` gives all shards the same value.
    """
    total_weight = source.total_weight
    settings = replace(settings, is_crowded=source.n_rows < GROUP_ROWS * (settings.n_clusters or 0))
    n_drawn = rows_to_draw(settings, total_weight)
    source, frame, whole, scale = _draw(source, n_drawn, settings, rng, previous)
    backend = source.backend
    plan = source.agree(plan_fit(whole.rows.n_rows, total_weight, scale, settings))
    report(plan)
    sample, duplicated = without_duplicated(whole, scale, settings)
    view = project(thinned(sample, plan.n_rows), scale, plan)
    report(view.link_plan)

    linked = link_rows(view, settings, rng)
    with progress("cut", 1) as advance:
        clustering, verdicts = cut_graph(
            linked, view.evidence, view.scale, view.link_plan, settings, view.sample.previous
        )
        advance(1)
    if verdicts is not None:
        linked = linked._replace(outline=without_noise(view.sample, linked.cells, verdicts))
    runs, outline = linked.cells, linked.outline
    model = Model(
        Encoder(backend.precision, frame, _kept_cells(view, linked)),
        clustering,
        RowResults(source.weight_unit, view.scale.dimension, runs.n_iter, runs.n_runs),
    )
    # The consensus may have fewer clusters than were asked for.
    model = at_level(model, min(settings.n_clusters or model.n_clusters, model.cells.count))
    del linked, runs

    far_test = far_row_test(view.sample, outline, model, scale)
    if duplicated is not None:
        latecomers = duplicated_rows(model, duplicated, view.sample, outline, far_test)
        model = admit(backend, model, latecomers, settings)
        # Each duplicated row that was admitted has a cell now, in this order.
        far_test = replace(far_test, reach=backend.xp.concat([far_test.reach, latecomers.reach]))
    if verdicts is not None:
        model = with_verdicts(model, view.sample.rows, verdicts)
    if (copied := much_copied(whole, scale, source)).n_rows:
        model = with_verdicts(model, copied, backend.arange(copied.n_rows) < 0)
    model, far_test = source.agree((model, far_test))

    is_partial = plan.n_rows < whole.rows.n_rows or source.n_rows > n_drawn
    seeks_far_rows = is_partial and room(model, settings) > 0
    rows = assign_rows(source, model.cells, model.labelling, far_test if seeks_far_rows else None)
    if rows.far is not None and rows.far.rows.shape[0]:
        return with_rare_groups(source, model, rows, far_test, scale, settings)
    return model.with_rows(**rows.results)


def _draw(
    source: Source,
    size: int,
    settings: Settings,
    rng: np.random.Generator,
    previous: HostArray | None,
) -> tuple[Source, Frame, Sample, LocalScale]:
    """Draw distinct rows and measure them; again in float64 if float32 cannot tell them apart."""
    if previous is None:
        drawn = source.sample(size, new_seed(rng))
    else:
        numbers, drawn = source.numbered_sample(size, new_seed(rng))
        previous = source.backend.from_host(compact(source.pooled(previous[numbers])))
    frame = source.agree(
        fit_frame(drawn, settings.cosine, settings.kernel, new_seed(rng), reduce=True, quiet=True)
    )
    for backend in (source.backend, source.backend.at_precision("float64")):
        source, drawn = source.framed(frame, backend), drawn.framed(frame, backend)
        sample = distinct(drawn, source.n_rows, previous)
        measured = thinned(sample, rows_to_measure(sample.rows.n_rows, settings)).rows
        scale = source.agree(measure_scale(measured, settings.group_rows, KEPT_ROWS))
        if not needs_float64(backend, scale.blurred):
            break
    return source, frame, sample, scale


def _kept_cells(view: View, linked: LinkedCells) -> Cells:
    """Return the first run's cells, ready for placing any row."""
    backend, (centers, _, rows), plan = linked.cells.backend, linked.outline, view.plan
    count, geometry = rows.shape[0], view.link_plan.geometry
    squares = backend.totals(linked.candidates.own_distances, linked.cells.assignments[:, 0], count)
    # A centre lies nearer to its own few rows than to others like them.
    radii = squares * rows / backend.clip(rows - 1, 1.0) ** 2
    points = projected(backend, centers, view.basis, view.shell)
    index = Index.of(backend, points, plan.n_probes, retry=plan_retry(plan, view.scale, n_wanted=1))
    n_votes, by_rank = min(geometry.n_votes, count), geometry.elects_home
    return Cells(centers, view.basis, index, n_votes, radii, by_rank, OWN_CELL, view.shell)
