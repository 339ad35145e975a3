"""Spectral Bridges clustering for NumPy, PyTorch, CuPy and Dask arrays."""

from ._duplicates import near_duplicates
from ._estimator import SpectralBridges
from ._functions import bridge_affinity, inertia_curve, propagate, quantize, spectral_cut
from ._keywords import keywords

__version__ = "0.4.0"

__all__ = [
    "SpectralBridges",
    "bridge_affinity",
    "inertia_curve",
    "keywords",
    "near_duplicates",
    "propagate",
    "quantize",
    "spectral_cut",
]
