"""Making a model agree with a few rows of known class.

The classes spread from the known rows over the graph of cells, by Poisson learning (Calder, Cook,
Thorpe and Slepčev, 2020). Unlike label propagation, it works with one or two known rows a class.
"""

import warnings
from dataclasses import replace

import numpy as np

from .._algorithms.segments import ratio
from .._backends import Backend, move, move_all, to_host
from .._data import Rows, Source
from .._typing import Array, HostArray
from .assignment import assign_rows
from .clustering import Memo
from .edits import edited
from .model import Model
from .new_cells import with_new_cells
from .prediction import predict
from .votes import own_cells, unpacked

# The steps of the walk that spreads the classes. More would let large classes drown small ones.
STEPS = 40
# A new cell can take a known row from its old one, so the rows are checked this often.
CHECKS = 4


def guide(model: Model, source: Source, classes: HostArray) -> Model:
    """Return a model that gives the rows of `source` their `classes`, where those are not -1."""
    known, classes = source.rows_where(classes >= 0), classes[classes >= 0]
    guided = _guided(model, known, classes)
    if n_wrong := int(np.sum(to_host(predict(guided, known)) != classes)):
        warnings.warn(
            f"{n_wrong} known row(s) do not get their class, since equal rows have another; "
            "give each such row one class, or -1.",
            stacklevel=3,
        )
    # Only the training rows themselves can tell which of them lie in a new cell.
    if guided.cells.count > model.cells.count and source.n_rows == model.rows.votes.shape[0]:
        votes = assign_rows(guided.encoder.framed(source), guided.cells, guided.labelling).votes
        votes = _beside(votes, model.rows.votes, model.backend)
        return guided.moved(model.backend).with_rows(votes=votes)
    return guided.moved(model.backend)


def _beside(votes: Array, old_votes: Array, home: Backend) -> Array:
    """Keep the votes in the kind of array that they were in, as `labels_` must be."""
    return move(votes, home) if home.holds(old_votes) else votes


def _guided(model: Model, known: Rows, classes: HostArray) -> Model:
    """Change only the clusters that hold a known row. The others take the numbers that are left."""
    backend = known.backend.at_precision(model.encoder.precision)
    model = model.moved(backend)
    votes, labels = model.encoder.votes(known), backend.to_host(model.labelling.node_labels)
    homes = backend.to_host(model.labelling.homes(backend, votes))
    is_guided, names = np.isin(labels, labels[homes]), np.unique(classes)

    numbers = np.searchsorted(names, classes)
    spread = backend.to_host(_spread(backend, model, votes, numbers, is_guided))
    # Beyond a gap, a cell hears from no known row. It takes the commonest class in its cluster.
    counts = np.zeros((model.n_clusters, len(names)))
    np.add.at(counts, (labels[homes], numbers), 1)
    spread = np.where(spread >= 0, spread, counts.argmax(axis=1)[labels])
    others = np.unique(labels[~is_guided])
    free = np.setdiff1d(np.arange(len(names) + len(others)), names)
    if len(free) > len(others):
        raise ValueError(
            f"y has a class {names[-1]}, but the model would have only {len(names) + len(others)} "
            "clusters; number the classes from 0, as `sklearn.preprocessing.LabelEncoder` does."
        )
    labels = np.where(is_guided, names[spread], np.r_[free, 0][np.searchsorted(others, labels)])
    model = model.with_clustering(tree=Memo(model.tree))
    with_cells = np.zeros(0, np.int64)
    for _ in range(CHECKS):
        model = _voting_by(model, labels)
        wrong = np.flatnonzero(to_host(predict(model, known)) != classes)
        if len(wrong) == 0:
            break
        # A row that already lies on the centre of its cell needs no new one.
        centred, wrong = np.intersect1d(wrong, with_cells), np.setdiff1d(wrong, with_cells)
        cells = backend.to_host(own_cells(backend, model.encoder.votes(known)))[centred]
        model, labels[cells], is_guided[cells] = _anchored(model, cells), classes[centred], True
        if len(wrong):
            with_cells = np.r_[with_cells, wrong]
            model = _with_own_cells(backend, model, known.subset(wrong, None), homes[wrong])
            labels = np.r_[labels, classes[wrong]]
            is_guided = np.r_[is_guided, np.ones(len(wrong), bool)]
    return edited(_voting_by(model, labels), labels, is_guided)


def _spread(
    backend: Backend, model: Model, votes: Array, classes: HostArray, is_guided: HostArray
) -> Array:
    """Return each cell's class or -1, given the known rows' `votes` and `classes` from zero."""
    xp, count, n_classes = backend.xp, model.cells.count, int(classes.max()) + 1
    links = model.clustering.graph.links(backend)
    here, there = links.at_ends(backend, backend.from_host(is_guided))
    links = links.weighted(xp.where(here & there, links.weights, 0.0))
    starts, ends, weights = links.both_ways(backend)
    degrees = links.degrees(backend)
    # A cell without links holds on to what it gets, as if it had a faint loop.
    faint = backend.clip(xp.mean(degrees) * backend.eps, backend.tiny)
    odds = backend.cast(ratio(backend, weights, backend.gather(degrees, starts)))
    walk = backend.sparse(starts, ends, odds, (count, count))

    # Each known row is a source of its class and a sink of the others, in the cells it votes for.
    one_hot = np.eye(n_classes)[classes]
    charges = backend.cast(backend.from_host(one_hot - one_hot.mean(axis=0)))
    cells, strengths = unpacked(backend, votes[:, : model.cells.n_votes])
    shares = backend.cast(strengths) / backend.cast(xp.sum(strengths, axis=1, keepdims=True))
    cells, shares = (xp.reshape(x, (-1,)) for x in (cells, shares))
    sources = backend.segment_sum(
        backend.repeat_rows(charges, model.cells.n_votes), cells, count, shares
    )
    sources = sources * backend.cast(xp.mean(degrees) / (degrees + faint))[:, None]
    potential = sources
    for _ in range(STEPS):
        potential = sources + walk(potential)
    return xp.where(xp.max(potential, axis=1) > 0, xp.argmax(potential, axis=1), -1)


def _voting_by(model: Model, labels: HostArray) -> Model:
    """Let rows elect their home among these clusters."""
    labelling, labels = model.labelling, move_all(labels, model.backend)
    fitted_clusters = None if labelling.fitted_clusters is None else labels
    labelling = replace(
        labelling.relabelled(labels, labelling.n_clusters), fitted_clusters=fitted_clusters
    )
    return model.with_clustering(labelling=labelling)


def _anchored(model: Model, cells: HostArray) -> Model:
    """Let these `cells` keep their own rows, whatever the votes."""
    if (anchors := model.labelling.anchors) is None:
        return model
    anchors = anchors | move(np.isin(np.arange(model.cells.count), cells), model.backend)
    return model.with_clustering(labelling=replace(model.labelling, anchors=anchors))


def _with_own_cells(backend: Backend, model: Model, rows: Rows, hosts: HostArray) -> Model:
    """Give each of the `rows` a cell, in which it is no noise."""
    n_old, centers = model.cells.count, model.encoder.framed(rows).loaded().data
    model = with_new_cells(backend, model, centers, backend.from_host(hosts))
    if (limits := model.labelling.limits) is None:
        return model
    limits = backend.xp.where(
        backend.arange(model.cells.count) < n_old, limits, backend.xp.max(limits)
    )
    return model.with_clustering(labelling=replace(model.labelling, limits=limits))
