"""Voronoi cells: their centres, and the geometry that follows from them."""

import math
from dataclasses import dataclass

from .._backends import Backend
from .._typing import Array

# `|x|^2 - 2 x.c + |c|^2` is noise below this many roundings of its terms.
RESOLUTION = 32
# Neighbours of a cell from which the dimension is estimated.
DIMENSION_NEIGHBOURS = 8
MAX_NEIGHBOUR_RATIO = 3.0


@dataclass(frozen=True)
class Cells:
    """Centres, with what a pass over the rows needs precomputed."""

    centers: Array
    # -|c|^2 / 2: the nearest centre has the highest score x.c + bias.
    bias: Array
    # 2 / D^2 for a bridge of length D; zero where there is no bridge.
    stretch: Array

    @classmethod
    def around(cls, backend: Backend, centers: Array) -> "Cells":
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


def squared_distances(backend: Backend, x: Array, norms: Array, centers: Array) -> Array:
    """Return all the squared distances, with those lost in rounding as exactly zero."""
    distances = backend.scores(x, -2 * centers, backend.squared_norms(centers))
    distances += norms[:, None]
    return resolved(backend, distances, norms[:, None])


def resolved(backend: Backend, distances: Array, norms: Array) -> Array:
    """Zero the squared distances that are only the rounding of rows with these norms."""
    return backend.xp.where(distances > RESOLUTION * backend.eps * norms, distances, 0.0)


def nearest_center(backend: Backend, x: Array, centers: Array) -> Array:
    return backend.nearest(x, centers, -backend.squared_norms(centers) / 2, 1)[1][:, 0]


def repeats_earlier(backend: Backend, points: Array) -> Array:
    """Flag the points that cannot be told from an earlier one."""
    order = backend.arange(points.shape[0])
    distances = squared_distances(backend, points, backend.squared_norms(points), points)
    return backend.xp.any((distances == 0) & (order[None, :] < order[:, None]), axis=1)
