"""Voronoi cells: their centres, and the geometry that follows from them."""

import math
from dataclasses import dataclass

from .._algorithms.distances import squared_distances
from .._backends import Backend
from .._typing import Array

# Neighbours of a cell from which the dimension is estimated.
DIMENSION_NEIGHBOURS = 8
MAX_NEIGHBOUR_RATIO = 3.0


@dataclass(frozen=True)
class VoronoiCells:
    """Centres, with what a pass over the rows needs precomputed."""

    centers: Array
    # -|c|^2 / 2: the nearest centre has the highest score x.c + bias.
    bias: Array
    # 2 / D^2 for a bridge of length D; zero where there is no bridge.
    stretch: Array

    @classmethod
    def around(cls, backend: Backend, centers: Array) -> "VoronoiCells":
        xp, wide = backend.xp, backend.at_precision("float64")
        exact = wide.cast(centers)
        norms = wide.squared_norms(exact)
        lengths = squared_distances(wide, exact, norms, exact)
        lengths = xp.where(backend.diagonal_mask(centers.shape[0]), 0.0, (lengths + lengths.T) / 2)
        bridged = lengths > 2 / float(xp.finfo(backend.dtype).max) ** 0.5
        stretch = xp.where(bridged, 2 / xp.where(bridged, lengths, 1.0), 0.0)
        return cls(centers, backend.cast(-norms / 2), backend.cast(stretch))

    @property
    def count(self) -> int:
        return int(self.stretch.shape[0])

    def spacing(self, backend: Backend) -> Array:
        """Return each cell's squared distance to its nearest neighbour; zero if alone."""
        xp, tightest = backend.xp, backend.xp.max(self.stretch, axis=1)
        return xp.where(tightest > 0, 2 / xp.where(tightest > 0, tightest, 1.0), 0.0)

    def dimension(self, backend: Backend) -> float:
        """Estimate the data's dimension at the scale of the cells (Levina and Bickel, 2004)."""
        xp, k = backend.xp, min(DIMENSION_NEIGHBOURS, self.count - 1)
        if k < 2:
            return 1.0
        logs = xp.log(backend.clip(backend.top_k(self.stretch, k)[0], 1e-30))
        # Neighbours beyond a gap belong to other clusters, and say nothing of this one.
        near = logs > logs[:, :1] - 2 * math.log(MAX_NEIGHBOUR_RATIO)
        rim = xp.min(xp.where(near, logs, math.inf), axis=1, keepdims=True)
        inner = xp.sum(backend.cast(near)) - self.count
        growth = (
            float(xp.sum(xp.where(near, logs - rim, 0.0)) / inner) / 2 if bool(inner > 0) else 1.0
        )
        return max(1 / max(growth, 1 / self.centers.shape[1]), 1.0)
