"""Carrying what a user did with one model, its edits and its map, over to the stream's next."""

from dataclasses import replace

import numpy as np

from .._algorithms.layout import relax
from .._algorithms.tree import numbered
from .._backends import Backend, move, to_host
from .._data import Rows
from .._fitted.earlier import EarlierModel
from .._fitted.edits import edited
from .._fitted.model import Model
from .._typing import HostArray

# A map that is carried over needs only to settle: in so many steps, at this share of the rate.
SETTLING_STEPS, SETTLING_RATE = 100, 0.5


def with_earlier_edits(
    backend: Backend, new: Model, earlier: EarlierModel, n_clusters: int | None
) -> Model:
    """Give the `new` model the clusters made by hand, and `n_clusters` in all if given."""
    old = earlier.model
    if old.edited is None:
        return new
    labels, mass = to_host(new.labelling.node_labels), to_host(new.statistics.mass) + backend.tiny
    were = to_host(earlier.labels(_centers(backend, new)))
    is_kept = np.isin(were, to_host(old.labelling.node_labels)[to_host(old.edited)])

    def is_mostly(flags: HostArray) -> HostArray:
        return np.asarray(2 * np.bincount(labels, mass * flags) > np.bincount(labels, mass))[labels]

    # A cluster of something new is left alone. One that is mostly kept leaves no scraps behind.
    is_kept &= ~is_mostly(were < 0)
    shares = np.zeros((new.n_clusters, old.n_clusters))
    np.add.at(shares, (labels[is_kept], were[is_kept]), mass[is_kept])
    were = np.where(is_kept, were, shares.argmax(axis=1)[labels])
    is_kept |= is_mostly(is_kept)
    labels = numbered(np.where(is_kept, new.n_clusters + were, labels))
    if n_clusters:
        labels = _with_count(new, labels, is_kept, n_clusters)
    if new.labelling.fitted_clusters is not None:
        labelling = replace(new.labelling, fitted_clusters=move(labels, backend))
        new = replace(new.settled(), labelling=labelling)
    return replace(edited(new, labels, is_kept), choice=new.choice)


def _with_count(model: Model, labels: HostArray, is_kept: HostArray, count: int) -> HostArray:
    """Split or join the clusters that are not kept, in the tree's order, to reach `count`."""
    tree = model.tree.with_level(labels)
    is_made, is_free = tree.between(labels), ~is_kept[tree.pairs].any(axis=1)
    missing = count - 1 - int(is_made.sum())
    is_made[np.flatnonzero(is_free & ~is_made)[: max(missing, 0)]] = True
    is_made[np.flatnonzero(is_free & is_made)[::-1][: max(-missing, 0)]] = False
    return tree.without(np.flatnonzero(is_made))


def with_earlier_map(backend: Backend, new: Model, old: Model) -> Model:
    """If the old map has been drawn, start the new one from it."""
    if old.settled_places is None:
        return new
    start = old.place(_centers(backend, new))
    places = relax(backend, new.springs(backend), start, SETTLING_STEPS, SETTLING_RATE)
    return replace(new.settled(), settled_places=places)


def _centers(backend: Backend, model: Model) -> Rows:
    """Return the cells' centres as rows that any other model can read."""
    backend = backend.at_precision(model.precision)
    return Rows(backend, model.frame.restore(backend, model.cells.centers), checked=True)
