"""The dispatcher, and the only code that knows which array library is in use."""

from ._base import Backend
from ._device import DeviceFaultError, check_progress
from ._dispatch import (
    HOST,
    in_float64,
    map_arrays,
    move,
    move_all,
    select_backend,
    to_host,
    untried_backend,
    using_kernels,
)
from ._eigen import EIGEN_SOLVERS, choose_eigen_solver, randomized_eigenpairs, top_eigenpairs
from ._lists import ceiling
from ._trust import find_faults

__all__ = [
    "EIGEN_SOLVERS",
    "HOST",
    "Backend",
    "DeviceFaultError",
    "ceiling",
    "check_progress",
    "choose_eigen_solver",
    "find_faults",
    "in_float64",
    "map_arrays",
    "move",
    "move_all",
    "randomized_eigenpairs",
    "select_backend",
    "to_host",
    "top_eigenpairs",
    "untried_backend",
    "using_kernels",
]
