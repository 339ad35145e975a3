"""The published method, as calls to its steps: quantize → bridges → spectral cut → votes."""

from dataclasses import replace

import numpy as np

from .._algorithms.search import Index
from .._backends import Backend, in_float64, move, move_all
from .._data import Source
from .._fitted.assignment import assign_rows
from .._fitted.clustering import Choice, Clustering
from .._fitted.encoder import Encoder
from .._fitted.labelling import Labelling
from .._fitted.model import Model, RowResults
from .._fitted.previous import shares_by_cell
from .._fitted.votes import Cells
from .._progress import progress
from .._settings import Settings
from .._typing import Array, HostArray
from .affinity import measure_bridges
from .graph import DenseGraph, build_graph, cut_graph
from .noise import SPARSITY_CELLS, noise_limits, surroundings
from .quantize import NODES_A_CLUSTER, Trainer, count_nodes, quantize


def fit(
    source: Source,
    n_clusters: int,
    settings: Settings,
    rng: np.random.Generator,
    train: Trainer,
    previous: HostArray | None,
) -> Model:
    """Run Algorithm 1 of the paper on the (n, d) `source`, with `train` for its k-means."""
    most = max(n_clusters, NODES_A_CLUSTER * settings.count_by_size(source.total_weight))
    count = count_nodes(replace(settings, n_clusters=most), source.n_rows)
    quantized = quantize(source, settings, count, rng, train, reduce=True)
    backend, centers = quantized.source.backend, quantized.cells.centers
    dimension = source.agree(quantized.cells.dimension(backend))
    count, is_warm = centers.shape[0], previous is not None
    bridges = measure_bridges(quantized.source, quantized.cells, settings.p, keep_own=is_warm)
    graph = build_graph(quantized, bridges, n_clusters, settings)
    shares = None if previous is None else shares_by_cell(source, bridges.own, count, previous)
    del bridges

    ranks = range(min(SPARSITY_CELLS, count) if settings.noise else 0)
    cells = Cells(centers, None, Index.exact(backend, centers), min(2, count), sparsity_ranks=ranks)
    if settings.noise:
        graph = replace(graph, surroundings=source.agree(surroundings(quantized.sample, cells)))
    with progress("cut", 1) as advance:
        graph, labelling = source.agree(
            _cut(backend, graph, n_clusters, dimension, settings, shares)
        )
        advance(1)
    clustering = Clustering(graph, labelling, Choice(settings.eigen_solver, graph.eigen_solver))
    rows = RowResults(source.weight_unit, dimension, quantized.n_iter)
    model = Model(Encoder(backend.precision, quantized.frame, cells), clustering, rows)
    return assign_rows(quantized.source, model)[0]


def recut(model: Model, graph: DenseGraph, n_clusters: int, settings: Settings) -> Model:
    """Cut the spectrum again. Unlike levels of a tree, two such cuts need not nest."""
    graph, labelling = _cut(model.backend, graph, n_clusters, model.rows.dimension, settings)
    return model.relabelled(labelling.node_labels, labelling.n_clusters, tree=None).with_clustering(
        graph=graph,
        labelling=replace(labelling, n_votes=model.cells.n_votes),
        choice=Choice(settings.eigen_solver, graph.eigen_solver),
    )


def _cut(
    backend: Backend,
    graph: DenseGraph,
    n_clusters: int,
    dimension: float,
    settings: Settings,
    previous: Array | None = None,
) -> tuple[DenseGraph, Labelling]:
    small = in_float64(backend)
    graph, labels = cut_graph(small, graph, n_clusters, settings.eigen_solver, previous)
    limits: Array | None = None
    if settings.noise and graph.surroundings is not None:
        limits = noise_limits(small, labels, small.cast(move(graph.surroundings, small)), dimension)
    count, n_votes = int(small.xp.max(labels)) + 1, min(2, labels.shape[0])
    return graph, move_all(Labelling(labels, count, n_votes, limits=limits), backend)
