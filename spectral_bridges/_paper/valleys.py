"""Is there more than one cluster at all?

Eigengaps cannot say: touching clusters have no clear gap, and a uniform square has
some. So rows are counted along the graph's slowest directions, and tested for a valley.
"""

from .._algorithms.spectrum import Spectrum
from .._algorithms.valleys import deepest_dents
from .._backends import HOST, Backend, in_float64, move
from .._data import Rows
from .._typing import Array

ROWS = 16_384
DIRECTIONS = 6
BINS = 64
# Window widths in bins, for narrow and for broad valleys.
WINDOWS = (2, 4, 8, 16)
# The flanks that are tried lie at least so many bins apart.
MIN_STRIDE = 4
# Tails are cut off, or one stray row would squeeze the rest into a bin.
TAIL = 0.002
# A faster mode is noise, and in high dimensions any split of few rows looks two-peaked.
MAX_EIGENVALUE = 0.3
# Directions with less than this share of the centres' spread would only fit their noise.
RIDGE = 0.05


def deepest_valley(sample: Rows, centers: Array, spectrum: Spectrum, seed: int) -> float:
    """Return the depth of the deepest valley, in standard deviations of its count."""
    backend, xp = sample.backend, sample.backend.xp
    slow = in_float64(backend).xp.sum(in_float64(backend).cast(spectrum.values < MAX_EIGENVALUE))
    count = min(int(slow) - 1, DIRECTIONS)
    if count < 1:
        return 0.0
    modes = backend.cast(move(spectrum.vectors[:, : count + 1], backend))
    rows = sample.sample(ROWS, seed).loaded(_directions(backend, centers, modes))
    x, n = rows.data, rows.n_rows
    ordered = xp.sort(x, axis=0, stable=False)
    low, high = ordered[int(TAIL * n), :], ordered[n - 1 - int(TAIL * n), :]
    places = (x - low) / backend.clip(high - low, 1e-30) * BINS
    bins = xp.astype(backend.clip(places, 0.0, BINS - 1.0), xp.int64) + backend.arange(count) * BINS
    # Scaled to add up to the effective number of rows, so that counts have Poisson noise.
    weights = HOST.full((n,), 1) if rows.weights is None else rows.weights / rows.weights.max()
    weights = backend.cast(backend.from_host(weights * weights.sum() / (weights @ weights)))
    inside = backend.cast((places >= 0) & (places <= BINS)) * weights[:, None]
    counts = backend.segment_sum(xp.reshape(inside, (-1, 1)), xp.reshape(bins, (-1,)), count * BINS)
    counts = xp.concat([backend.full((count, 1), 0), xp.reshape(counts, (count, BINS))], axis=1)
    running = backend.running_sum(counts)
    return float(xp.max(xp.stack([_deepest(backend, running, width) for width in WINDOWS])))


def _directions(backend: Backend, centers: Array, modes: Array) -> Array:
    """Return, as columns, the directions that best predict each mode but the constant one.

    A plain correlation would lean towards the widest directions, where clusters overlap.
    """
    xp, small, constant = backend.xp, in_float64(backend), modes[:, :1]
    spread = (centers - (constant * constant).T @ centers) * constant
    spread = spread / backend.clip(xp.max(xp.abs(spread)), 1e-30)

    def solve(factor: Array, targets: Array) -> Array:
        gram, targets = (small.cast(move(x, small)) for x in (factor @ factor.T, targets))
        ridge = RIDGE * small.clip(small.xp.linalg.matrix_norm(gram), 1.0)
        gram = gram + ridge * small.cast(small.diagonal_mask(gram.shape[0]))
        return backend.cast(move(small.xp.linalg.solve(gram, targets), backend))

    # The same ridge regression, by whichever side is smaller.
    if spread.shape[0] < spread.shape[1]:
        return backend.unit_rows(solve(spread, modes[:, 1:]).T @ spread).T
    return backend.unit_rows(solve(spread.T, spread.T @ modes[:, 1:]).T).T


def _deepest(backend: Backend, running: Array, width: int) -> Array:
    """Test windows of `width` bins, against flanks that do not overlap them."""
    counts = running[:, width:] - running[:, :-width]
    return deepest_dents(
        backend, counts, range(width, (counts.shape[1] + 1) // 2, max(width, MIN_STRIDE))
    )
