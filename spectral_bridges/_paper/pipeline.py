"""The published method, as calls to its steps: quantize → bridges → spectral cut → votes."""

from dataclasses import replace

import numpy as np

from .._algorithms.search import Index
from .._backends import Backend, in_float64, move, move_all
from .._data import Source
from .._fitted.assignment import assign_rows
from .._fitted.labelling import Labelling
from .._fitted.model import Choice, Model
from .._fitted.votes import Cells
from .._progress import progress
from .._settings import Settings
from .._typing import Array
from .graph import DenseGraph, build_graph, cut_graph
from .noise import SPARSITY_CELLS, noise_limits, surroundings
from .quantize import Trainer, count_nodes, quantize


def fit(
    source: Source, n_clusters: int, settings: Settings, rng: np.random.Generator, train: Trainer
) -> Model:
    """Run Algorithm 1 of the paper on the (n, d) `source`, with `train` for its k-means."""
    count = count_nodes(replace(settings, n_clusters=n_clusters), source.n_rows)
    quantized = quantize(source, settings, count, rng, train, reduce=True)
    backend, centers = quantized.source.backend, quantized.cells.centers
    dimension = source.agree(quantized.cells.dimension(backend))
    graph = build_graph(quantized, n_clusters, settings)

    count = centers.shape[0]
    ranks = range(min(SPARSITY_CELLS, count) if settings.noise else 0)
    cells = Cells(centers, None, Index.exact(backend, centers), min(2, count), sparsity_ranks=ranks)
    if settings.noise:
        graph = replace(graph, surroundings=source.agree(surroundings(quantized.sample, cells)))
    with progress("cut", 1) as advance:
        graph, labelling = source.agree(_cut(backend, graph, n_clusters, dimension, settings))
        advance(1)
    model = Model(
        precision=backend.precision,
        frame=quantized.frame,
        cells=cells,
        dimension=dimension,
        structure=graph,
        labelling=labelling,
        choice=Choice(settings.eigen_solver, graph.eigen_solver),
        weight_unit=source.weight_unit,
        n_iter=quantized.n_iter,
    )
    return model.with_rows(assign_rows(quantized.source, cells, labelling))


def recut(model: Model, graph: DenseGraph, n_clusters: int, settings: Settings) -> Model:
    """Cut the spectrum again. Unlike levels of a tree, two such cuts need not nest."""
    graph, labelling = _cut(model.home, graph, n_clusters, model.dimension, settings)
    return replace(
        model.relabelled(labelling.node_labels, labelling.n_clusters, tree=None),
        structure=graph,
        labelling=replace(labelling, voters=model.cells.voters),
        choice=Choice(settings.eigen_solver, graph.eigen_solver),
    )


def _cut(
    backend: Backend, graph: DenseGraph, n_clusters: int, dimension: float, settings: Settings
) -> tuple[DenseGraph, Labelling]:
    small = in_float64(backend)
    graph, labels = cut_graph(small, graph, n_clusters, settings.eigen_solver)
    limits: Array | None = None
    if settings.noise and graph.surroundings is not None:
        limits = noise_limits(small, labels, small.cast(move(graph.surroundings, small)), dimension)
    count, voters = int(small.xp.max(labels)) + 1, min(2, labels.shape[0])
    return graph, move_all(Labelling(labels, count, voters, limits=limits), backend)
