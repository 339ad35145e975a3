"""Noise among the rows of a cloud, judged by their nearest rows, which no seed changes.

Cells are drawn at random, so a row on the fringe is far from its cell under one seed and near under
another. The cells' limits are therefore moved until they give the rows these steadier verdicts.
"""

from ..._algorithms.segments import medians
from ..._data import Block, Rows
from ..._fitted.model import Model
from ..._fitted.votes import own_cells
from ..._typing import Array
from ..consensus.labels import NOISE_WEIGHT
from ..graph.cells import RunCells
from ..graph.outline import Outline, unprojected
from ..sample.drawing import Sample
from ..sparse_graph import graph_of, with_limits
from ..tree.forest import Forest
from ..view import Evidence
from .cells import Noise, scatter_of, tolerance_of

# A row that is no noise stays this many steps of sparsity short of it, whatever the rounding.
MARGIN = 2


def judge_rows(cells: RunCells, forest: Forest, evidence: Evidence, noise: Noise) -> Array | None:
    """Flag the sample's rows that are noise, if their nearest rows are known."""
    backend, xp, (rows, scale, near, _) = cells.backend, cells.backend.xp, evidence
    if near is None:
        return None

    def visit(block: Block) -> Array:
        others = xp.unstack(near.ids[block.rows, :], axis=1)
        return sum(backend.squared_norms(block.x - rows.take(x)) for x in others) / len(others)

    distances = backend.clip(rows.per_row(visit, rows.width), backend.tiny)
    by_run = [run.first + labels for run, labels in zip(forest.runs, forest.groups, strict=True)]
    groups = backend.gather(forest.by_cell(backend, by_run), cells.own)
    is_real = forest.by_cell(backend, [run.sizeable() for run in forest.runs])
    outcast = xp.mean(backend.cast(backend.gather(is_real, cells.assignments)), axis=1) < 1 / 2
    outcast = outcast | backend.gather(noise.background, cells.assignments[:, 0])
    # Each run's groups set a standard, in which outcasts have no part.
    peers = xp.where(cells.for_each_run(outcast), forest.graph.count, groups)
    usual = medians(backend, cells.for_each_run(distances), peers, forest.graph.count + 1)
    usual = backend.gather(usual, xp.reshape(peers, cells.assignments.shape))
    usual = xp.exp(xp.mean(xp.log(usual), axis=1))
    scatter = scatter_of(backend, distances / usual, outcast)
    tolerance = tolerance_of(backend, scatter, noise.chance / usual, scale.dimension)
    return outcast | (distances > tolerance * usual)


def without_noise(sample: Sample, cells: RunCells, is_noise: Array) -> Outline:
    """Centre the cells on their other rows, so that noise lies furthest out in each."""
    mass = cells.backend.xp.where(is_noise, NOISE_WEIGHT * sample.mass, sample.mass)
    return unprojected(Sample(sample.rows, mass), cells)


def with_verdicts(model: Model, rows: Rows, is_noise: Array) -> Model:
    """Move each cell's limit as little as gives its `rows` their verdicts. Doubt spares a row."""
    backend, xp, graph = rows.backend, rows.backend.xp, graph_of(model)
    votes, limits = model.encoder.votes(rows), xp.astype(graph.limits, xp.int64)
    own, sparsity = own_cells(backend, votes), xp.astype(votes[:, -1], xp.int64)
    lowered = xp.where(is_noise, MARGIN - sparsity, -backend.gather(limits, own))
    limits = backend.clip(-backend.segment_max(lowered, own, -limits), -1)
    limits = backend.segment_max(xp.where(is_noise, -1, sparsity + MARGIN), own, limits)
    return with_limits(model, xp.astype(limits, xp.int32))
