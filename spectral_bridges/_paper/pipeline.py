"""The published method, as calls to its steps: quantize → bridges → spectral cut → votes."""

from dataclasses import replace

import numpy as np

from .._algorithms.search import Index
from .._backends import Backend, in_float64, move, move_all, to_host
from .._data import Source
from .._fitted.assignment import assign_rows
from .._fitted.labelling import Labelling
from .._fitted.model import Choice, Model
from .._fitted.votes import Cells
from .._progress import progress
from .._settings import Settings, new_seed
from .._typing import Array
from .graph import DenseGraph, build_graph, cut_graph, more_nodes
from .noise import SPARSITY_CELLS, noise_limits, surroundings
from .quantize import Trainer, count_nodes, quantize


def fit(source: Source, settings: Settings, rng: np.random.Generator, train: Trainer) -> Model:
    """Algorithm 1 of the paper, with more cells for as long as they are too few to count by."""
    at_least = 1
    while True:
        count = count_nodes(settings, source.n_rows, at_least)
        quantized = quantize(source, settings, count, rng, train, reduce=True)
        backend, centers = quantized.source.backend, quantized.cells.centers
        dimension = source.agree(quantized.cells.dimension(backend))
        graph, statistics = build_graph(quantized, dimension, settings, rng)
        at_least = source.agree(more_nodes(quantized, graph, statistics, settings, at_least))
        if not at_least:
            break
        rng = np.random.default_rng(new_seed(rng))

    count = centers.shape[0]
    ranks = range(min(SPARSITY_CELLS, count) if settings.noise else 0)
    cells = Cells(centers, None, Index.exact(backend, centers), min(2, count), sparsity_ranks=ranks)
    if settings.noise:
        graph = replace(graph, surroundings=source.agree(surroundings(quantized.sample, cells)))
    with progress("cut", 1) as advance:
        mass = float(to_host(statistics.mass).sum()) * source.weight_unit
        graph, labelling, choice = source.agree(_cut(backend, graph, mass, dimension, settings))
        advance(1)
    facts = (source.weight_unit, quantized.n_iter)
    model = Model(
        backend.precision, quantized.frame, cells, dimension, graph, labelling, choice, *facts
    )
    return model.with_rows(assign_rows(quantized.source, cells, labelling)).named()


def recut(model: Model, graph: DenseGraph, settings: Settings) -> Model:
    """Cut the spectrum again. Unlike levels of a tree, two such cuts need not nest."""
    mass = float(to_host(model.statistics.mass).sum()) * model.weight_unit
    graph, labelling, choice = _cut(model.home, graph, mass, model.dimension, settings)
    labelling = replace(labelling, voters=model.cells.voters)
    changes = {"structure": graph, "labelling": labelling, "choice": choice}
    return replace(model, **changes, means=None, settled_tree=None).named()  # type: ignore[arg-type]


def _cut(
    backend: Backend, graph: DenseGraph, mass: float, dimension: float, settings: Settings
) -> tuple[DenseGraph, Labelling, Choice]:
    small = in_float64(backend)
    graph, labels, scores = cut_graph(small, graph, settings, mass)
    limits: Array | None = None
    if settings.noise and graph.surroundings is not None:
        limits = noise_limits(small, labels, small.cast(move(graph.surroundings, small)), dimension)
    count, voters = int(small.xp.max(labels)) + 1, min(2, labels.shape[0])
    labelling = move_all(Labelling(labels, count, voters, limits=limits), backend)
    choice = Choice(settings.eigen_solver, graph.eigen_solver)
    if scores is None:
        return graph, labelling, choice
    scores, (low, high) = to_host(scores), settings.bounds or (1, labels.shape[0])
    order = np.argsort(-scores, kind="stable")
    order = order[(order + 1 >= low) & (order < high)]
    return (
        graph,
        labelling,
        replace(choice, automatic=True, candidates=order + 1, scores=scores[order]),
    )
