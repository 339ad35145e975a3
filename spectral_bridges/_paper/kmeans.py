"""Greedy k-means++ seeding and Lloyd's iterations."""

import math
from functools import partial

import numpy as np

from .._backends import Backend, move
from .._data import Block, Rows, Scan, Source
from .._progress import progress
from .._typing import Array
from .cells import nearest_center, repeats_earlier, resolved

# A batched round adds this share of the centres so far. Larger batches waste
# centres, because those of one round cannot repel one another.
SEEDING_GROWTH = 1 / 4
# Bounds the rows x candidates array of a round.
MAX_SEEDING_BATCH = 64
BATCHED_TRIALS = 2
# Two candidates that only cover each other tie exactly; rounding must not pick the winner.
TIE_BREAK = 1e-10


def seed_centers(rows: Rows, count: int, rng: np.random.Generator, *, batched: bool) -> Array:
    """Pick up to `count` distinct rows, each the best of a few drawn by squared distance."""
    backend, xp, n = rows.backend, rows.backend.xp, rows.n_rows
    weights = rows.device_weights()
    weights = backend.full((n,), 1) if weights is None else weights
    weights = backend.cast(weights, backend.wide)
    trials = BATCHED_TRIALS if batched else 2 + int(np.log(count))
    handicap = backend.from_host(1 + TIE_BREAK * np.arange(trials))

    def draw(mass: Array, size: int) -> Array:
        running = xp.cumulative_sum(mass)
        targets = backend.from_host(1 - rng.random(size)) * running[-1:]
        return backend.clip(xp.searchsorted(running, targets), high=n - 1)

    def distances_to(points: Array, closest: Array) -> Array:
        """Return (points, rows): each row's distance to a centre, were that point added."""
        doubled, lengths = -2 * points, backend.squared_norms(points)[:, None]

        # The points are few, so the rows go along the fast axis.
        def visit(block: Block) -> Array:
            distances = backend.scores(doubled, block.x, block.norms)
            distances += lengths
            return xp.minimum(distances, closest[block.rows]).T

        return rows.per_row(visit, points.shape[0]).T

    norms = rows.per_row(lambda block: block.norms, 1)
    rows, found = rows.trusted(), 1
    chosen = [rows.take(draw(weights, 1))]
    closest = distances_to(chosen[0], backend.full((n,), math.inf))[0, :]
    with progress("seeding", count) as advance:
        advance(1)
        while found < count:
            batch = int(found * SEEDING_GROWTH) if batched else 1
            batch = max(min(batch, MAX_SEEDING_BATCH, count - found), 1)
            closest = resolved(backend, closest, norms)
            positions = draw(weights * backend.cast(closest, backend.wide), batch * trials)
            candidates = rows.take(positions)
            distances = distances_to(candidates, closest)
            costs = xp.reshape(distances @ backend.cast(weights), (batch, trials))
            best = xp.argmin(costs * handicap, axis=1) + backend.arange(batch) * trials
            winners = backend.gather(candidates, best)
            fresh = backend.gather(closest, backend.gather(positions, best)) > 0
            winners = winners[fresh & ~repeats_earlier(backend, winners)]  # The round's one read.
            if winners.shape[0] == 0:  # Every row already has a centre on it.
                break
            closest = xp.min(backend.gather(distances, best), axis=0)
            chosen.append(winners)
            found += winners.shape[0]
            advance(winners.shape[0])
    return xp.concat(chosen)


def cell_sums(backend: Backend, block: Block, cells: Array, count: int) -> tuple[Array, Array]:
    """Return the weighted sum of each cell's rows, and its weight as a column."""
    ones = backend.full((block.x.shape[0], 1), 1)
    return (
        backend.segment_sum(block.x, cells, count, block.weights),
        backend.segment_sum(ones, cells, count, block.weights),
    )


def lloyd(
    source: Source, centers: Array, max_iter: int, tol: float, stage: str | None = "k-means"
) -> tuple[Array, int]:
    """Move centres to their cells' means; return them and the iterations run.

    As in scikit-learn, it stops once the squared moves add up to at most `tol`
    times the mean variance of a feature.
    """
    backend, xp, n_iter = source.backend, source.backend.xp, 0
    with progress(stage, max_iter) as advance:
        while n_iter < max_iter:
            totals, mass = source.scan(partial(_assign_and_sum, centers)).sums
            means = backend.cast(totals / xp.where(mass > 0, mass, 1.0))
            previous, centers = centers, xp.where(mass > 0, means, centers)
            source, n_iter = source.trusted(), n_iter + 1
            advance(1)
            offsets = centers - xp.sum(totals, axis=0) / xp.sum(mass)
            variance = xp.mean(xp.sum(mass * offsets * offsets, axis=0)) / xp.sum(mass)
            if bool(xp.sum((centers - previous) ** 2) <= tol * variance):
                break
    return centers, n_iter


def _assign_and_sum(centers: Array, part: Rows) -> Scan:
    backend, count = part.backend, centers.shape[0]
    centers = move(centers, backend)

    def visit(block: Block) -> tuple[tuple[Array, Array], tuple[()]]:
        return cell_sums(backend, block, nearest_center(backend, block.x, centers), count), ()

    return Scan(part.sweep(visit, count)[0])
