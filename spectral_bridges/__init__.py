"""Spectral Bridges clustering for NumPy, PyTorch, CuPy and Dask arrays."""

from ._estimator import SpectralBridges
from ._functions import bridge_affinity, inertia_curve, propagate, quantize, spectral_cut

__version__ = "0.2.0"

__all__ = [
    "SpectralBridges",
    "bridge_affinity",
    "inertia_curve",
    "propagate",
    "quantize",
    "spectral_cut",
]
