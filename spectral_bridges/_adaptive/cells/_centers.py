"""Placing the cells: as many as the data has room for, or as many as the caller asks."""

import math

import numpy as np

from ..._backends import Backend
from ..._data import Rows
from ..._progress import progress
from ..._settings import Settings
from ..._typing import Array
from ..local_scale import RESOLUTION, Texture
from ..sample import THINNING, Sample, runs_of
from ._search import Index, Neighbours


def find_centers(
    sample: Sample,
    neighbours: Neighbours | None,
    texture: Texture,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Array, Array, int]:
    """Return the centres, each row's cell and the iterations run."""
    rows, wanted, routes = sample.rows, settings.n_clusters or 1, texture.routes
    if settings.n_nodes is None and neighbours is not None:
        cells, count = _basins(rows.backend, neighbours, texture.gap, rng)
        if count >= wanted:
            return weighted_means(rows.backend, rows.data, cells, count, sample.mass), cells, 1
    seeds = _seeds(sample, min(settings.n_nodes or 2 * wanted, rows.n_rows), routes, rng)
    return _lloyd(sample, seeds, routes, settings)


def weighted_means(backend: Backend, x: Array, groups: Array, count: int, mass: Array) -> Array:
    totals = backend.segment_sum(mass[:, None], groups, count)
    return backend.segment_sum(x, groups, count, mass / backend.gather(totals[:, 0], groups))


def _basins(
    backend: Backend, near: Neighbours, gap: float, rng: np.random.Generator
) -> tuple[Array, int]:
    """Let each row follow whichever ranks highest, at random, of itself and its two nearest.

    So no cell spans a gap, and every separate group of three or more rows gets one.
    """
    xp, n = backend.xp, near.ids.shape[0]
    own, (distances, ids) = backend.arange(n), (x[:, : min(2, n - 1)] for x in near)
    # A stray would drag a centre away with it.
    close = distances <= gap * backend.gather(distances[:, -1], ids)
    choices = xp.concat([own[:, None], xp.where(close, ids, own[:, None])], axis=1)
    ranks = backend.gather(backend.from_host(rng.permutation(n)), choices)
    leaders = xp.take_along_axis(choices, xp.argmax(ranks, axis=1, keepdims=True), axis=1)[:, 0]
    # Ranks rise along a chain, so one of c rows has odds of 1 / c!.
    for _ in range(n.bit_length().bit_length()):
        leaders = backend.gather(leaders, leaders)
    sizes = backend.segment_sum(backend.full((n, 1), 1), leaders, n)[:, 0]
    leaders = xp.where(sizes == 1, backend.gather(leaders, choices[:, 1]), leaders)
    return _renumbered(backend, leaders, n)


def _renumbered(backend: Backend, labels: Array, below: int) -> tuple[Array, int]:
    order = backend.order(labels, below)
    ordered = backend.gather(labels, order)
    firsts, runs = runs_of(backend, ordered[1:] != ordered[:-1])
    return backend.gather(runs, backend.order(order, labels.shape[0])), firsts.shape[0]


def _seeds(sample: Sample, count: int, routes: int, rng: np.random.Generator) -> Array:
    """Draw rows by their squared distance from those drawn so far, half as many again each time."""
    rows, backend, xp = sample.rows, sample.rows.backend, sample.rows.backend.xp
    if count == rows.n_rows:
        return rows.data
    odds = sample.mass / backend.cast(backend.from_host(rng.exponential(size=rows.n_rows)))
    closest, chosen, found = backend.full((rows.n_rows,), math.inf), [], 0
    floor = RESOLUTION * backend.eps * backend.squared_norms(rows.data)
    with progress("seeding", count) as advance:
        while found < count:
            batch = min(max(found // 2, 1), count - found)
            urge = odds * xp.where(closest > floor, closest, 0.0) if found else odds
            chosen.append(rows.take(xp.argsort(-urge)[:batch]))
            distances = Index.of(backend, chosen[-1], routes).search(rows, 1).distances[:, 0]
            closest, found = xp.minimum(closest, distances), found + batch
            advance(batch)
    return xp.concat(chosen)


def _lloyd(
    sample: Sample, centers: Array, routes: int, settings: Settings
) -> tuple[Array, Array, int]:
    rows, backend, xp = sample.rows, sample.rows.backend, sample.rows.backend.xp
    # A median, which no far row inflates.
    radii = xp.sort(backend.squared_norms(rows.data - xp.mean(centers, axis=0)))
    enough = settings.tol * radii[rows.n_rows // 2] / rows.n_features
    rounds = -(-settings.max_iter // THINNING)  # Cells need to be small, not optimal.
    with progress("k-means", rounds) as advance:
        for n_iter in range(1, rounds + 1):  # noqa: B007
            cells = Index.of(backend, centers, routes).search(rows, 1).ids[:, 0]
            means = weighted_means(backend, rows.data, cells, centers.shape[0], sample.mass)
            taken = backend.segment_sum(sample.mass[:, None], cells, centers.shape[0]) > 0
            previous, centers = centers, xp.where(taken, means, centers)
            advance(1)
            if bool(xp.sum((centers - previous) ** 2) <= enough):
                break
    return centers, cells, n_iter


def nearest_rows(rows: Rows, k: int, routes: int) -> Neighbours | None:
    """Return each row's `k` nearest other rows; None if there is only one row."""
    backend, xp = rows.backend, rows.backend.xp
    if rows.n_rows == 1:
        return None
    found = Index.of(backend, rows.data, routes).search(rows, k + 1)
    # Rounding, or a route that misses it, can keep a row from being its own nearest.
    met = xp.astype(found.ids == backend.arange(rows.n_rows)[:, None], xp.int32)
    past = xp.cumulative_sum(met, axis=1)[:, :-1] > 0
    return Neighbours(*(xp.where(past, x[:, 1:], x[:, :-1]) for x in found))
