"""Choosing and running an eigensolver."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from ._base import Backend

EIGEN_SOLVERS = ("auto", "dense", "partial", "iterative")

# LAPACK's partial solver wins while it finds less than this share of the vectors.
PARTIAL_SHARE = 1 / 6
# The iterative solver costs m^2 k a step against m^3 in all for a dense one.
ITERATIVE_MIN_SIZE = 3000
ITERATIVE_SHARE = 1 / 64
# The spectral cut tells eigenvalues of 1e-7 from zero, so residuals must be smaller.
RESIDUAL_TOLERANCE = 1e-9
FILTER_DEGREE = 16
MAX_FILTER_ROUNDS = 30
# Growth beyond this within one round would drown the smallest wanted vector.
MAX_FILTER_GAIN = 1e7


def choose_eigen_solver(backend: Backend, size: int, k: int, requested: str) -> str:
    """Name the solver for the `k` largest eigenpairs of a `size` x `size` matrix."""
    if requested == "auto":
        if size >= ITERATIVE_MIN_SIZE and k <= size * ITERATIVE_SHARE:
            return "iterative"
        requested = "partial" if k <= size * PARTIAL_SHARE else "dense"
    if requested == "partial" and not backend.has_partial_eigh:
        return "dense"
    if requested == "iterative" and _subspace_size(k) >= size:
        return "dense"
    return requested


def top_eigenpairs(
    backend: Backend, matrix: Array, k: int, requested: str
) -> tuple[Array, Array, str]:
    """Return the `k` largest eigenvalues, their vectors, and the solver that found them.

    `matrix` is symmetric, with its spectrum in [-1, 1].
    """
    xp = backend.xp
    solver = choose_eigen_solver(backend, matrix.shape[0], k, requested)
    pairs = None
    if solver == "iterative":
        pairs = _filtered_subspace_iteration(backend, matrix, k)
    elif solver == "partial":
        pairs = backend.partial_eigh(matrix, k)
    if pairs is None:
        pairs, solver = backend.eigh(matrix), "dense"
    values, vectors = xp.flip(pairs[0][-k:]), xp.flip(pairs[1][:, -k:], axis=1)
    if not bool(xp.all(xp.isfinite(vectors))):
        raise np.linalg.LinAlgError(
            f"The {solver} eigensolver returned non-finite values; try another `eigen_solver`."
        )
    return values, xp.asarray(vectors, copy=True), solver


def _subspace_size(k: int) -> int:
    # Convergence depends on the gap between the wanted vectors and the first left out.
    return k + max(k // 2, 16)


def _filtered_subspace_iteration(
    backend: Backend, matrix: Array, k: int
) -> tuple[Array, Array] | None:
    """Chebyshev-filtered subspace iteration; None if the residuals stay too large.

    A block method, because disconnected graphs repeat eigenvalues and Lanczos
    methods then miss some copies without saying so.
    """
    xp, size = backend.xp, matrix.shape[0]

    def times(block: Array) -> Array:
        parts = backend.map_blocks(lambda rows: matrix[rows, :] @ block, size, size // 4 + 1)
        return xp.concat([part for _, part in parts])

    # A fixed start: the converged subspace does not depend on it.
    basis = backend.from_host(np.random.default_rng(0).normal(size=(size, _subspace_size(k))))
    for _ in range(MAX_FILTER_ROUNDS):
        basis = backend.orthonormal_basis(basis)
        image = times(basis)
        values, rotation = backend.eigh(basis.T @ image)
        basis, image = basis @ rotation, image @ rotation
        residuals = backend.squared_norms((image - basis * values).T)
        if float(xp.max(residuals[-k:])) < RESIDUAL_TOLERANCE**2:
            return values, basis
        # Damp [-1, lowest Ritz value], mapped onto [-1, 1].
        radius = max((float(values[0]) + 1) / 2, 0.01)
        middle = radius - 1
        growth = np.arccosh(max((1 - middle) / radius, 1 + 1e-12))
        degree = int(np.clip(np.log(MAX_FILTER_GAIN) / growth, 2, FILTER_DEGREE))
        previous, basis = basis, (image - middle * basis) / radius
        for _ in range(degree - 1):
            previous, basis = basis, 2 * (times(basis) - middle * basis) / radius - previous
    return None


def randomized_eigenpairs(
    backend: Backend, times: Callable[[Array], Array], start: Array, iterations: int
) -> tuple[Array, Array]:
    """Estimate a scatter matrix's largest eigenpairs, ascending: the principal components.

    `times` multiplies columns by the matrix, which is never formed. This is randomized subspace
    iteration (Halko, Martinsson and Tropp, 2011), from the columns `start`.
    """
    basis = start
    for _ in range(iterations):
        basis = backend.orthonormal_basis(times(basis))
    values, rotation = backend.eigh(basis.T @ times(basis))
    return values, basis @ rotation
