"""Greedy k-means++ seeding (Arthur and Vassilvitskii, 2007)."""

import math

import numpy as np

from .._data import Block, Rows
from .._progress import progress
from .._typing import Array
from .distances import resolved

# Two candidates that only cover each other tie exactly; rounding must not pick the winner.
HANDICAP = 1e-10


def seed_centers(rows: Rows, count: int, rng: np.random.Generator) -> Array:
    """Pick up to `count` distinct rows, each the best of a few drawn by squared distance."""
    backend, xp, n = rows.backend, rows.backend.xp, rows.n_rows
    weights = rows.device_weights()
    weights = backend.full((n,), 1) if weights is None else weights
    weights = backend.cast(weights, backend.wide)
    trials = 2 + int(math.log(count))
    handicap = 1 + HANDICAP * backend.cast(backend.arange(trials), backend.wide)

    def draw(mass: Array, size: int) -> Array:
        running = backend.running_sum(mass)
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
    rows = rows.trusted()
    chosen = [rows.take(draw(weights, 1))]
    closest = distances_to(chosen[0], backend.full((n,), math.inf))[0, :]
    with progress("seeding", count) as advance:
        advance(1)
        while len(chosen) < count:
            closest = resolved(backend, closest, norms)
            positions = draw(weights * backend.cast(closest, backend.wide), trials)
            candidates = rows.take(positions)
            distances = distances_to(candidates, closest)
            best = xp.argmin(distances @ backend.cast(weights) * handicap, keepdims=True)
            # The round's one read: does every row already have a centre on it?
            if not bool(backend.gather(closest, backend.gather(positions, best))[0] > 0):
                break
            closest = backend.gather(distances, best)[0, :]
            chosen.append(backend.gather(candidates, best))
            advance(1)
    return xp.concat(chosen)
