"""Squared distances from products, and what rounding leaves of them."""

from .._backends import Backend
from .._typing import Array

# `|x|^2 - 2 x.c + |c|^2` is noise below this many roundings of its terms.
RESOLUTION = 32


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
