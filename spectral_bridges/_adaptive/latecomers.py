"""Clusters that join after the tree: much-duplicated rows, and groups too rare for the sample.

Neither is in the graph. Each gets a cell of its own and a cluster of its own, if the data shows
one there and K leaves room for it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from .._algorithms.distances import squared_distances
from .._algorithms.search import Index
from .._algorithms.segments import best_of, gathered, median, ratio, renumbered
from .._backends import Backend
from .._data import WEIGHTLESS, Block, Rows
from .._fitted.assignment import FarRowTest
from .._fitted.clustering import Memo
from .._fitted.levels import at_level
from .._fitted.model import Model
from .._fitted.new_cells import with_new_cells
from .._fitted.votes import sparsity
from .._settings import Settings
from .._typing import Array
from .graph.outline import Outline
from .sample.drawing import Sample
from .sample.local_scale import LocalScale
from .sparse_graph import graph_of, with_limits

# A row has no neighbourhood once its nearest cell is this far, from what is usual towards chance.
TOWARDS_CHANCE = 0.5
# Duplicated rows are no mere part of a cluster once they weigh this many times the rest of it.
OUTWEIGHING_RATIO = 2
# The number of ordinary rows from which the usual remoteness is estimated.
MEASURED_ROWS = 256


class Latecomers(NamedTuple):
    """Would-be clusters, those with the best claim first."""

    # (count, d), and the squared distance from each within which a row is no noise.
    centers: Array
    reach: Array
    # How many of the first stand apart from every cluster. The rest only make up a given K.
    n_apart: int


def far_row_test(sample: Sample, outline: Outline, model: Model, scale: LocalScale) -> FarRowTest:
    """Tell how far each cell accounts for rows. An outlier's cell accounts for none."""
    backend, (_, spread, rows) = sample.backend, outline
    # A centre lies nearer to its own few rows than to others like them.
    radii = spread * (rows + 1) / backend.clip(rows - 1, 1.0)
    radii = backend.clip(radii, max(scale.spacing, backend.tiny))
    reach = backend.xp.where(graph_of(model).components >= 0, scale.gap * radii, 0.0)
    return FarRowTest(reach, WEIGHTLESS * backend.clip(median(backend, sample.mass), high=1.0))


def duplicated_rows(
    model: Model, duplicated: Sample, ordinary: Sample, outline: Outline, test: FarRowTest
) -> Latecomers:
    """Find which much-duplicated rows no cluster surrounds.

    That is so if a row lies beyond a gap, or about as far from its nearest cell as from any, as an
    empty document does. And where such rows far outweigh the rest of a cluster, as the flat colours
    of a picture do its edges, only the heaviest stays in it.
    """
    backend, xp, rows = ordinary.backend, ordinary.backend.xp, duplicated.rows.loaded()
    nearest, distances, remoteness = _locate(outline, rows)
    measured = ordinary.rows.at(backend.spaced(MEASURED_ROWS, ordinary.rows.n_rows))
    usual, mass = median(backend, _locate(outline, measured)[2]), duplicated.mass
    is_apart = distances > backend.gather(test.reach, nearest)
    is_apart = is_apart | (remoteness > usual + TOWARDS_CHANCE * (1 - usual))

    labels, count = model.labelling.node_labels, model.n_clusters
    own = backend.totals(graph_of(model).graph.rows, labels, count) * xp.mean(ordinary.mass)
    hosts, held = backend.gather(labels, nearest), xp.where(is_apart, 0.0, mass)
    is_outweighed = backend.totals(held, hosts, count) > OUTWEIGHING_RATIO * own
    places = backend.arange(rows.n_rows)
    heaviest = best_of(backend, held, places, hosts, backend.arange(count))[1]
    is_outweighed, heaviest = gathered(backend, (is_outweighed, heaviest), hosts)
    is_apart = is_apart | (is_outweighed & (heaviest != places))

    order = xp.argsort(-mass)
    order = backend.gather(order, xp.argsort(xp.astype(~backend.gather(is_apart, order), xp.int32)))
    n_apart = int(backend.count(is_apart))
    return Latecomers(rows.take(order), backend.gather(distances, order) / 4, n_apart)


def _locate(outline: Outline, rows: Rows) -> tuple[Array, ...]:
    """Return each row's nearest cell, the squared distance, and how remote the row is.

    That is its mean distance to the rows of the closest cell, as a share of that to all rows.
    """
    backend, xp = rows.backend, rows.backend.xp

    def visit(block: Block) -> tuple[tuple[()], tuple[Array, Array, Array]]:
        distances = squared_distances(backend, block.x, block.norms, outline.centers)
        to_rows = distances + outline.spread
        remoteness = ratio(backend, xp.min(to_rows, axis=1), xp.mean(to_rows, axis=1))
        return (), (xp.argmin(distances, axis=1), xp.min(distances, axis=1), remoteness)

    return rows.sweep(visit, outline.rows.shape[0])[1]


def room(model: Model, settings: Settings) -> float:
    """Return how many clusters the rest of the data can spare for latecomers."""
    needed = min(model.clustering.automatic_count or model.n_clusters, model.n_clusters)
    return (settings.n_clusters or math.inf) - needed


def admit(backend: Backend, model: Model, latecomers: Latecomers, settings: Settings) -> Model:
    """Return the model with a new cell and cluster for each latecomer that has room."""
    automatic = model.clustering.automatic_count or model.n_clusters
    count = int(min(latecomers.n_apart, room(model, settings)))
    count = min(max(count, settings.lowest - model.cells.count), latecomers.reach.shape[0])
    if count <= 0:
        return model
    if settings.n_clusters:
        model = at_level(model, min(settings.n_clusters - count, model.cells.count))
    centers, reach = latecomers.centers[:count, :], latecomers.reach[:count]
    model = _with_new_clusters(backend, model, centers, reach)
    return model.with_clustering(automatic_count=automatic + min(count, latecomers.n_apart))


def _with_new_clusters(backend: Backend, model: Model, centers: Array, reach: Array) -> Model:
    xp, n_old, count = backend.xp, model.cells.count, centers.shape[0]
    model = with_new_cells(backend, model, centers, backend.full((count,), 0, xp.int64))
    labelling, graph = model.labelling, graph_of(model)
    all_centers = Rows(backend, model.cells.centers, checked=True)
    distances, nearest = (x[:, 0] for x in Index.exact(backend, centers).search(all_centers, 1))
    is_new = backend.arange(n_old + count) >= n_old
    nearest = xp.where(is_new, backend.arange(n_old + count) - n_old, nearest)
    # One or two of a rare group's rows may be in the sample, as outliers. Their cells move too.
    reach, new_cells = backend.gather(reach, nearest), n_old + nearest
    moves = is_new | ((graph.components < 0) & (distances < reach))

    def moved(values: Array) -> Array:
        return None if values is None else xp.where(moves, new_cells, values)

    labels, n_clusters = renumbered(backend, moved(labelling.node_labels), n_old + count)
    cells = replace(model.cells, n_votes=max(model.cells.n_votes, 2))
    labelling = replace(
        labelling,
        n_votes=cells.n_votes,
        fitted_clusters=moved(labelling.fitted_clusters),
        anchors=None if labelling.anchors is None else labelling.anchors & ~moves,
    )
    limits = xp.where(moves, sparsity(backend, backend.clip(reach, backend.tiny)), graph.limits)
    graph = replace(graph, components=moved(graph.components))
    model = replace(model, encoder=replace(model.encoder, cells=cells))
    model = model.with_clustering(graph=graph, labelling=labelling, places=Memo())
    return with_limits(model, limits).relabelled(labels, n_clusters, tree=None)
