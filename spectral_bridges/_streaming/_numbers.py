"""Keeping the clusters' numbers from one refit to the next."""

import numpy as np

from .._backends import to_host
from .._data import Rows
from .._fitted.model import Model
from .._fitted.prediction import predict

# Rows on which old and new clusters are matched: for each cluster, and at least in all.
ROWS_A_CLUSTER, MIN_ROWS = 16, 8192


def continued(new: Model, old: Model, known: Rows, seed: int) -> Model:
    """Give each new cluster the number of the old one that shares most of the `known` rows.

    The largest overlaps choose first. What is left takes the free numbers, heaviest first.
    """
    count = new.n_clusters
    sample = known.sample(max(ROWS_A_CLUSTER * old.n_clusters, MIN_ROWS), seed)
    were, are = (to_host(predict(model, sample)) for model in (old, new))
    shared = (were >= 0) & (were < count) & (are >= 0)
    pairs, overlaps = np.unique(np.c_[are, were][shared], axis=0, return_counts=True)
    names, taken = np.full(count, -1), np.zeros(count, bool)
    for cluster, name in pairs[np.argsort(-overlaps, kind="stable")].tolist():
        if names[cluster] < 0 and not taken[name]:
            names[cluster], taken[name] = name, True
    names[names < 0] = np.flatnonzero(~taken)
    return new.renamed(names)
