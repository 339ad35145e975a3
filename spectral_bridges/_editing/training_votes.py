"""Bringing the training rows' votes up to date with new cells, though the rows are gone.

A row that the caller passes is recognized as a training row by the votes that it had.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from .._backends import move, to_host
from .._data import Rows, Source, wrap
from .._fitted.assignment import assign_rows
from .._fitted.model import Model
from .._typing import Array, HostArray

# Rounding changes a strength or a sparsity by less than this. It reorders the votes of a few rows.
VOTE_TOLERANCE, MAX_REORDERED_SHARE = 2.5, 0.01


def renewed_votes(old: Model, new: Model, source: Source, known: Rows) -> Array:
    """Renew all the votes if `source` is the training rows, or else those of its `known` rows."""
    stored = old.rows.votes
    if new.cells.count == old.cells.count:
        return stored
    if source.n_rows == stored.shape[0]:
        differences = np.abs(to_host(_votes(old, source)) - to_host(stored)).max(axis=1)
        if np.mean(differences > VOTE_TOLERANCE) <= MAX_REORDERED_SHARE:
            votes, kind = _votes(new, source), wrap(stored)
            return move(votes, kind.backend) if isinstance(kind, Rows) else votes
    were, are = (to_host(model.encoder.votes(known)) for model in (old, new))
    return wrap(stored).map(partial(_substituted, were, are))


def _votes(model: Model, source: Source) -> Array:
    labelling = replace(model.labelling, limits=None)
    model = model.with_clustering(labelling=labelling)
    return assign_rows(model.encoder.framed(source), model)[0].rows.votes


def _substituted(were: HostArray, are: HostArray, part: Rows) -> Array:
    """Give each known row's new votes to the training rows whose votes are most like its old."""
    votes = to_host(part.data).copy()
    gaps, matches = KDTree(were).query(votes, p=np.inf, distance_upper_bound=VOTE_TOLERANCE)
    closest = np.full(len(were) + 1, VOTE_TOLERANCE)
    np.minimum.at(closest, matches, gaps)
    is_matched = gaps <= closest[matches]
    votes[is_matched] = are[matches[is_matched]]
    return part.backend.from_host(votes)
