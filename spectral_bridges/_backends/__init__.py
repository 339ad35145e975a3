"""The dispatcher, and the only code that knows which array library is in use."""

from . import _sparse as sparse
from ._base import Backend
from ._dispatch import HOST, in_float64, move, move_all, select_backend, to_host, using_kernels
from ._eigen import EIGEN_SOLVERS, choose_eigen_solver, top_eigenpairs

__all__ = [
    "EIGEN_SOLVERS",
    "HOST",
    "Backend",
    "choose_eigen_solver",
    "in_float64",
    "move",
    "move_all",
    "select_backend",
    "sparse",
    "to_host",
    "top_eigenpairs",
    "using_kernels",
]
