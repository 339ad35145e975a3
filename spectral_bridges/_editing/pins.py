"""Pinning: a known row that the model labels wrongly gets a cell of its own, centred on it."""

from dataclasses import replace

import numpy as np

from .._algorithms.distances import RESOLUTION
from .._algorithms.search import nearest_others
from .._algorithms.tree import numbered
from .._backends import Backend, move, to_host
from .._data import Rows
from .._fitted.clustering import Memo
from .._fitted.model import Model
from .._fitted.new_cells import with_new_cells
from .._fitted.votes import own_cells
from .._typing import Array, HostArray

# Points this many roundings apart are twins: rounding alone would decide which is nearer to a row.
TWIN_ROUNDINGS = 4 * RESOLUTION
TWIN_PROBES = 8
# A pinned row stays this many steps of sparsity short of being noise, whatever the rounding.
NOISE_MARGIN = 4


def distinguishable(model: Model, rows: Rows) -> HostArray:
    """Return the positions of the rows that the model can tell apart: the last of any twins."""
    backend, points = _points(model, rows)
    own = backend.arange(rows.n_rows)
    others = nearest_others(Rows(backend, points, checked=True), 1, TWIN_PROBES).ids[:, 0]
    twins = backend.xp.where(_are_twins(backend, points, points, others), others, own)
    groups = to_host(backend.components(own, twins, rows.n_rows))
    return np.sort(len(groups) - 1 - np.unique(groups[::-1], return_index=True)[1])


def pinned(model: Model, labels: HostArray, rows: Rows, classes: HostArray) -> Model:
    """Return the model with these `labels` for its cells, and any pins that the `rows` need.

    The rows must be `distinguishable`. The labels need not be consecutive, so the result is not
    whole until `edited` has numbered them.
    """
    backend = model.backend
    is_pinned = np.zeros(len(classes), bool)
    # A new cell can take another known row from its old one, which then needs a pin too.
    while True:
        model = with_labels(model, labels)
        votes = model.encoder.votes(rows)
        is_wrong = to_host(model.labelling.labels(backend, votes)) != classes
        wrong = np.flatnonzero(is_wrong & ~is_pinned)
        if len(wrong) == 0:
            return model
        is_pinned[wrong], hosts = True, to_host(own_cells(backend, votes))[wrong]
        model, cells = _with_centred_cells(model, rows.subset(wrong, None), hosts)
        labels = np.pad(labels, (0, model.cells.count - len(labels)))
        labels[cells] = classes[wrong]
        model = _holding(model, cells, rows.subset(wrong, None))


def _points(model: Model, rows: Rows) -> tuple[Backend, Array]:
    """Return the rows in the space where their cells are searched."""
    framed = model.encoder.framed(rows)
    return framed.backend, model.cells.projected(framed.backend, framed.loaded().data)


def _are_twins(backend: Backend, points: Array, others: Array, chosen: Array) -> Array:
    distances = backend.distances_to(points, others, chosen)
    return distances <= TWIN_ROUNDINGS * backend.eps * backend.squared_norms(points)


def with_labels(model: Model, labels: HostArray) -> Model:
    """Return `pinned` of no rows. The tree is grown first, since it follows the old labels."""
    labelling = model.labelling.relabelled(move(labels, model.backend), model.n_clusters)
    return model.with_clustering(labelling=labelling, tree=Memo(model.tree))


def _with_centred_cells(model: Model, rows: Rows, hosts: HostArray) -> tuple[Model, HostArray]:
    """Return a cell centred on each row: the one in `hosts` if it is so, or else a new one."""
    backend, points = _points(model, rows)
    is_centred = _are_twins(backend, points, model.cells.index.points, backend.from_host(hosts))
    cells, lacking = hosts.copy(), np.flatnonzero(~to_host(is_centred))
    if len(lacking) == 0:
        return model, cells
    cells[lacking] = model.cells.count + np.arange(len(lacking))
    centers = model.encoder.framed(rows.subset(lacking, None)).loaded().data
    return with_new_cells(backend, model, centers, backend.from_host(hosts[lacking])), cells


def _holding(model: Model, cells: HostArray, rows: Rows) -> Model:
    """Let each of the `cells` keep its row, whatever the other votes say, and not as noise."""
    backend, labelling = model.backend, model.labelling
    is_pin = np.isin(np.arange(model.cells.count), cells)
    if labelling.fitted_clusters is not None:
        # A pin stands alone in elections, so it gains no rows from the votes for its host.
        fitted = to_host(labelling.fitted_clusters)
        fitted = numbered(np.where(is_pin, fitted.max() + 1 + np.arange(len(fitted)), fitted))
        anchors = is_pin | (labelling.anchors is not None and to_host(labelling.anchors))
        labelling = replace(
            labelling, fitted_clusters=move(fitted, backend), anchors=move(anchors, backend)
        )
    if labelling.limits is not None:
        limits = to_host(labelling.limits).copy()
        usual = int(np.median(limits[limits >= 0])) if limits.max() >= 0 else 0
        own = to_host(model.encoder.votes(rows)[:, -1]) + NOISE_MARGIN
        limits[cells] = np.maximum(own, usual)
        labelling = replace(labelling, limits=move(limits, backend))
    return model.with_clustering(labelling=labelling)
