"""Carrying a user's edits over to the stream's next."""

import numpy as np
import scipy.sparse

from .._algorithms.tree import numbered
from .._backends import to_host
from .._data import Rows
from .._fitted.earlier import EarlierModel
from .._fitted.edits import edited
from .._fitted.model import Model
from .._fitted.prediction import predict
from .._typing import HostArray

# What a cell's centre counts for, beside each of its rows.
CENTER_SAY = 0.3
BALANCING_STEPS = 12


def with_earlier_edits(
    sample: Rows, new: Model, earlier: EarlierModel, n_clusters: int | None
) -> Model:
    """Give the `new` model of `sample` the clusters made by hand, and `n_clusters` if given."""
    backend, old = sample.backend, earlier.model
    if old.clustering.edited is None:
        return new
    labels, mass = (
        to_host(new.labelling.node_labels),
        to_host(new.rows.statistics.mass) + backend.tiny,
    )
    centers = new.encoder.center_rows(backend)
    were = _earlier_labels(sample, centers, new, old)
    is_kept = np.isin(were, to_host(old.labelling.node_labels)[to_host(old.clustering.edited)])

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
    return edited(new, labels, is_kept).with_clustering(choice=new.clustering.choice)


def _earlier_labels(sample: Rows, centers: Rows, new: Model, old: Model) -> HostArray:
    """Give each new cell the earlier label of most of its rows; -1 if they were noise.

    A plain majority would wear the smaller side of a border down, a little in each refit.
    So the votes are weighted until each label has about as many rows as it had.
    """
    backend = sample.backend.at_precision(new.encoder.precision)
    homes = to_host(new.labelling.homes(backend, new.rows.votes))
    of_rows, of_centers = (to_host(predict(old, x)) + 1 for x in (sample, centers))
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
