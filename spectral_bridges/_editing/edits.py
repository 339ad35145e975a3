"""Merging and splitting, and the record that any edit leaves."""

import numpy as np

from .._algorithms.segments import plurality
from .._algorithms.tree import numbered
from .._backends import HOST, move, to_host
from .._fitted.clustering import Choice
from .._fitted.levels import MIN_MEAN_CELLS, lifetimes
from .._fitted.model import Model
from .._typing import HostArray

# A cluster splits by itself into at most this many parts, each with this share of it at least.
MAX_PARTS, MIN_PART_SHARE = 32, 0.01
# It has clear parts if their level lasts this many powers of e. Otherwise it is split in two.
CLEAR_LIFETIME = 2.5


def edited(model: Model, labels: HostArray, changed: HostArray) -> Model:
    """Return the model with these `labels` for its cells, and flag the `changed` ones."""
    if model.clustering.edited is not None:
        changed = changed | to_host(model.clustering.edited)
    changed = np.isin(labels, labels[changed])
    new = model.relabelled(labels, int(labels.max()) + 1, model.tree.with_level(labels))
    choice = Choice(model.clustering.choice.requested_solver, model.clustering.choice.solver)
    return new.with_clustering(
        choice=choice, edited=move(changed, model.backend), known_rows=model.clustering.known_rows
    )


def largest_sources(new: Model, old: Model) -> HostArray:
    """Return, for each new cluster, the old one that gave it most weight."""
    were, count = to_host(old.labelling.node_labels), new.n_clusters
    are = to_host(new.labelling.node_labels)[: len(were)]
    # A cluster without any weight goes by its cells.
    mass = to_host(old.rows.statistics.labelled_mass).astype(np.float64)
    mass += np.finfo(np.float32).tiny
    return np.array(plurality(HOST, are, were, mass, np.full(count, -1), old.n_clusters))


def merge(model: Model, sets: list[list[int]]) -> Model:
    """Join each of the disjoint `sets` of clusters under its lowest number."""
    labels, names = to_host(model.labelling.node_labels), np.arange(model.n_clusters)
    for clusters in sets:
        names[clusters] = min(clusters)
    origins, names = np.unique(names, return_inverse=True)
    new = edited(model, names[labels], np.isin(labels, np.concatenate(sets)))
    return new.with_clustering(origins=move(origins, model.backend))


def split(model: Model, cluster: int, count: int | None) -> Model:
    """Divide one cluster into `count` parts, or into as many as it clearly has."""
    tree, labels = model.tree, to_host(model.labelling.node_labels).copy()
    mass, inside = (
        to_host(model.rows.statistics.labelled_mass).astype(np.float64),
        labels == cluster,
    )
    places = np.flatnonzero(inside[tree.pairs].all(axis=1))
    if len(places) + 1 < (count or 2):
        raise ValueError(
            f"Cluster {cluster} has {len(places) + 1} cell(s), too few for {count or 2} parts; "
            "ask for fewer parts, or fit a new model on that cluster's rows."
        )
    # Shedding a sliver is no split, so those come last.
    is_sizeable = np.isin(places, tree.leaving_at_least(mass, MIN_PART_SHARE * mass[inside].sum()))
    if count is None:
        # A level lasts until the next split. Among single cells, that says nothing.
        most = min(MAX_PARTS, (len(places) + 1) // MIN_MEAN_CELLS)
        lives = lifetimes(tree.heights[places[is_sizeable][:most]])
        count = 2 + int(lives.argmax()) if lives.max(initial=0) >= CLEAR_LIFETIME else 2
    chosen = np.r_[places[is_sizeable], places[~is_sizeable]][: count - 1]
    parts = numbered(tree.without(chosen)[inside])
    ranks = np.argsort(np.argsort(-np.bincount(parts, mass[inside]), kind="stable"))
    labels[inside] = np.where(ranks == 0, cluster, model.n_clusters + ranks - 1)[parts]
    new = edited(model, labels, inside)
    return new.with_clustering(origins=move(largest_sources(new, model), model.backend))
