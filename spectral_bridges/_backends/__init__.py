"""The dispatcher, and the only code that knows which array library is in use."""

from ._base import Backend
from ._dispatch import (
    HOST,
    in_float64,
    map_arrays,
    move,
    move_all,
    select_backend,
    to_host,
    using_kernels,
)
from ._eigen import EIGEN_SOLVERS, choose_eigen_solver, randomized_eigenpairs, top_eigenpairs

__all__ = [
    "EIGEN_SOLVERS",
    "HOST",
    "Backend",
    "choose_eigen_solver",
    "in_float64",
    "map_arrays",
    "move",
    "move_all",
    "randomized_eigenpairs",
    "select_backend",
    "to_host",
    "top_eigenpairs",
    "using_kernels",
]
