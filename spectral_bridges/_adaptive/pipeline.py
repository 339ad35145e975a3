"""The default method, from top to bottom:

sample → plan → project → link (cells, links) → cut (trees, consensus) → assign
"""

from dataclasses import replace

from numpy.random import Generator

from .._algorithms.hubs import projected
from .._algorithms.search import Index
from .._data import Frame, Source, fit_frame, needs_float64
from .._fitted.assignment import assign_rows
from .._fitted.encoder import Encoder
from .._fitted.levels import at_level
from .._fitted.model import Model, RowResults
from .._fitted.previous import compact
from .._fitted.votes import OWN_CELL, Cells
from .._progress import progress, report
from .._settings import GROUP_ROWS, Settings, new_seed
from .._typing import Array, HostArray
from .cutting import cut_graph
from .latecomers import admit, duplicated_rows, far_row_test, room
from .linking import LinkedCells, link_rows
from .noise.rows import with_verdicts, without_noise
from .plan import KEPT_ROWS, plan_fit, plan_retry, rows_to_draw, rows_to_measure
from .rare_groups import far_groups
from .sample.drawing import Sample, distinct, thinned
from .sample.duplicates import much_copied, without_duplicated
from .sample.local_scale import LocalScale, measure_scale
from .view import View, project


def fit(source: Source, settings: Settings, rng: Generator, previous: HostArray | None) -> Model:
    """Find the clusters of a sample of the (n, d) `source`, then assign all its rows to them.

    The model has the K that is given, or else the one that the data shows. The rows'
    `previous` labels have a say in the consensus. `source.agree` gives all shards the same value.
    """
    total_weight = source.total_weight
    settings = replace(settings, is_crowded=source.n_rows < GROUP_ROWS * (settings.n_clusters or 0))
    n_drawn = rows_to_draw(settings, total_weight)
    source, frame, whole, scale = _draw(source, n_drawn, settings, rng, previous)
    plan = source.agree(plan_fit(whole.rows.n_rows, total_weight, scale, settings))
    report(plan)
    sample, duplicated = without_duplicated(whole, scale, settings)
    view = project(thinned(sample, plan.n_rows), scale, plan)
    report(view.link_plan)

    linked = link_rows(view, settings, rng)
    with progress("cut", 1) as advance:
        clustering, verdicts = cut_graph(linked, view.evidence, view.link_plan, settings)
        advance(1)
    backend, outline = source.backend, linked.outline
    if verdicts is not None:
        outline = without_noise(view.sample, linked.cells, verdicts)
    encoder = Encoder(backend.precision, frame, _kept_cells(view, linked, outline.centers))
    facts = view.evidence.scale.dimension, linked.cells.n_iter, linked.cells.n_runs
    model = Model(encoder, clustering, RowResults(source.weight_unit, *facts))
    # The consensus may have fewer clusters than were asked for.
    model = at_level(model, min(settings.n_clusters or model.n_clusters, model.cells.count))
    del linked

    test = far_row_test(view.sample, outline, model, scale)
    if duplicated is not None:
        latecomers = duplicated_rows(model, duplicated, view.sample, outline, test)
        model = admit(backend, model, latecomers, settings)
        # Each duplicated row that was admitted has a cell now, in this order.
        test = test._replace(reach=backend.xp.concat([test.reach, latecomers.reach]))
    if verdicts is not None:
        model = with_verdicts(model, view.sample.rows, verdicts)
    if (copied := much_copied(whole, scale, source)).n_rows:
        model = with_verdicts(model, copied, backend.arange(copied.n_rows) < 0)
    model, test = source.agree((model, test))

    is_partial = plan.n_rows < whole.rows.n_rows or source.n_rows > n_drawn
    seeks_far_rows = is_partial and room(model, settings) > 0
    assigned, far = assign_rows(source, model, test if seeks_far_rows else None)
    if far is None or far.rows.shape[0] == 0:
        return assigned
    latecomers = far_groups(backend, model, far.rows, test, scale)
    model = source.agree(admit(backend, model, latecomers, settings))
    if not (n_new_cells := model.cells.count - assigned.cells.count):
        return assigned
    return assign_rows(source, model.with_rows(votes=assigned.rows.votes), None, n_new_cells)[0]


def _draw(
    source: Source, size: int, settings: Settings, rng: Generator, previous: HostArray | None
) -> tuple[Source, Frame, Sample, LocalScale]:
    """Draw distinct rows and measure them; again in float64 if float32 cannot tell them apart."""
    if previous is None:
        drawn = source.sample(size, new_seed(rng))
    else:
        numbers, drawn = source.numbered_sample(size, new_seed(rng))
        previous = source.backend.from_host(compact(source.pooled(previous[numbers])))
    own = fit_frame(drawn, settings.cosine, settings.kernel, new_seed(rng), reduce=True, quiet=True)
    frame = source.agree(own)
    for backend in (source.backend, source.backend.at_precision("float64")):
        source, drawn = source.framed(frame, backend), drawn.framed(frame, backend)
        sample = distinct(drawn, source.n_rows, previous)
        measured = thinned(sample, rows_to_measure(sample.rows.n_rows, settings)).rows
        scale = source.agree(measure_scale(measured, settings.group_rows, KEPT_ROWS))
        if not needs_float64(backend, scale.blurred):
            break
    return source, frame, sample, scale


def _kept_cells(view: View, linked: LinkedCells, centers: Array) -> Cells:
    """Return the first run's cells, ready for placing any row."""
    backend, rows, plan = linked.cells.backend, linked.outline.rows, view.plan
    count, geometry = rows.shape[0], view.link_plan.geometry
    squares = backend.totals(linked.candidates.own_distances, linked.cells.assignments[:, 0], count)
    # A centre lies nearer to its own few rows than to others like them.
    radii = squares * rows / backend.clip(rows - 1, 1.0) ** 2
    points = projected(backend, centers, view.basis, view.shell)
    retry = plan_retry(plan, view.evidence.scale, n_wanted=1)
    index = Index.of(backend, points, plan.n_probes, retry=retry)
    n_votes, by_rank = min(geometry.n_votes, count), geometry.elects_home
    return Cells(centers, view.basis, index, n_votes, radii, by_rank, OWN_CELL, view.shell)
