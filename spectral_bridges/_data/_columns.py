"""A column of vectors, or a list of tensors, as one matrix. No library is imported for it."""

from collections.abc import Sequence
from typing import Any, NoReturn

import array_api_compat
import numpy as np

from .._backends import select_backend, using_kernels
from .._typing import Array, HostArray


def from_column(data: Any, name: str) -> Any:
    """Return the matrix of a container with a vector in each row; anything else as it is."""
    column = _only_column(data)
    if hasattr(getattr(column, "source", None), "with_format"):  # Hugging Face's.
        source = column.source
        if not hasattr(source, "__len__"):  # It streams, and is refused as any iterator is.
            return iter(column)
        if source.format["type"] in ("torch", "jax", "custom"):  # The last is a transform.
            return from_column(column[:], name)
        column = source.with_format("arrow")[column.column_name]
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):  # Arrow, within pandas.
        column = column.array.__arrow_array__()
    if hasattr(getattr(column, "type", None), "index_type"):  # Arrow's dictionary encoding.
        whole = column.combine_chunks() if hasattr(column, "chunks") else column
        return from_column(whole.dictionary_decode(), name)
    if hasattr(getattr(column, "type", None), "value_type"):
        return _from_arrow(column, name)
    if hasattr(getattr(column, "dtype", None), "inner"):
        return _from_polars(column, name)
    if getattr(column, "ndim", 0) == 1 and getattr(column, "dtype", None) == object:  # noqa: E721
        column = list(column)
    if isinstance(column, list | tuple) and any(map(_is_vector, column)):
        return _from_vectors(column, name)
    return data


def _only_column(data: Any) -> Any:
    if not hasattr(data, "columns") or getattr(data, "shape", ())[1:] != (1,):
        return data
    if hasattr(data, "iloc"):
        return data.iloc[:, 0]
    return data.to_series() if hasattr(data, "to_series") else data.columns[0]


def _is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _refuse_null(name: str, row: int) -> NoReturn:
    raise ValueError(f"Row {row} of {name} is null, or is not a vector; drop such rows first.")


def _common_length(lengths: HostArray, nulls: HostArray, name: str) -> int:
    if nulls.any():
        _refuse_null(name, int(nulls.argmax()))
    if len(lengths) == 0:
        return 1
    usual = int(np.median(lengths))
    usual = usual if usual in lengths else int(lengths[0])
    if (lengths != usual).any():
        row = int((lengths != usual).argmax())
        raise ValueError(
            f"Row {row} of {name} has {int(lengths[row])} values, but others have {usual}; "
            "give every row the same length."
        )
    return usual


def _from_arrow(column: Any, name: str) -> HostArray:
    chunks = [getattr(chunk, "storage", chunk) for chunk in getattr(column, "chunks", [column])]
    if not chunks:
        return np.empty((0, 1))
    nulls = np.concatenate([np.asarray(chunk.is_null()) for chunk in chunks])
    lengths = np.concatenate([np.asarray(chunk.value_lengths()) for chunk in chunks])
    width = _common_length(lengths, nulls, name)
    parts = [np.asarray(chunk.flatten()) for chunk in chunks]
    return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(len(nulls), width)


def _from_polars(column: Any, name: str) -> HostArray:
    fixed = hasattr(column.dtype, "size")
    lengths = np.full(len(column), column.dtype.size) if fixed else column.list.len().to_numpy()
    width = _common_length(lengths, column.is_null().to_numpy(), name)
    return np.asarray((column if fixed else column.list.to_array(width)).to_numpy())


def _from_vectors(rows: Sequence[Any], name: str) -> Array:
    if getattr(rows[0], "ndim", 0) > 1:
        raise ValueError(
            f"{name} is a list of {len(rows)} batches, the first of shape {tuple(rows[0].shape)}; "
            f"join them with `torch.cat({name})` or `np.concatenate({name})`. If each holds one "
            f"item's tokens, pool them with `[x.mean(0) for x in {name}]`."
        )
    nulls = np.array([not _is_vector(row) for row in rows])
    _common_length(np.array([len(row) if _is_vector(row) else 0 for row in rows]), nulls, name)
    first = rows[0]
    if isinstance(first, np.ndarray) or not array_api_compat.is_array_api_obj(first):
        return rows
    with using_kernels(native=True):
        backend = select_backend(first)
    # Lists that NumPy can read have always given NumPy's results.
    if all(map(backend.converts_to_numpy, rows)):
        return rows
    places = {
        (type(row).__module__.partition(".")[0], str(getattr(row, "device", ""))) for row in rows
    }
    if len(places) > 1:
        raise ValueError(
            f"The rows of {name} are spread over {sorted(places)}; move them to one device."
        )
    with backend.context():
        return backend.export(backend.xp.stack([backend.adopt(row) for row in rows]))
