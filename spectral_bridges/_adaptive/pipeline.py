"""The default method, as calls to its steps:

sample → project → for each run (cells → bridges → tree → cut)
→ consensus → borders → one tree → votes
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data import Frame, Source, fit_frame, needs_float64
from .._fitted.assignment import FarRowTest, assign_rows
from .._fitted.model import Model
from .._progress import progress
from .._settings import Settings, new_seed
from .assemble import assemble, finished
from .bridges import build_graph
from .cells import unprojected
from .clusters import find_clusters
from .groups import find_groups
from .local_scale import LocalScale, measure_scale
from .noise import find_noise
from .rare import far_row_test, missed_rows
from .sample import Labeller, Sample, distinct, extended, sample_size, thinned
from .valley import confirm_groups
from .view import View
from .zoom import choose_zoom, zoomed

# Among more small groups than this, the sample always misses one more, so none is looked for.
COUNTLESS_GROUPS = 1024


def fit(
    source: Source, settings: Settings, rng: np.random.Generator, earlier: Labeller | None = None
) -> Model:
    """Draw the sample, find its clusters, then let all the rows vote.

    In a stream, `earlier` gives the last model's labels a say in the consensus.
    """
    drawn = source.sample(sample_size(settings), new_seed(rng))
    frame = source.agree(
        fit_frame(drawn, settings.cosine, settings.kernel, new_seed(rng), reduce=True, quiet=True)
    )
    for backend in (source.backend, source.backend.at_precision("float64")):
        source, drawn = source.framed(frame, backend), drawn.framed(frame, backend)
        whole = distinct(drawn, source.n_rows)
        scale = source.agree(measure_scale(whole.rows, settings.group_rows))
        if not needs_float64(backend, scale.blurred):
            break
    sample = thinned(whole, scale.many_groups, settings)
    is_partial = sample is not whole or source.n_rows > sample_size(settings)
    if earlier is not None:
        sample = replace(sample, earlier=earlier(sample.rows))
    model, watch = source.agree(cluster_sample(sample, scale, frame, settings, rng))

    # A group may be too rare for the sample. If the pass finds one, the sample takes it in.
    looks_out = is_partial and not (scale.small_groups and model.n_clusters > COUNTLESS_GROUPS)
    found = assign_rows(source, model.cells, model.labelling, watch if looks_out else None)
    if found.far is not None:
        missed = found.far.rows
        if model.cells.count >= settings.fewest:
            missed = source.agree(missed_rows(backend, model.cells, missed, scale))
        if missed.shape[0]:
            del found  # Its votes are as long as the data.
            sample = extended(sample, missed)
            model, _ = source.agree(cluster_sample(sample, scale, frame, settings, rng))
            found = assign_rows(source, model.cells, model.labelling)
    return finished(backend, replace(model, weight_unit=source.weight_unit), found, settings)


def cluster_sample(
    sample: Sample, scale: LocalScale, frame: Frame, settings: Settings, rng: np.random.Generator
) -> tuple[Model, FarRowTest | None]:
    """Return the sample's model, which lacks only the votes, and which rows could add a cluster."""
    backend = sample.rows.backend
    view = View.of(sample, scale, settings)
    strategy, cells = view.strategy, view.quantize(settings, rng)
    with progress("bridges", 1) as advance:
        offers = strategy.offer(cells, view.near, view.scale, view.n_probes)
        graph = build_graph(cells, offers, strategy.volume, view.piles)
        advance(1)

    with progress("cut", 1) as advance:
        read_groups = partial(
            find_groups,
            backend,
            centers=cells.centers,
            scale=view.scale,
            settings=settings,
            confirm=partial(confirm_groups, view, cells),
        )
        grouping = read_groups(graph, strategy=strategy)
        if zoom := choose_zoom(strategy, cells, offers, grouping, settings):
            offers, strategy = zoomed(offers, zoom)
            graph = build_graph(cells, offers, strategy.volume, view.piles)
            grouping = read_groups(graph, strategy=strategy)
        outline = unprojected(sample, cells)
        noise = find_noise(view, cells, outline, offers, grouping, settings)
        rows = graph.rows
        if settings.noise:  # It must neither form clusters nor join two, so read again without it.
            graph = graph.without(backend, noise.cells)
            grouping = read_groups(graph, strategy=strategy)
        # What each row counts for: one, or nothing if its cell is noise.
        weights = backend.gather(graph.rows / rows, cells.homes[:, 0])
        clusters = find_clusters(
            backend, graph, grouping, cells.homes, weights, settings, sample.earlier
        )
        advance(1)
    model = assemble(view, frame, cells, outline, offers, noise.limits, clusters, settings)
    has_room = settings.n_clusters is None or settings.n_clusters > clusters.natural
    return model, far_row_test(sample, outline, clusters.parts, scale) if has_room else None
