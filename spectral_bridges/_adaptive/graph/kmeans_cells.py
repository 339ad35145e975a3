"""Cells by k-means, for a caller who says how many there should be."""

import math

from numpy.random import Generator

from ..._algorithms.distances import RESOLUTION
from ..._algorithms.kmeans import Assignment, lloyd
from ..._algorithms.search import Index, Retry
from ..._backends import Backend
from ..._progress import progress
from ..._settings import Settings
from ..._typing import Array
from ..sample.drawing import Sample
from .cells import RunCells

# Cells need to be small, not optimal, so k-means gets this share of `max_iter`.
ITERATION_SHARE = 0.25


def k_means_cells(
    sample: Sample, n_probes: int, settings: Settings, rng: Generator, retry: Retry | None = None
) -> RunCells:
    """Return one run of `settings.n_nodes` cells, or of one for each row if there are fewer."""
    backend, rows = sample.backend, sample.rows
    count = min(settings.n_nodes or rows.n_rows, rows.n_rows)
    iterations = math.ceil(ITERATION_SHARE * settings.max_iter)

    def by_index(backend: Backend, centers: Array) -> Assignment:
        index = Index.of(backend, centers, n_probes, retry=retry)
        return lambda b: index.nearest(backend, b.x, b.norms, 1).ids[:, 0], index.width(backend)

    weighted, seeds = rows.weighted_by(sample.mass), _seeds(sample, count, n_probes, rng)
    centers, n_iter = lloyd(
        weighted, seeds, iterations - 1, settings.tol, assigner=by_index, stage="k-means"
    )
    # Taking the means of these cells is the last iteration.
    return RunCells.of(sample, rows.per_row(*by_index(backend, centers))[:, None], n_iter + 1)


def _seeds(sample: Sample, count: int, n_probes: int, rng: Generator) -> Array:
    """Draw rows by their squared distance from those drawn so far, half as many again each time."""
    rows, backend, xp = sample.rows, sample.backend, sample.backend.xp
    if count == rows.n_rows:
        return rows.data
    odds = sample.mass / backend.cast(backend.from_host(rng.exponential(size=rows.n_rows)))
    closest, chosen, found = backend.full((rows.n_rows,), math.inf), [], 0
    floor = RESOLUTION * backend.eps * backend.squared_norms(rows.data)
    with progress("seeding", count) as advance:
        while found < count:
            batch = min(max(found // 2, 1), count - found)
            priority = odds * xp.where(closest > floor, closest, 0.0) if found else odds
            chosen.append(rows.take(backend.top_k(priority[None, :], batch)[1][0, :]))
            distances = Index.of(backend, chosen[-1], n_probes).search(rows, 1).distances[:, 0]
            closest, found = xp.minimum(closest, distances), found + batch
            advance(batch)
    return xp.concat(chosen)
