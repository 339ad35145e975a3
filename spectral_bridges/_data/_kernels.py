"""Kernels, as a Nystrom feature map that feeds the ordinary stages."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import array_api_compat
import numpy as np

from .._backends import Backend, in_float64, move
from .._typing import Array, HostArray

# A row costs the square of this; more landmarks than cells add little.
N_LANDMARKS = 512
# Negative eigenvalues above this share of the largest are not rounding noise.
INDEFINITE_SHARE = 1e-3


def _squared_distances(backend: Backend, x: Array, y: Array) -> Array:
    x, y = x - y[0, :], y - y[0, :]  # The expansion cancels far from the origin.
    norms = backend.squared_norms
    return backend.clip(norms(x)[:, None] + backend.scores(x, -2 * y, norms(y)), 0.0)


def _manhattan_distances(backend: Backend, x: Array, y: Array) -> Array:
    return backend.manhattan_distances(x, y)


def _products(_backend: Backend, x: Array, y: Array) -> Array:
    return x @ y.T


def _cosines(backend: Backend, x: Array, y: Array) -> Array:
    return backend.unit_rows(x) @ backend.unit_rows(y).T


class _Formula(NamedTuple):
    """A kernel as `outer(gamma * pairwise(x, y))`."""

    pairwise: Callable[[Backend, Array, Array], Array]
    outer: Callable[..., Array]
    defaults: dict[str, float | None]


_POLYNOMIAL = _Formula(
    _products,
    lambda _xp, t, coef0, degree: (t + coef0) ** degree,
    {"gamma": None, "coef0": 1.0, "degree": 3},
)
KERNELS = {
    "linear": _Formula(_products, lambda _xp, t: t, {}),
    "cosine": _Formula(_cosines, lambda _xp, t: t, {}),
    "rbf": _Formula(_squared_distances, lambda xp, t: xp.exp(-t), {"gamma": None}),
    "laplacian": _Formula(_manhattan_distances, lambda xp, t: xp.exp(-t), {"gamma": None}),
    "poly": _POLYNOMIAL,
    "polynomial": _POLYNOMIAL,
    "sigmoid": _Formula(
        _products, lambda xp, t, coef0: xp.tanh(t + coef0), {"gamma": None, "coef0": 1.0}
    ),
}


@dataclass(frozen=True)
class Kernel:
    """A name from `KERNELS`, "precomputed" or a callable, with its parameters."""

    function: str | Callable[..., Array]
    params: dict[str, Any]

    def between(self, backend: Backend, rows: Array, landmarks: Array) -> Array:
        if self.function == "precomputed":
            return backend.xp.take(rows, landmarks, axis=1)
        if callable(self.function):
            return self._call(self.function, backend, rows, landmarks)
        formula, params = KERNELS[self.function], dict(self.params)
        rows, landmarks = backend.cast(rows, backend.wide), backend.cast(landmarks, backend.wide)
        pairwise = params.pop("gamma", 1.0) * formula.pairwise(backend, rows, landmarks)
        return formula.outer(backend.xp, pairwise, **params)

    def _call(
        self, function: Callable[..., Array], backend: Backend, rows: Array, landmarks: Array
    ) -> Array:
        # Copies, so that the callable cannot alter the caller's data or the model.
        a, b = (backend.export(backend.xp.astype(x, rows.dtype)) for x in (rows, landmarks))
        values, expected = function(a, b, **self.params), (rows.shape[0], landmarks.shape[0])
        if not array_api_compat.is_array_api_obj(values) or tuple(values.shape) != expected:
            raise ValueError(
                f"kernel(A, B) must return an array of shape {expected}, with one value for "
                f"each pair of rows, but returned {getattr(values, 'shape', type(values))}."
            )
        return move(values, backend)

    def with_defaults(self, backend: Backend, landmarks: Array) -> "Kernel":
        """Fill in the parameters; `gamma` makes the typical pairwise value one."""
        if callable(self.function) or self.function == "precomputed":
            return self
        xp, formula = backend.xp, KERNELS[self.function]
        params = formula.defaults | self.params
        if params.get("gamma", 1.0) is None:
            wide = backend.cast(landmarks, backend.wide)
            values = xp.sort(xp.abs(xp.reshape(formula.pairwise(backend, wide, wide), (-1,))))
            params["gamma"] = 1 / (float(values[values.shape[0] // 2]) or float(values[-1]) or 1)
        return replace(self, params=params)


@dataclass(frozen=True)
class KernelMap:
    """Features whose inner products approximate the kernel."""

    kernel: Kernel
    # Rows, or for a precomputed kernel their column numbers.
    landmarks: Array
    projection: Array

    def apply(self, backend: Backend, rows: Array) -> Array:
        values = self.kernel.between(backend, rows, self.landmarks)
        features = backend.cast(values, self.projection.dtype) @ self.projection
        # A kernel can hide a bad value (exp(-inf) is 0); this brings it back as NaN.
        return features + backend.xp.sum(rows * 0, axis=1, keepdims=True)


def fit_kernel_map(
    backend: Backend, kernel: Kernel, rows: Array, positions: HostArray | None
) -> KernelMap:
    """Build the map on the landmark `rows`, found at `positions` of the data."""
    if kernel.function == "precomputed":
        landmarks = backend.from_host(np.arange(rows.shape[0]) if positions is None else positions)
    else:
        landmarks = backend.xp.asarray(rows, copy=True)
    kernel = kernel.with_defaults(backend, landmarks)
    gram = kernel.between(backend, rows, landmarks)
    noise = np.finfo(np.float32 if backend.kind(gram) == "narrow" else np.float64).eps
    graph = in_float64(backend)
    xp = graph.xp
    gram = graph.cast(move(gram, graph))
    if not bool(xp.all(xp.isfinite(gram))):
        raise ValueError("The kernel gives NaN or infinity; check `kernel_params`, or scale X.")
    if float(xp.max(xp.abs(gram - gram.T))) > 0.01 * float(xp.max(xp.abs(gram))):
        raise ValueError("The kernel matrix is not symmetric; pass `(K + K.T) / 2`.")
    values, vectors = graph.eigh((gram + gram.T) / 2)
    largest = float(xp.max(xp.abs(values)))
    if float(values[0]) < -INDEFINITE_SHARE * largest:
        warnings.warn(
            "The kernel is not positive semi-definite; its negative eigenvalues are dropped. "
            "A precomputed matrix must hold similarities, not distances.",
            stacklevel=2,
        )
    # Smaller eigenvalues are rounding noise, which the inverse root would magnify.
    floor = max(32 * float(noise) * largest, 1e-300)
    rank = max(int(xp.sum(xp.astype(values > floor, xp.int64))), 1)
    projection = vectors[:, -rank:] / xp.sqrt(graph.clip(values[-rank:], floor if largest else 1))
    return KernelMap(kernel, landmarks, move(projection, backend))
