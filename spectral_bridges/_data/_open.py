"""The one place where the caller's rows enter."""

from dataclasses import replace
from typing import Any

import array_api_compat
import numpy as np
import scipy.sparse

from .._backends import select_backend
from .._typing import Array
from ._checks import as_matrix, as_weights, check_dtype
from ._dask import DaskSource
from ._source import Rows, Source
from ._sparse import SparseRows, as_csr
from ._stored import StoredSource, is_stored


def wrap(data: Array, name: str = "X") -> Source:
    """Return a source over a 2-D array, at the precision that its dtype calls for."""
    lazy = array_api_compat.is_dask_array(data)
    stored = is_stored(data)
    sparse = scipy.sparse.issparse(data)
    example = (
        DaskSource.example_chunk(data)
        if lazy
        else np.empty(0, data.dtype)
        if stored or sparse
        else data
    )
    backend = select_backend(example)
    example = backend.adopt(example)
    check_dtype(backend, example, name)
    backend = backend.at_precision("float64" if backend.kind(example) == "wide" else "float32")
    if lazy:
        return DaskSource.over(backend, data)
    if stored:
        return StoredSource(backend, data)
    return SparseRows(backend, as_csr(data)) if sparse else Rows(backend, example)


def open_source(X: Any, sample_weight: Any = None, *, allow_weightless: bool = False) -> Source:
    """Check the caller's data and weights, reading no rows."""
    source = wrap(as_matrix(X))
    weights = as_weights(sample_weight, source.n_rows)
    if weights is None:
        return source
    if not (weights.any() or allow_weightless):
        raise ValueError("Every sample_weight is zero; give at least one row a positive weight.")
    return replace(source, weights=weights, weight_unit=float(weights.max()) or 1.0)
