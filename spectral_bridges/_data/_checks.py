"""Turning what the caller passed into an array, or refusing it with a remedy."""

from collections.abc import Collection, Iterable
from typing import Any

import array_api_compat
import numpy as np
import scipy.sparse

from .._backends import HOST, Backend, to_host
from .._typing import Array, HostArray
from ._columns import from_column
from ._stored import is_stored


def as_matrix(data: Any, name: str = "X", *, allow_empty: bool = False) -> Array:
    """Return `data` as a 2-D container that has a reader, without copying one that already is."""
    if type(data).__module__.startswith(("cupyx.", "sparse.")):
        raise TypeError(
            f"{name} is sparse, and only SciPy's sparse input is supported. "
            f"Convert it to `scipy.sparse.csr_array`, or pass `{name}.toarray()`."
        )
    if type(data).__module__.partition(".")[0] == "mlx":
        raise TypeError(
            f"{name} is an MLX array, and MLX lacks parts of the Array API; pass "
            f"`np.asarray({name}.astype(mx.float32))`, which shares its memory."
        )
    if array_api_compat.is_torch_array(data):
        from .._backends._torch import refuse_tracing

        refuse_tracing()
    data = from_column(data, name)
    readable = (
        scipy.sparse.issparse(data) or is_stored(data) or array_api_compat.is_array_api_obj(data)
    )
    if isinstance(data, np.ndarray) or not readable:
        data = _as_numbers(data, name)
    shape = tuple(data.shape)
    if len(shape) != 2:
        raise ValueError(
            f"Expected a 2D array of rows by features, but {name} is {len(shape)}D, "
            f"with shape {shape}. {_reshaping(name, len(shape))}"
        )
    if shape[0] == 0 and not allow_empty:
        raise ValueError(f"{name} has no rows (0 samples, shape={shape}); pass at least one.")
    if shape[1] == 0:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    return data


def _reshaping(name: str, ndim: int) -> str:
    if ndim < 2:
        return (
            f"Reshape your data with `{name}.reshape(-1, 1)` if it has one feature, "
            f"or `{name}.reshape(1, -1)` if it is one row."
        )
    flatten = f"Flatten each row with `{name}.reshape(len({name}), -1)`"
    if ndim > 3:
        return (
            f"{flatten}, or pool (batch, channels, height, width) maps with `{name}.mean((2, 3))`."
        )
    return (
        f"If it is a model's (batch, tokens, width) output, pool the tokens with `{name}.mean(1)`, "
        f"leaving out any padding. To cluster all the tokens together, pass "
        f"`{name}.reshape(-1, {name}.shape[-1])`. To segment each image on its own, loop: "
        f"`[model.fit_predict(tokens) for tokens in {name}]`. {flatten} if it holds pixels."
    )


def _as_numbers(data: Any, name: str) -> HostArray:
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked values; fill them or drop their rows.")
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"{name} is not rectangular; give every row the same length. ({error})"
        ) from error
    if (
        array.ndim == 0
        and isinstance(data, Iterable)
        and not isinstance(data, Collection | np.ndarray)
    ):
        raise TypeError(
            f"{name} is a {type(data).__name__}, which yields its data bit by bit, not an array. "
            f"Write `for batch in {name}: model.partial_fit(batch)`, with each batch an array of "
            f"rows, or join them first with `torch.cat(list({name}))` or `np.concatenate`."
        )
    text = f"{name} holds text, not numbers; encode or embed it first."
    if array.dtype.kind in "US":
        raise ValueError(text)
    if array.dtype.kind != "O":
        return array
    if any(isinstance(value, str | bytes) for value in array.flat):
        raise ValueError(text)
    if hasattr(data, "isna"):  # pandas' own missing value has no float.
        array = np.where(np.asarray(data.isna()), np.nan, array)
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must hold only real numbers: {error}") from error


def check_dtype(backend: Backend, data: Array, name: str = "X") -> None:
    kind = backend.kind(data)
    if kind == "complex":
        raise ValueError(
            f"Complex data not supported: pass the real and imaginary parts of {name} "
            "as separate columns."
        )
    if kind == "other":
        raise TypeError(f"{name} has dtype {data.dtype}; convert it to real numbers first.")


def as_weights(sample_weight: Any, n_rows: int) -> HostArray | None:
    """Return checked float64 weights on the host, where sampling happens."""
    if sample_weight is None:
        return None
    if array_api_compat.is_array_api_obj(sample_weight):
        sample_weight = to_host(sample_weight)
    weights = _as_numbers(sample_weight, "sample_weight")
    if HOST.kind(weights) in ("complex", "other"):
        raise ValueError(f"sample_weight has dtype {weights.dtype}; pass real numbers.")
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; pass one weight for each row: ({n_rows},)."
        )
    weights = weights.astype(np.float64, copy=False)
    bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if bad.size:
        raise ValueError(
            f"sample_weight is {weights[bad[0]]} at row {bad[0]}; "
            "weights must be finite and not negative. Use 0 to ignore a row."
        )
    return weights
