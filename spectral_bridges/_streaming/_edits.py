"""Carrying what a user did with one model, its edits and its map, over to the stream's next."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from .._algorithms.layout import relax
from .._algorithms.segments import means
from .._algorithms.tree import numbered
from .._backends import Backend, to_host
from .._data import Rows
from .._fitted.earlier import EarlierModel
from .._fitted.edits import edited
from .._fitted.labelling import home_cells
from .._fitted.model import Model
from .._typing import HostArray

# A map that is carried over needs only to settle: in so many steps, at this share of the rate.
SETTLING_STEPS, SETTLING_RATE = 100, 0.5
# What a cell's centre counts for, beside each of its rows.
CENTER_SAY = 0.3
BALANCING_STEPS = 12


def with_earlier_edits(
    sample: Rows, new: Model, earlier: EarlierModel, n_clusters: int | None
) -> Model:
    """Give the `new` model of `sample` the clusters made by hand, and `n_clusters` if given."""
    backend, old = sample.backend, earlier.model
    if old.edited is None:
        return new
    labels, mass = to_host(new.labelling.node_labels), to_host(new.statistics.mass) + backend.tiny
    centers = _centers(backend, new)
    were = _earlier_labels(sample, centers, new, old)
    is_kept = np.isin(were, to_host(old.labelling.node_labels)[to_host(old.edited)])

    def is_mostly(flags: HostArray) -> HostArray:
        return np.asarray(2 * np.bincount(labels, mass * flags) > np.bincount(labels, mass))[labels]

    # A cluster of something new is left alone. One that is mostly kept leaves no scraps behind.
    is_kept &= ~is_mostly(to_host(earlier.labels(centers)) < 0)
    shares = np.zeros((new.n_clusters, old.n_clusters))
    np.add.at(shares, (labels[is_kept], were[is_kept]), mass[is_kept])
    were = np.where(is_kept, were, shares.argmax(axis=1)[labels])
    is_kept |= is_mostly(is_kept)
    labels = numbered(np.where(is_kept, new.n_clusters + were, labels))
    if n_clusters:
        labels = _with_count(new, labels, is_kept, n_clusters)
    return replace(edited(new, labels, is_kept), choice=new.choice)


def _earlier_labels(sample: Rows, centers: Rows, new: Model, old: Model) -> HostArray:
    """Give each new cell the earlier label of most of its rows; -1 if they were noise.

    A plain majority would wear the smaller side of a border down, a little in each refit.
    So the votes are weighted until each label has about as many rows as it had.
    """
    backend = sample.backend.at_precision(new.precision)
    homes = to_host(home_cells(backend, new.votes, new.labelling))
    of_rows, of_centers = (to_host(old.predict(x)) + 1 for x in (sample, centers))
    cells, shape = np.arange(new.cells.count), (new.cells.count, old.n_clusters + 1)
    # The centres speak for cells without rows, and break ties.
    says = np.r_[np.ones(len(homes)), np.full(len(cells), CENTER_SAY)]
    votes = scipy.sparse.csr_array((says, (np.r_[homes, cells], np.r_[of_rows, of_centers])), shape)
    wanted, weights = np.bincount(of_rows, minlength=shape[1]), np.ones(shape[1])
    for step in range(1, BALANCING_STEPS + 1):
        labels = np.asarray((votes * weights).argmax(axis=1)).ravel()
        found = np.bincount(labels[homes], minlength=shape[1])
        weights *= ((wanted + 1) / (found + 1)) ** (1 / step)
    return np.asarray(labels - 1)


def _with_count(model: Model, labels: HostArray, is_kept: HostArray, count: int) -> HostArray:
    """Split or join the clusters that are not kept, in the tree's order, to reach `count`."""
    tree = model.tree.with_level(labels)
    is_made, is_free = tree.between(labels), ~is_kept[tree.pairs].any(axis=1)
    missing = count - 1 - int(is_made.sum())
    is_made[np.flatnonzero(is_free & ~is_made)[: max(missing, 0)]] = True
    # A spare cluster may join a kept one, but must not thereby join two that are kept.
    joined, holds_kept = np.arange(labels.max() + 1), np.bincount(labels, is_kept) > 0
    for split in np.flatnonzero(is_made)[::-1]:
        one, other = joined[labels[tree.pairs[split]]]
        if missing < 0 and not (holds_kept[one] and holds_kept[other]):
            holds_kept[one] |= holds_kept[other]
            joined[joined == other], is_made[split], missing = one, False, missing + 1
    return tree.without(np.flatnonzero(is_made))


def with_earlier_map(backend: Backend, new: Model, earlier: EarlierModel) -> Model:
    """If the earlier map has been drawn, start the new one from it."""
    if earlier.model.settled_places is None:
        return new
    centers, labels = _centers(backend, new), new.labelling.node_labels
    start, springs = earlier.model.place(centers), new.springs(backend)
    places = relax(backend, springs, start, SETTLING_STEPS, SETTLING_RATE)
    # Islands drift as they settle. Each is moved back, unless it is mostly something new.
    is_known = centers.backend.cast(earlier.labels(centers) >= 0)
    columns = backend.xp.concat([places - start, is_known[:, None]], axis=1)
    mean = means(centers.backend, columns, labels, new.n_clusters, backend.xp.ones_like(is_known))
    is_old = backend.gather(mean[:, 2] > 1 / 2, labels)
    places = places - backend.xp.where(is_old[:, None], backend.gather(mean[:, :2], labels), 0.0)
    if not bool(backend.xp.all(is_old)):  # An old island may have come back under a new one.
        rates = SETTLING_RATE * centers.backend.cast(~is_old)
        places = relax(backend, springs, places, SETTLING_STEPS, rates)
    return replace(new.settled(), settled_places=places)


def _centers(backend: Backend, model: Model) -> Rows:
    """Return the cells' centres as rows that any other model can read."""
    backend = backend.at_precision(model.precision)
    return Rows(backend, model.frame.restore(backend, model.cells.centers), checked=True)
