"""Choosing the number of clusters from the spectra."""

from collections.abc import Sequence

from .._backends import Backend
from .._typing import Array
from .spectral import Spectrum, eigengaps


def score_counts(backend: Backend, spectra: Sequence[Spectrum], dimension: float) -> Array:
    """Score K = 1, 2, ...; the highest wins."""
    xp = backend.xp
    k = min(s.size for s in spectra)
    if k < 3:
        return backend.full((1,), 1)
    g = sum(eigengaps(backend, s.values[:k]) for s in spectra)
    return xp.where(backend.arange(k - 1) == 0, 0.0, g)
