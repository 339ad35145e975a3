"""The default method, as calls to its stages."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._backends import to_host
from .._data import Frame, Rows, Source, fit_frame
from .._fitted.count import count_votes, explained
from .._fitted.model import Hierarchy, Model
from .._fitted.recut import cut_tree, regrouped
from .._fitted.votes import Cells, missed_rows
from .._progress import progress
from .._settings import Settings, new_seed
from .._typing import Array
from .bridges import build_graph, corroborated
from .cells import Index, Neighbours, Placed, find_centers, full_centers, place, radii
from .cut import find_groups, has_valley
from .local_scale import Texture, needs_float64, probe
from .project import fit_basis
from .sample import Sample, distinct, extended, sample_size, thinned
from .strategy import Strategy, choose_strategy


def fit(source: Source, settings: Settings, rng: np.random.Generator) -> Model:
    """Draw the sample (step 1), find its clusters, then let all the rows vote (step 7)."""
    drawn = source.sample(sample_size(settings), new_seed(rng))
    frame = source.agree(
        fit_frame(drawn, settings.cosine, settings.kernel, new_seed(rng), reduce=True)
    )
    for backend in (source.backend, source.backend.at_precision("float64")):
        source, drawn = source.framed(frame, backend), drawn.framed(frame, backend)
        whole = distinct(drawn, source.n_rows, rng)
        texture = source.agree(probe(whole))
        if not needs_float64(backend, texture.blurred):
            break
    sample = thinned(whole, texture.small_groups, settings)
    model, wanting = source.agree(cluster_sample(sample, texture, frame, settings, rng))
    if not wanting or (sample is whole and source.n_rows <= sample_size(settings)):
        return count_votes(source, sample.rows, model)[0]

    # A group may be too rare for the sample. If the pass finds one, the sample takes it in.
    model, far = count_votes(source, sample.rows, model, explained(backend, model, texture))
    too_few = model.cells.count < (settings.n_clusters or 1)
    missed = source.agree(missed_rows(backend, model.cells, far, texture.gap, any_row=too_few))
    if missed.shape[0] == 0:
        return model
    del model  # Its votes are as long as the data.
    sample = extended(sample, missed, rng)
    model, _ = source.agree(cluster_sample(sample, texture, frame, settings, rng))
    return count_votes(source, sample.rows, model)[0]


def cluster_sample(
    sample: Sample, texture: Texture, frame: Frame, settings: Settings, rng: np.random.Generator
) -> tuple[Model, bool]:
    """Steps 2 to 6. Also tells whether a further group would get a cluster."""
    backend = sample.rows.backend

    # Project, and choose between clouds and shapes.
    basis, variances = fit_basis(sample, texture, rng)
    projected = replace(sample, rows=sample.rows.loaded(basis))
    texture = probe(projected)
    strategy = choose_strategy(texture.dimension, variances)
    neighbours = strategy.neighbours(projected, texture, settings)

    # Cells, bridges and the tree; again for each further quantization.
    quantization = partial(quantize_once, projected, neighbours, texture, strategy, settings, rng)
    placed, hierarchy, n_iter = quantization()
    n_init = settings.n_init or 1
    if n_init > 1:
        others = [_seen_from(placed, *quantization()[:2], settings) for _ in range(n_init - 1)]
        hierarchy = regrouped(
            replace(hierarchy, graph=corroborated(hierarchy.graph, others)), settings
        )

    # The cut.
    with progress("cut", 1) as advance:
        cut, natural = cut_tree(hierarchy, settings)
        advance(1)

    # What the votes need.
    centers = full_centers(sample, placed.own, hierarchy.graph.rows)
    index = Index.of(backend, centers @ basis, texture.routes)
    voters = min(strategy.voters, index.count)
    cells = Cells(centers, basis, index, voters, radii(placed), not strategy.dense, settings.noise)
    facts = (sample.rows.weight_unit, n_iter, n_init)
    model = Model(backend.precision, frame, cells, texture.dimension, hierarchy, cut, *facts)
    return model, settings.n_clusters is None or settings.n_clusters > natural


def quantize_once(
    sample: Sample,
    neighbours: Neighbours | None,
    texture: Texture,
    strategy: Strategy,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Placed, Hierarchy, int]:
    """Steps 3 to 5: cells, their bridges, and the groups that their tree shows."""
    centers, homes, n_iter = find_centers(sample, neighbours, texture, settings, rng)
    with progress("bridges", 2) as advance:
        placed = place(sample, centers, homes, neighbours, strategy.cells, texture.routes)
        graph = build_graph(placed, strategy.offer, texture, settings.p)
        advance(1)
        confirm = partial(has_valley, placed, graph, texture.spacing * strategy.dense)
        groups = find_groups(graph, strategy.reading, settings, confirm)
        advance(1)
    return placed, Hierarchy(graph, strategy.name, groups), n_iter


def _seen_from(main: Placed, other: Placed, hierarchy: Hierarchy, settings: Settings) -> Array:
    """Label the main cells as another quantization would."""
    backend = main.sample.rows.backend
    hosts = Index.exact(backend, other.centers).search(Rows(backend, main.centers, checked=True), 1)
    return cut_tree(hierarchy, settings)[0].labels[to_host(hosts.ids)[:, 0]]
