"""Is there more than one cluster at all?

Eigengaps cannot say: touching clusters have no clear gap, and a uniform square has
some. But every projection of a Gaussian, or of any convex uniform body, has a
log-concave density. A dent in one, along the graph's slowest directions, is structure.
"""

import numpy as np

from .._backends import Backend, move
from .._rows import Rows
from .._typing import Array
from .spectral import Spectrum

ROWS = 16_384
DIRECTIONS = 6
BINS = 64
# Window widths in bins, for narrow and for broad valleys.
WINDOWS = (2, 4, 8, 16)
# Tails are cut off, or one stray row would squeeze the rest into a bin.
TAIL = 0.002
# A faster mode is noise, and in high dimensions any split of few rows looks two-peaked.
MAX_EIGENVALUE = 0.3


def deepest_valley(sample: Rows, centers: Array, spectrum: Spectrum, seed: int) -> float:
    """Return the depth of the deepest valley, in standard deviations of its count."""
    backend, xp = sample.backend, sample.backend.xp
    slow = backend.graph.xp.sum(backend.graph.cast(spectrum.values < MAX_EIGENVALUE))
    count = min(int(slow) - 1, DIRECTIONS)
    if count < 1:
        return 0.0
    # Orthogonal to the constant mode, so the origin drops out.
    modes = backend.cast(
        move(spectrum.vectors[:, 1 : count + 1] * spectrum.vectors[:, :1], backend)
    )
    rows = sample.sample(ROWS, seed).loaded(backend.unit_rows(modes.T @ centers).T)
    x, n = rows.data, rows.n_rows
    ordered = xp.sort(x, axis=0, stable=False)
    low, high = ordered[int(TAIL * n), :], ordered[n - 1 - int(TAIL * n), :]
    places = (x - low) / backend.clip(high - low, 1e-30) * BINS
    bins = xp.astype(backend.clip(places, 0.0, BINS - 1.0), xp.int64) + backend.arange(count) * BINS
    # Scaled to add up to the effective number of rows, so that counts have Poisson noise.
    weights = np.ones(n) if rows.weights is None else rows.weights / rows.weights.max()
    weights = backend.cast(backend.from_host(weights * weights.sum() / (weights @ weights)))
    inside = backend.cast((places >= 0) & (places <= BINS)) * weights[:, None]
    counts = backend.segment_sum(xp.reshape(inside, (-1, 1)), xp.reshape(bins, (-1,)), count * BINS)
    running = xp.cumulative_sum(xp.reshape(counts, (count, BINS)), axis=1, include_initial=True)
    return float(xp.max(xp.stack([_deepest(backend, running, width) for width in WINDOWS])))


def _deepest(backend: Backend, running: Array, width: int) -> Array:
    """Compare each window's count with the geometric mean of two that flank it evenly."""
    xp = backend.xp
    # The root of a Poisson count has a standard deviation of 1/2, whatever its mean.
    roots = xp.sqrt(backend.clip(running[:, width:] - running[:, :-width], 0.0) + 0.375)
    depths = [
        xp.max(xp.sqrt(roots[:, : -2 * step] * roots[:, 2 * step :]) - roots[:, step:-step])
        for step in range(width, (roots.shape[1] + 1) // 2, max(width, 4))
    ]
    return xp.max(xp.stack(depths)) / (0.5 * 1.5**0.5)
