"""Making a model agree with a few rows of known class: spread, pin what is left, and number."""

import warnings
from dataclasses import replace

import numpy as np

from .._algorithms.tree import numbered
from .._backends import move, to_host
from .._data import Rows, Source
from .._fitted.model import Model
from .._fitted.names import granted
from .._fitted.prediction import predict
from .._typing import HostArray
from .edits import edited, largest_sources
from .pins import distinguishable, pinned
from .spread import spread
from .strangers import strangeness
from .training_votes import renewed_votes


def guide(model: Model, source: Source, classes: HostArray) -> Model:
    """Return a model that gives the rows of `source` their `classes`, where those are not -1."""
    given, classes = source.rows_where(classes >= 0), classes[classes >= 0]
    old = model.moved(given.backend.at_precision(model.encoder.precision))
    guided = _guided(old, given, classes)
    if n_wrong := int(np.sum(to_host(predict(guided, given)) != classes)):
        warnings.warn(
            f"{n_wrong} known row(s) do not get their class, since equal rows have another, or "
            "rows so close that the model cannot tell them apart; give them one class, or -1.",
            stacklevel=3,
        )
    return guided.with_rows(votes=renewed_votes(old, guided, source, given)).moved(model.backend)


def known_rows(model: Model) -> tuple[Rows, HostArray] | None:
    """Return the rows that earlier calls made known, and the clusters that they are in."""
    if model.clustering.known_rows is None:
        return None
    rows = Rows(model.backend, model.clustering.known_rows, checked=True)
    classes = to_host(predict(model, rows))
    return rows.subset(np.flatnonzero(classes >= 0), None), classes[classes >= 0]


def _guided(model: Model, given: Rows, given_classes: HostArray) -> Model:
    """Change only the clusters that a known row belongs to."""
    rows, classes = _with_earlier_rows(model, given, given_classes)
    names, classes = np.unique(classes, return_inverse=True)
    members = _members(model, rows, classes)
    # Until they are numbered, classes count from 0, and the other clusters come after them.
    labels, spreading = len(names) + to_host(model.labelling.node_labels), model
    if len(members):
        spreading, labels = _spread_from(
            model, rows.subset(members, None), classes[members], labels
        )
    new = pinned(spreading, labels, rows, classes)

    used, labels = np.unique(to_host(new.labelling.node_labels), return_inverse=True)
    is_class = used < len(names)
    count = len(used) + len(np.setdiff1d(given_classes, names))
    if given_classes.max() >= count:
        raise ValueError(
            f"y has a class {given_classes.max()}, but the model would have only {count} "
            "clusters; number the classes from 0, as `sklearn.preprocessing.LabelEncoder` does."
        )
    numbers = granted(np.r_[names, np.arange(model.n_clusters)][used])
    new = edited(new, numbers[labels], is_class[labels])
    origins = largest_sources(new, model)
    origins[numbers[is_class & ~np.isin(used, classes[members])]] = -1
    return new.with_clustering(
        origins=move(origins, new.backend),
        known_rows=rows.raw() if _can_keep(model, rows) else None,
    )


def _can_keep(model: Model, rows: Rows) -> bool:
    """Rows with a column for each word, or for each other row, are too wide to hold."""
    frame = model.encoder.frame
    is_precomputed = frame.kernel_map and frame.kernel_map.kernel.function == "precomputed"
    return not (is_precomputed or frame.reduction is not None or rows.too_wide)


def _with_earlier_rows(model: Model, rows: Rows, classes: HostArray) -> tuple[Rows, HostArray]:
    """Add the rows that are known already. Of equal rows, the last one given counts."""
    if earlier := known_rows(model):
        both = model.backend.xp.concat([earlier[0].raw(), rows.raw()])
        rows, classes = Rows(model.backend, both, checked=True), np.r_[earlier[1], classes]
    kept = distinguishable(model, rows)
    return rows.subset(kept, None), classes[kept]


def _members(model: Model, rows: Rows, classes: HostArray) -> HostArray:
    """Return the positions of the known rows that belong to a cluster."""
    hosts, scores = to_host(predict(model, rows)), strangeness(model, rows)
    is_stranger = scores.of_strangers(classes) | scores.of_strangers(numbered(classes, hosts + 1))
    return np.flatnonzero((hosts >= 0) & ~is_stranger)


def _spread_from(
    model: Model, rows: Rows, classes: HostArray, labels: HostArray
) -> tuple[Model, HostArray]:
    """Put classes in place of the cells' `labels`, in the clusters of these rows."""
    labelling, votes = model.labelling, model.encoder.votes(rows)
    is_open = np.isin(labels, labels[to_host(labelling.homes(model.backend, votes))])
    labels = np.where(is_open, spread(model, votes, classes, is_open), labels)
    if labelling.fitted_clusters is not None:  # There, rows now elect their homes by class.
        fitted = numbered(
            np.where(is_open, labels, labels.max() + 1 + to_host(labelling.fitted_clusters))
        )
        labelling = replace(labelling, fitted_clusters=move(fitted, model.backend))
    return model.with_clustering(labelling=labelling), labels
