"""The small inputs on which a device is probed. Each is chosen to expose one kind of fault."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

# Enough entries that a GPU spreads them over many threads, so that races show.
LENGTH = 4096
N_LABELS, N_COLUMNS = 7, 64
# From 128 columns on, CuPy reduces rows by other kernels.
MANY_COLUMNS = 256


class Samples(NamedTuple):
    """Floats are in the device's widest type, unless their comment says otherwise."""

    # Two vectors of numbers from 1 to 2, full of ties. Many entries, within a vector and between
    # the two, differ only in their last digits, which a narrower type would lose.
    reals: Array
    other_reals: Array
    # The same for int64, with values far beyond 2²⁴ and 2³¹.
    keys: Array
    other_keys: Array
    # `keys` in order.
    sorted_keys: Array
    # A few labels, so that many entries write to one place; and a value for each label.
    labels: Array
    floors: Array
    flags: Array
    # A permutation of the entries.
    shuffle: Array
    # A square matrix without ties, in the type of the products with the data.
    matrix: Array
    # Its entries in fewer, longer rows.
    long_rows: Array
    # NaN, the infinities and some numbers.
    specials: Array
    # A Python float that is in `reals`, as its nearest neighbours are.
    pivot: float


def draw_samples(wide: str, precision: str) -> Samples:
    """Return the samples on the host, for a device whose widest float is `wide`."""
    rng = np.random.default_rng(0)
    last_digits = 8 * np.finfo(wide).eps
    coarse_reals = rng.choice(1 + rng.random(LENGTH // 8), LENGTH)
    coarse_keys = rng.choice(rng.integers(2**40, size=LENGTH // 8), LENGTH)
    reals, other_reals = coarse_reals + last_digits * rng.integers(3, size=(2, LENGTH))
    reals[:3] = coarse_reals[0] + last_digits * np.array([1, 0, 2])
    keys, other_keys = coarse_keys + rng.integers(3, size=(2, LENGTH))
    matrix = (rng.permutation(LENGTH) / 2999 - 0.7).astype(precision)
    return Samples(
        reals=reals.astype(wide),
        other_reals=other_reals.astype(wide),
        keys=keys,
        other_keys=other_keys,
        sorted_keys=np.sort(keys),
        labels=rng.integers(N_LABELS - 1, size=LENGTH),  # The last label stays empty.
        floors=rng.random(N_LABELS).astype(wide),
        flags=rng.random(LENGTH) < 0.5,
        shuffle=rng.permutation(LENGTH),
        matrix=matrix.reshape(-1, N_COLUMNS),
        long_rows=matrix.reshape(-1, MANY_COLUMNS),
        specials=np.array([np.nan, 1, np.inf, -np.inf, 0, 2], wide),
        pivot=float(reals.astype(wide)[0]),
    )
