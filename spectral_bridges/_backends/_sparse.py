"""Kernels for the graph of cells, which is held on the host: the standard has no sparse arrays."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from .._typing import HostArray
from ._numpy import NumpyBackend

Matrix: TypeAlias = Any
# Starts, ends and values.
Edges: TypeAlias = tuple[HostArray, HostArray, HostArray]


def matrix(starts: HostArray, ends: HostArray, values: HostArray, size: int) -> Matrix:
    """Return a square matrix in which repeated entries are added up and zeros left out."""
    kept = values != 0
    places = (starts[kept].astype(np.int32), ends[kept].astype(np.int32))
    links = scipy.sparse.csr_array((values[kept].astype(np.float64), places), shape=(size, size))
    links.sum_duplicates()  # SciPy 1.13.0 does not do so itself.
    return links


def from_dense(dense: HostArray) -> Matrix:
    return scipy.sparse.csr_array(dense.astype(np.float64))


def entries(links: Matrix) -> Edges:
    """Return the rows, columns and values of the stored entries, row by row."""
    starts = np.repeat(np.arange(links.shape[0], dtype=np.int32), np.diff(links.indptr))
    return starts, links.indices, links.data


def with_values(links: Matrix, values: HostArray) -> Matrix:
    return scipy.sparse.csr_array((values, links.indices, links.indptr), shape=links.shape)


def members(labels: HostArray) -> Matrix:
    """Return the (items, groups) indicator of `labels`."""
    parts = (np.ones(len(labels)), labels.astype(np.int32), np.arange(len(labels) + 1, dtype="i"))
    return scipy.sparse.csr_array(parts, shape=(len(labels), labels.max() + 1))


def contract(links: Matrix, labels: HostArray) -> Matrix:
    """Add up the links between groups; those within a group land on the diagonal."""
    ends = labels.astype(links.indices.dtype).take(links.indices)
    shape = (links.shape[0], labels.max() + 1)
    return members(labels).T.tocsr() @ scipy.sparse.csr_array(
        (links.data, ends, links.indptr), shape
    )


def coalesced(starts: HostArray, ends: HostArray, values: HostArray, labels: HostArray) -> Edges:
    """Like `contract`, for links that are listed once each; those within a group are dropped."""
    bits = len(labels).bit_length()
    starts, ends = labels.take(starts), labels.take(ends)
    between = np.flatnonzero(starts != ends)
    keys = (np.minimum(starts, ends) << bits | np.maximum(starts, ends)).take(between)
    order = NumpyBackend().order(keys, 4**bits)
    keys = keys.take(order)
    changes = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=changes[1:])
    sums = np.bincount(np.cumsum(changes) - 1, values.take(between.take(order)))
    keys = keys[changes]
    return keys >> bits, keys & (2**bits - 1), sums


def best_ends(
    starts: HostArray, ends: HostArray, values: HostArray, size: int
) -> tuple[HostArray, HostArray]:
    """Return each row's largest value, and its column; zero and itself if it has none."""
    best, columns = np.zeros(size), np.arange(size)
    np.maximum.at(best, starts, values)
    places = np.flatnonzero((values == best.take(starts)) & (values > 0))
    columns[starts.take(places)] = ends.take(places)
    return best, columns


def components(starts: HostArray, ends: HostArray, size: int) -> HostArray:
    """Number the connected parts of a graph that is given as pairs."""
    links = matrix(starts, ends, np.ones(len(starts)), size)
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def best_matching(overlap: Matrix) -> HostArray:
    """Give each row a column of its own, so that the sum of their entries is greatest."""
    size = overlap.shape[0]
    # Each row may also stay single, and then takes a column that is left over.
    choices = scipy.sparse.hstack([overlap, scipy.sparse.eye_array(size) * 1e-9], format="csr")
    columns = min_weight_full_bipartite_matching(choices, maximize=True)[1].astype(np.int64)
    columns[columns >= size] = np.setdiff1d(np.arange(size), columns)
    return np.asarray(columns)
