"""Each method on one page, as calls to its stages."""

from dataclasses import replace
from functools import partial

import numpy as np

from ._backends import Backend, in_float64, to_host
from ._model import Cut, Hierarchy, Model
from ._paper import graph as dense
from ._paper.quantize import count_nodes, quantize
from ._progress import progress
from ._rows import Frame, Rows, Source, fit_frame
from ._stages.bridges import build_graph, corroborated
from ._stages.cells import (
    Index,
    Neighbours,
    Placed,
    find_centers,
    full_centers,
    place,
    radii,
)
from ._stages.cut import choose, find_groups, has_valley
from ._stages.project import fit_basis
from ._stages.sample import (
    MIN_GROUP,
    Sample,
    Texture,
    distinct,
    extended,
    needs_float64,
    probe,
    sample_size,
    thinned,
)
from ._stages.settings import Settings, new_seed
from ._stages.strategy import STRATEGIES, Strategy, choose_strategy
from ._stages.votes import Cells, missed_rows, survey
from ._typing import Array


def fit(source: Source, settings: Settings, rng: np.random.Generator) -> Model:
    rng = np.random.default_rng(source.agree(new_seed(rng)))
    return (fit_paper if settings.dense else fit_default)(source, settings, rng)


def fit_default(source: Source, settings: Settings, rng: np.random.Generator) -> Model:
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
    sample = thinned(whole, texture, settings)
    model, wanting = source.agree(cluster_sample(sample, texture, frame, settings, rng))
    if not wanting or (sample is whole and source.n_rows <= sample_size(settings)):
        return count_votes(source, sample.rows, model)[0]

    # A group may be too rare for the sample. If the pass finds one, the sample takes it in.
    model, far = count_votes(source, sample.rows, model, _explained(backend, model, texture))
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


def cut_tree(hierarchy: Hierarchy, settings: Settings) -> tuple[Cut, int]:
    reading = STRATEGIES[hierarchy.strategy].reading
    labels, anchors, natural, candidates, scores = choose(
        hierarchy.graph, reading, hierarchy.groups, settings
    )
    return Cut(labels, anchors, candidates, scores, eigen_solver=settings.eigen_solver), natural


def fit_paper(source: Source, settings: Settings, rng: np.random.Generator) -> Model:
    """Algorithm 1 of the paper, with more cells for as long as they are too few to count by."""
    at_least = 1
    while True:
        quantized = quantize(
            source, settings, count_nodes(settings, source.n_rows, at_least), rng, reduce=True
        )
        backend, centers = quantized.source.backend, quantized.cells.centers
        dimension = source.agree(quantized.cells.dimension(backend))
        graph, census = dense.build_graph(quantized, dimension, settings, rng)
        at_least = source.agree(dense.more_nodes(quantized, graph, census, settings, at_least))
        if not at_least:
            break
        rng = np.random.default_rng(new_seed(rng))
    with progress("cut", 1) as advance:
        graph, cut = source.agree(
            cut_dense(backend, graph, census.mass, source.weight_unit, settings)
        )
        advance(1)
    cells = Cells(
        centers, None, Index.exact(backend, centers), min(2, len(cut.labels)), noise=settings.noise
    )
    facts = (source.weight_unit, quantized.n_iter)
    model = Model(backend.precision, quantized.frame, cells, dimension, graph, cut, *facts)
    return count_votes(quantized.source, quantized.sample, model)[0]


def cut_dense(
    backend: Backend, graph: dense.DenseGraph, mass: Array, unit: float, settings: Settings
) -> tuple[dense.DenseGraph, Cut]:
    graph, labels, scores = dense.cut_graph(
        in_float64(backend), graph, settings, to_host(mass).sum() * unit
    )
    cut = Cut(to_host(labels), eigen_solver=graph.eigen_solver)
    if scores is None:
        return graph, cut
    order = np.argsort(-to_host(scores), kind="stable")
    return graph, replace(cut, candidates=order + 1, scores=to_host(scores)[order])


def _explained(backend: Backend, model: Model, texture: Texture) -> Array:
    """Return the squared distance that each cell accounts for; a stray's accounts for nothing."""
    assert isinstance(model.structure, Hierarchy)
    groups = model.structure.groups.groups[model.structure.groups.pieces]
    real = np.bincount(groups, model.structure.graph.rows)[groups] >= MIN_GROUP
    radii = backend.clip(model.cells.radii, max(texture.spacing, float(np.finfo(np.float32).tiny)))
    return texture.gap * radii * backend.cast(backend.from_host(real))


def count_votes(
    source: Source, sample: Rows, model: Model, limits: Array | None = None
) -> tuple[Model, Array]:
    """Pass over the rows; with `limits`, also return those that their cells do not account for."""
    backend, cells = source.backend, model.cells
    if cells.noise:
        usual = survey(sample, cells, model.verdict)
        model = replace(
            model, surroundings=source.agree(backend.xp.stack([usual.census.mass, usual.sparsity]))
        )
    found = survey(source, cells, model.verdict, limits)
    model = replace(
        model,
        census=found.census,
        means=found.means,
        votes=found.votes,
        weight_unit=source.weight_unit,
    )
    return model.named(backend), found.far and found.far.rows


def recut(backend: Backend, model: Model, settings: Settings) -> Model:
    """Cut again, without the data."""
    if (settings.n_clusters or 1) > model.cells.count:
        raise ValueError(
            f"n_clusters={settings.n_clusters} exceeds the model's {model.cells.count} cells; "
            "ask for fewer clusters, or fit again with a larger n_nodes."
        )
    structure = model.structure
    if isinstance(structure, Hierarchy):
        if structure.groups.min_cluster_size != settings.min_cluster_size:
            structure = regrouped(structure, settings)
        cut = cut_tree(structure, settings)[0]
    else:
        structure, cut = cut_dense(
            backend, structure, model.census.mass, model.weight_unit, settings
        )
    return replace(model, structure=structure, cut=cut, means=None).named(backend)


def regrouped(hierarchy: Hierarchy, settings: Settings) -> Hierarchy:
    """Find the groups again, for other links or sizes; the evidence of clusters stands."""
    old, reading = hierarchy.groups, STRATEGIES[hierarchy.strategy].reading
    return replace(
        hierarchy, groups=find_groups(hierarchy.graph, reading, settings, lambda _: old.structured)
    )
