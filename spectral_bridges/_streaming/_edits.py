"""Carrying the user's edits, and the clusters' numbers, over to a stream's next model."""

import numpy as np
import scipy.sparse

from .._algorithms.segments import plurality
from .._backends import HOST, move, to_host
from .._data import Rows
from .._editing.edits import edited
from .._editing.guide import known_rows
from .._editing.pins import distinguishable, pinned, with_labels
from .._editing.strangers import strangeness
from .._fitted.model import Model
from .._fitted.names import continued_names
from .._fitted.prediction import of_training_rows, predict
from .._fitted.votes import own_cells
from .._typing import HostArray

BALANCING_STEPS = 12
# A cluster is something new if it has under this share of its due of the old rows, and its rows
# lie this many deviations further from the old cells than is usual.
NOVEL_SHARE, NOVEL_STRANGENESS = 0.25, 0.5


def continued(
    new: Model, old: Model, sample: Rows, is_old: HostArray, n_clusters: int | None
) -> Model:
    """Make the `new` model of `sample` continue the `old`, with `n_clusters` if that is given.

    `is_old` flags the rows that the old model was fitted on: those that its numbers are about.
    """
    were = to_host(predict(old, sample))
    homes = to_host(of_training_rows(new, new.backend, "homes"))
    kept_names = np.full(new.n_clusters, -1)
    if old.clustering.edited is not None:
        new, kept_names = _with_edits(new, old, sample, were, homes, is_old, n_clusters)
    are = to_host(new.labelling.node_labels)[homes]
    names, is_continued = continued_names(are[is_old], were[is_old], kept_names)
    new = new.renamed(names)
    if old.clustering.origins is None:
        return new
    origins = np.full(new.n_clusters, -1)
    origins[names[is_continued]] = to_host(old.clustering.origins)[names[is_continued]]
    return new.with_clustering(origins=move(origins, new.backend))


def _with_edits(
    new: Model,
    old: Model,
    sample: Rows,
    were: HostArray,
    homes: HostArray,
    is_old: HostArray,
    n_clusters: int | None,
) -> tuple[Model, HostArray]:
    """Return the model with the clusters made by hand, and the old number of each, or -1."""
    known, old_labels = known_rows(old), to_host(old.labelling.node_labels)
    by_hand = np.unique(old_labels[to_host(old.clustering.edited)])
    least = int(known[1].max(initial=0)) + 1 if known else 0
    earlier = _earlier_labels(new, were, homes)
    earlier[_is_novel(new, old, sample, is_old)] = -1
    # A class is its number, so the numbers below it must be in use: by old clusters if need be.
    for kept in (by_hand, np.union1d(by_hand, np.arange(least))):
        labels = _overruled(new, earlier, kept, old.n_clusters)
        model = _with_pins(new, labels, known, sample, np.where(np.isin(were, kept), were, -1))
        used, labels = np.unique(to_host(model.labelling.node_labels), return_inverse=True)
        names = np.where(used < old.n_clusters, used, -1)[labels]
        if n_clusters:
            labels = _with_count(model, labels, names >= 0, n_clusters)
        if labels.max() + 1 >= least:
            break
    model = edited(model, labels, np.isin(names, by_hand))
    kept_names = np.full(model.n_clusters, -1)
    np.maximum.at(kept_names, labels, names)
    choice = new.clustering.choice.of_another_level()
    return model.with_clustering(choice=choice, known_rows=old.clustering.known_rows), kept_names


def _is_novel(new: Model, old: Model, sample: Rows, is_old: HostArray) -> HostArray:
    """Flag the cells of the clusters that the `old` model has not met."""
    labels, count = to_host(of_training_rows(new, new.backend)) + 1, new.n_clusters + 1
    sizes, n_old, strange = (
        np.bincount(labels, x, count)[1:]
        for x in (None, is_old, np.divide(*strangeness(old, sample)))
    )
    is_novel = (n_old < NOVEL_SHARE * is_old.mean() * sizes) & (strange > NOVEL_STRANGENESS * sizes)
    return np.asarray(is_novel[to_host(new.labelling.node_labels)])


def _earlier_labels(new: Model, were: HostArray, homes: HostArray) -> HostArray:
    """Give each new cell the label that most of its rows had; -1 if they were noise.

    A plain majority would wear the smaller side of a border down, a little in each refit.
    So the votes are weighted until each label has about as many rows as it had.
    """
    wanted = np.bincount(were + 1)
    shape, weights = (new.cells.count, len(wanted)), np.ones(len(wanted))
    # A cell that is no row's home goes by the rows that are nearest to it.
    nearest = to_host(own_cells(new.backend, new.rows.votes))
    says, cells = np.repeat([1, 1 / len(homes)], len(homes)), np.r_[homes, nearest]
    votes = scipy.sparse.csr_array((says, (cells, np.tile(were + 1, 2))), shape)
    for step in range(1, BALANCING_STEPS + 1):
        labels = np.asarray((votes * weights).argmax(axis=1)).ravel()
        found = np.bincount(labels[homes], minlength=len(wanted))
        weights *= ((wanted + 1) / (found + 1)) ** (1 / step)
    return np.asarray(labels - 1)


def _overruled(new: Model, earlier: HostArray, kept: HostArray, n_old: int) -> HostArray:
    """Label the cells by their `earlier` label if that is `kept`, or else from `n_old` on."""
    labels, is_kept = to_host(new.labelling.node_labels), np.isin(earlier, kept)
    mass = to_host(new.rows.statistics.mass).astype(np.float64) + HOST.tiny
    # A cluster that is mostly kept leaves no scraps behind.
    is_scrap = (2 * np.bincount(labels, mass * is_kept) > np.bincount(labels, mass))[labels]
    none = np.zeros(new.n_clusters, np.int64)
    commonest = plurality(HOST, labels, earlier * is_kept, mass * is_kept, none, n_old)
    return np.where(is_kept, earlier, np.where(is_scrap, commonest[labels], n_old + labels))


def _with_pins(
    new: Model,
    labels: HostArray,
    known: tuple[Rows, HostArray] | None,
    sample: Rows,
    were: HostArray,
) -> Model:
    """Pin the `known` rows, and one row of each kept cluster, so that none of those vanishes."""
    rows, classes = known or (sample.subset(np.zeros(0, np.int64), None), were[:0])
    names, firsts = np.unique(were, return_index=True)
    witnesses = firsts[(names >= 0) & ~np.isin(names, np.r_[labels, classes])]
    if len(witnesses):
        both = new.backend.xp.concat([sample.subset(witnesses, None).raw(), rows.raw()])
        rows, classes = Rows(new.backend, both, checked=True), np.r_[were[witnesses], classes]
    if len(classes) == 0:
        return with_labels(new, labels)
    chosen = distinguishable(new, rows)
    return pinned(new, labels, rows.subset(chosen, None), classes[chosen])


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
