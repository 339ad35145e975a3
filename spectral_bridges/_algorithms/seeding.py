"""Greedy k-means++ seeding (Arthur and Vassilvitskii, 2007)."""

import math

import numpy as np

from .._data import Block, Rows
from .._progress import progress
from .._typing import Array
from .distances import RESOLUTION, nearest_center, resolved

# Two candidates that only cover each other tie exactly; rounding must not pick the winner.
HANDICAP = 1e-10
# The rounds between two checks that some row still lacks a centre. Each check stalls a device.
ROUNDS_A_CHECK = 64


def seed_centers(rows: Rows, count: int, rng: np.random.Generator) -> Array:
    """Pick up to `count` distinct rows, each the best of a few drawn by squared distance.

    The `rows` must be held, as `Rows.loaded` gives them.
    """
    backend, xp, x = rows.backend, rows.backend.xp, rows.data
    norms, weights = backend.squared_norms(x)[:, None], rows.device_weights()
    ones = xp.ones_like(norms)
    weights = ones[:, 0] if weights is None else weights
    # One product of these gives weighted squared distances, less what may be only rounding.
    as_center = xp.concat([-2 * x, ones, norms], axis=1)
    as_row = xp.concat([x, (1 - RESOLUTION * backend.eps) * norms, ones], axis=1)
    as_row = backend.transposed(as_row * weights[:, None])

    trials = 2 + int(math.log(count))
    handicap = 1 + HANDICAP * backend.cast(backend.arange(trials), backend.wide)
    first = backend.from_host(1 - rng.random(1))
    shares = backend.from_host(1 - rng.random((count - 1, trials)))

    def draw(mass: Array, shares: Array) -> tuple[Array, Array]:
        """Return rows, and how much of the `mass` lies before each: zero only if there is none."""
        running = backend.running_sum(backend.cast(mass, backend.wide))
        targets = shares * running[-1]
        return xp.searchsorted(running[:-1], targets), targets

    chosen, targets = draw(weights, first)
    closest = backend.clip(backend.gather(as_center, chosen) @ as_row, 0.0)[0, :]
    rounds = []
    with progress("seeding", count) as advance:
        advance(1)
        for step in range(count - 1):
            candidates, targets = draw(closest, shares[step, :])
            distances = xp.minimum(backend.gather(as_center, candidates) @ as_row, closest)
            best = xp.argmin(xp.sum(distances, axis=1) * handicap, keepdims=True)
            closest = backend.clip(backend.gather(distances, best)[0, :], 0.0)
            rounds.append((candidates, best, targets))
            advance(1)
            if len(rounds) % ROUNDS_A_CHECK == 0 and not bool(targets[0] > 0):
                break
    if rounds:
        candidates, best, targets = (xp.stack(column) for column in zip(*rounds, strict=True))
        winners = xp.take_along_axis(candidates, best, axis=1)[:, 0]
        chosen = xp.concat([chosen, backend.gather(winners, backend.positions(targets[:, 0] > 0))])
    return backend.gather(x, chosen)


def seed_further(
    rows: Rows, seeds: Array, count: int, n_held: int, rng: np.random.Generator
) -> Array:
    """Add seeds up to `count`, from the `rows` that no seed lies on; `n_held` of them at a time."""
    backend, xp = rows.backend, rows.backend.xp

    def is_uncovered(block: Block) -> Array:
        distances = backend.distances_to(block.x, seeds, nearest_center(backend, block.x, seeds))
        distances = resolved(backend, distances, block.norms)
        return (distances if block.weights is None else distances * block.weights) > 0

    while seeds.shape[0] < count:
        uncovered = backend.positions(rows.per_row(is_uncovered, seeds.shape[0], lean=True))
        if uncovered.shape[0] == 0:
            break
        held = rows.at(backend.gather(uncovered, backend.spaced(n_held, uncovered.shape[0])))
        seeds = xp.concat([seeds, seed_centers(held.loaded(), count - seeds.shape[0], rng)])
    return seeds
