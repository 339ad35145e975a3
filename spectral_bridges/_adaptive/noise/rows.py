"""Noise among the rows of a cloud, judged by their nearest rows, which no seed changes.

Cells are drawn at random, so a row on the fringe is far from its cell under one seed and near under
another. The cells' limits are therefore moved until they give the rows these steadier verdicts.
"""

from dataclasses import replace

from ..._algorithms.segments import medians
from ..._backends import Backend
from ..._data import Block, Rows
from ..._fitted.model import Model
from ..._fitted.votes import own_cells
from ..._typing import Array
from ..consensus.labels import NOISE_WEIGHT
from ..graph.cells import RunCells
from ..graph.outline import Outline, unprojected
from ..sample.drawing import Sample
from ..sample.local_scale import LocalScale
from ..sparse_graph import SparseGraph
from ..tree.groups import Grouping
from .cells import Noise, scatter_of, tolerance_of

# A row that is no noise stays this many steps of sparsity short of it, whatever the rounding.
MARGIN = 2


def judge_rows(
    cells: RunCells, rows: Rows, near: Array, grouping: Grouping, noise: Noise, scale: LocalScale
) -> Array:
    """Flag the `rows` that are noise, given the `near` rows of each."""
    backend, xp, shape = cells.backend, cells.backend.xp, cells.assignments.shape

    def visit(block: Block) -> Array:
        others = xp.unstack(near[block.rows, :], axis=1)
        return sum(backend.squared_norms(block.x - rows.take(x)) for x in others) / len(others)

    distances = backend.clip(rows.per_row(visit, rows.width), backend.tiny)
    runs, forest = grouping.forest.runs, grouping.forest
    groups, is_real = (
        backend.gather(forest.by_cell(backend, by_run), cells.own)
        for by_run in (
            [run.first + labels for run, labels in zip(runs, grouping.groups, strict=True)],
            [run.sizeable(run.components, scale.group_rows) for run in runs],
        )
    )
    outcast = xp.mean(xp.reshape(backend.cast(is_real), shape), axis=1) < 1 / 2
    outcast = outcast | backend.gather(noise.background, cells.assignments[:, 0])
    # Each run's groups set a standard, in which outcasts have no part.
    peers = xp.where(cells.for_each_run(outcast), forest.graph.count, groups)
    usual = medians(backend, cells.for_each_run(distances), peers, forest.graph.count + 1)
    usual = xp.exp(xp.mean(xp.reshape(xp.log(backend.gather(usual, peers)), shape), axis=1))
    scatter = scatter_of(backend, distances / usual, outcast)
    tolerance = tolerance_of(backend, scatter, noise.chance / usual, scale.dimension)
    return outcast | (distances > tolerance * usual)


def without_noise(sample: Sample, cells: RunCells, is_noise: Array) -> Outline:
    """Centre the cells on their other rows, so that noise lies furthest out in each."""
    mass = cells.backend.xp.where(is_noise, NOISE_WEIGHT * sample.mass, sample.mass)
    return unprojected(Sample(sample.rows, mass), cells)


def with_verdicts(model: Model, rows: Rows, is_noise: Array) -> Model:
    """Move each cell's limit as little as gives its `rows` their verdicts. Doubt spares a row."""
    backend, xp, graph = rows.backend, rows.backend.xp, model.clustering.graph
    assert isinstance(graph, SparseGraph)
    votes = model.encoder.votes(rows)
    limits = _moved(backend, graph.limits, own_cells(backend, votes), votes[:, -1], is_noise)
    limits = xp.astype(limits, xp.int32)
    labelling = replace(model.labelling, limits=None if model.labelling.limits is None else limits)
    return model.with_clustering(graph=replace(graph, limits=limits), labelling=labelling)


def _moved(backend: Backend, limits: Array, own: Array, sparsity: Array, is_noise: Array) -> Array:
    xp = backend.xp
    limits, sparsity = (xp.astype(x, xp.int64) for x in (limits, sparsity))
    lowered = xp.where(is_noise, MARGIN - sparsity, -backend.gather(limits, own))
    limits = backend.clip(-backend.segment_max(lowered, own, -limits), -1)
    return backend.segment_max(xp.where(is_noise, -1, sparsity + MARGIN), own, limits)
