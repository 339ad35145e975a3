"""Priority sampling (Duffield, Lund and Thorup, 2007).

Row i gets the priority w_i / u_i, with u_i uniform, and the highest priorities
are kept. As u_i depends on the seed and on i alone, an array, its shards, its
chunks and a stream of its batches all give the same sample.
"""

import numpy as np

from .._typing import HostArray

# Priorities are drawn this many at a time, so that memory does not grow with n.
CHUNK = 2**17
# Rows that are this much lighter than is usual, and weigh this share in all, do not count.
WEIGHTLESS = 1e-5
# Up to this many very heavy rows set no standard of what is usual.
OUTSIZED = 2


def top_priorities(
    n_rows: int, weights: HostArray | None, size: int, seed: int, first_row: int = 0
) -> tuple[HostArray, HostArray]:
    """Return the positions, ascending, and the priorities of the best `size` + 1 rows."""
    bits = np.random.PCG64(seed)
    bits.advance(first_row)
    uniform = np.random.Generator(bits).random
    positions, priorities, level = [np.empty(0, np.int64)], [np.empty(0)], 0.0
    for start in range(0, n_rows, CHUNK):
        fresh = uniform(min(CHUNK, n_rows - start))
        np.reciprocal(np.subtract(1, fresh, out=fresh), out=fresh)
        if weights is not None:
            fresh *= weights[start : start + CHUNK]
        contenders = np.flatnonzero(fresh > level)
        positions.append(contenders + start)
        priorities.append(fresh[contenders])
        # Weeding out takes a pass over all the contenders, so it waits until they have doubled.
        if sum(map(len, positions)) > 2 * size or start + CHUNK >= n_rows:
            pooled = np.concatenate(priorities)
            level = threshold(pooled, size)
            kept = np.flatnonzero(pooled >= level)
            positions, priorities = [np.concatenate(positions)[kept]], [pooled[kept]]
    return positions[0], priorities[0]


def threshold(priorities: HostArray, size: int) -> float:
    """Return the priority that exactly `size` rows exceed; zero if there are no more."""
    if len(priorities) <= size:
        return 0.0
    return float(np.partition(priorities, -size - 1)[-size - 1])


def keep_above(
    positions: HostArray, priorities: HostArray, weights: HostArray | None, level: float
) -> tuple[HostArray, HostArray | None]:
    """Return the sampled positions, and weights under which their sums are unbiased."""
    positions = positions[priorities > level]
    return positions, None if weights is None else np.maximum(weights[positions], level)


def draw(
    n_rows: int, weights: HostArray | None, size: int, seed: int
) -> tuple[HostArray, HostArray | None]:
    """Sample at most `size` rows of positive weight."""
    positions, priorities = top_priorities(n_rows, weights, size, seed)
    return keep_above(positions, priorities, weights, threshold(priorities, size))


def weighty(weights: HostArray) -> HostArray:
    """Return the positions of the weights that are not negligible."""
    ordered = np.sort(weights)
    capped = np.minimum(ordered, ordered[-min(OUTSIZED + 1, len(ordered))])
    capped = capped / capped[-1]
    light = np.cumsum(capped) < WEIGHTLESS * capped.sum()
    light &= capped < WEIGHTLESS * (capped @ capped) / capped.sum()
    return np.flatnonzero(weights >= ordered[light.sum()])
