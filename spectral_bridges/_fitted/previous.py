"""The labels that the training rows had before: on the host, and -1 where they are unknown."""

import numpy as np

from .._backends import move, to_host
from .._data import Source
from .._typing import Array, HostArray
from .model import Model
from .names import continued_names
from .prediction import of_training_rows

# The fewest rows that are compared: in all, and for each cell or cluster.
COMPARED_ROWS, ROWS_A_GROUP = 2**16, 64


def compact(previous: HostArray) -> HostArray:
    """Number the known labels from 0, without gaps."""
    return np.unique(np.r_[-1, previous], return_inverse=True)[1][1:] - 1


def _spacing(source: Source, n_groups: int) -> int:
    return max(source.n_rows // max(COMPARED_ROWS, ROWS_A_GROUP * n_groups), 1)


def shares_by_cell(source: Source, cells: Array, count: int, previous: HostArray) -> Array:
    """Return the share of each cell's rows that had each label: (count, labels).

    `cells` gives each row's cell. Only the labels that lead in some cell get a column.
    """
    step = _spacing(source, count)
    own, were = source.pooled(np.c_[to_host(cells[::step]), previous[::step]]).T
    own, were = own[were >= 0], were[were >= 0]
    pairs, sizes = np.unique(np.c_[own, were], axis=0, return_counts=True)
    order = np.lexsort((-sizes, pairs[:, 0]))
    leading = np.unique(pairs[order, 1][np.unique(pairs[order, 0], return_index=True)[1]])
    kept, shares = np.isin(pairs[:, 1], leading), np.zeros((count, len(leading)))
    shares[pairs[kept, 0], np.searchsorted(leading, pairs[kept, 1])] = sizes[kept]
    return move(shares / np.bincount(own, minlength=count).clip(1)[:, None], source.backend)


def with_previous_numbers(model: Model, source: Source, previous: HostArray) -> Model:
    """Give each cluster that continues a previous one its number."""
    step = _spacing(source, model.n_clusters)
    some = model.with_rows(votes=model.rows.votes[::step, :])
    are = to_host(of_training_rows(some, source.backend))
    are, were = source.pooled(np.c_[are, previous[::step]]).T
    return model.renamed(continued_names(are, were, np.full(model.n_clusters, -1))[0])
