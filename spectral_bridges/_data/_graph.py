"""A sparse matrix as a neighbour graph.

Random values are spread along the links, until nodes of one community hold similar ones. A row is
then the direction of the sum of its neighbours' values, so a new node needs only its links.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from .._backends import Backend
from .._typing import Array, HostArray
from ._source import Rows, Source
from ._sparse import REDUCED_COLUMNS, SparseRows

# The steps after which the values are taken. The early ones tell small communities apart, and the
# late ones show which of those belong together.
STEPS = (4, 8, 16, 32)
# Each node keeps this much of its own values, or the last ripples in a clique would look like gaps.
OWN_SHARE = 0.6
# A symmetric matrix with a diagonal is a kernel if this share of it is filled. If it is positive
# semi-definite, the second share will do, given this many entries a row.
FULL_SHARE, DEFINITE_SHARE, DEFINITE_ENTRIES = 0.5, 0.02, 64
# The rows that are looked at to tell a kernel from a graph, and distances from similarities.
INSPECTED_ROWS = 512
# Weights are distances if they fall with the neighbours that a link's ends share, by this many
# standard errors. Nodes with more links than the second number are not counted as shared.
DISTANCE_ERRORS, MAX_SHARED_DEGREE = 4.0, 1024


@dataclass(frozen=True)
class GraphRows(SparseRows):
    """Each row holds a node's links."""

    def reduction(self, cosine: bool, seed: int) -> tuple[Rows, Array]:
        values = _spread(self.backend, self._scaled(self.data, False, self.links), seed)
        own = self.data if self.index is None else self.data[self.index]
        rows = self.backend.unit_rows(self._scaled(own, True, self.links) @ values)
        return Rows(self.backend, rows, self.weights, self.weight_unit), values


def as_graph(source: Source) -> Source:
    """Return a square matrix of similarities as a graph, unless it is a whole kernel."""
    if not isinstance(source, SparseRows):
        return source
    matrix, rows = source.data, source.backend.spaced(INSPECTED_ROWS, source.n_rows)
    if (is_bad := ~np.isfinite(matrix.data)).any():
        row = np.searchsorted(matrix.indptr, is_bad.argmax(), side="right") - 1
        raise ValueError(f"X contains NaN or infinity in row {row}; drop such links first.")
    if _is_kernel(matrix, rows):
        return source
    if matrix.nnz == 0:
        raise ValueError("X has no links; pass a graph with a similarity for each near pair.")
    # Where a node is linked to, but lists no link itself, each link was written only one way.
    if (np.diff(matrix.indptr) == 0)[matrix.indices].any():
        matrix = _both_ways(matrix)
    has_weights = (
        matrix.data.min() >= 0 and matrix.data.any() and not _holds_distances(matrix, rows)
    )
    if not has_weights:
        warnings.warn(
            "The graph seems to hold distances or negative values, not similarities, so every "
            'stored link counts alike. Pass similarities, such as Scanpy\'s "connectivities", to '
            "weigh the links.",
            stacklevel=4,
        )
    links = "weighted" if has_weights else "unweighted"
    return replace(GraphRows(**vars(source)), data=matrix, links=links)


def _is_kernel(matrix: Any, rows: HostArray) -> bool:
    filled = matrix.nnz / matrix.shape[0] ** 2
    least = min(max(DEFINITE_SHARE, DEFINITE_ENTRIES / matrix.shape[0]), FULL_SHARE)
    if filled < least or np.mean(matrix.diagonal() != 0) < 1 / 2:
        return False
    gram = matrix[rows][:, rows].toarray().astype(np.float64)
    if np.abs(gram - gram.T).max() > 0.01 * np.abs(gram).max():
        return False
    values = np.linalg.eigvalsh(gram)
    return bool(filled >= FULL_SHARE or values[0] > -1e-4 * values[-1])


def _both_ways(matrix: Any) -> Any:
    """Add each link's reverse. Unlike a sum of matrices, this keeps a stored zero."""
    entries = matrix.tocoo()
    ends = (np.r_[entries.row, entries.col], np.r_[entries.col, entries.row])
    return scipy.sparse.csr_array((np.tile(entries.data.astype(float), 2), ends), matrix.shape)


def _holds_distances(matrix: Any, rows: HostArray) -> bool:
    """Among a node's neighbours, the nearer ones share more of its other neighbours."""
    ones = scipy.sparse.csr_array(
        (np.ones(matrix.nnz, np.float32), matrix.indices, matrix.indptr), matrix.shape
    )
    ones = ones.maximum(ones.T)
    paths = ones[rows].multiply(np.diff(ones.indptr) <= MAX_SHARED_DEGREE).tocsr() @ ones
    entries = matrix[rows].tocoo()
    is_link = entries.col != rows[entries.row]
    starts, ends = entries.row[is_link], entries.col[is_link]
    if not is_link.any():
        return False
    weights, shared = (
        x - (np.bincount(starts, x) / np.bincount(starts).clip(1))[starts]
        for x in (entries.data[is_link].astype(float), paths[starts, ends].astype(float))
    )
    is_varied = np.abs(weights) > 1e-9 * np.abs(entries.data[is_link])
    agreements = np.sign(weights * shared)[is_varied]
    return bool(agreements.sum() < -DISTANCE_ERRORS * np.sqrt(np.abs(agreements).sum()))


def _spread(backend: Backend, links: Any, seed: int) -> HostArray:
    """Return (nodes, columns): random values after a lazy walk; zero for a node without links."""
    links = links.maximum(links.T)
    links = links - scipy.sparse.diags_array(links.diagonal())
    links = links / (links.data.max(initial=0) or 1)
    degrees = links.sum(axis=1)
    # A loop as strong as a node's mean link keeps the values from swinging between two sides.
    loops = degrees / (links != 0).sum(axis=1).clip(1)
    degrees = np.where(degrees > 0, degrees + loops, np.inf)
    walk = scipy.sparse.diags_array(1 / degrees) @ (links + scipy.sparse.diags_array(loops))
    walk = walk.astype(backend.precision).tocoo()
    step = backend.sparse(walk.row.astype(np.int64), walk.col, walk.data, walk.shape)
    del links, walk

    shape = (len(degrees), REDUCED_COLUMNS)
    values = np.random.default_rng(seed).standard_normal(shape, backend.dtype)
    values /= np.sqrt(degrees)[:, None]
    # What all nodes would come to share tells nothing apart.
    weights = np.nan_to_num(degrees, posinf=0)
    values -= (weights @ values / (weights.sum() or 1)).astype(values.dtype) * (weights > 0)[
        :, None
    ]
    total = OWN_SHARE * backend.directions(values)[0]
    for count in range(1, max(STEPS) + 1):
        values = step(values)
        if count in STEPS:
            total += backend.directions(values)[0]
    return np.asarray(total)
