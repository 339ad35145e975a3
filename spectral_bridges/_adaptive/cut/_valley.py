"""Is there more than one cluster at all?

Any graph can be cut. But every projection of a Gaussian, or of any convex uniform body, has a
log-concave density. So a dent in the rows along the bridge between two clusters is structure.
"""

import numpy as np

from ..._backends import sparse
from ..._typing import Array, HostArray
from ..bridges import Graph, usual_copies
from ..cells import Placed

# Bridges run from this many clusters to their closest, and to the middle of the data.
BRIDGES = 8
# Rows are counted around this many even steps along a bridge.
STEPS = 6
# In standard deviations; the deepest of so many chance valleys is about 3.
DECISIVE_DEPTH = 3.5


def has_valley(placed: Placed, graph: Graph, spacing: float, labels: HostArray) -> bool:
    """Tell whether rows thin out between some two of the cells' clusters."""
    backend, xp, x = (
        placed.sample.rows.backend,
        placed.sample.rows.backend.xp,
        placed.sample.rows.data,
    )
    links, sizes = sparse.contract(graph.links, labels), np.bincount(labels, graph.rows)
    starts, ends, weights = sparse.entries(links)
    closest = sparse.best_ends(starts, ends, weights * (starts != ends), len(sizes))[1]
    tried = np.argsort(-sizes, kind="stable")[
        np.arange(BRIDGES) * min(len(sizes), BRIDGES**2) // BRIDGES
    ]
    pairs = backend.from_host(np.c_[[tried, closest[tried]], [tried, np.full(BRIDGES, len(sizes))]])
    own = backend.gather(backend.from_host(labels), placed.own)
    copies = usual_copies(placed.sample, placed.rows)
    mass = backend.segment_sum(copies[:, None], own, len(sizes))
    totals = backend.segment_sum(x, own, len(sizes), copies)
    centroids = xp.concat([totals / mass, xp.sum(totals, axis=0, keepdims=True) / xp.sum(mass)])
    first, last = (backend.gather(centroids, pairs[end, :]) for end in range(2))
    # Measured against the spread, or the view would lean towards where clusters overlap.
    variances = xp.var(x, axis=0)
    metric = 1 / (variances + xp.mean(variances))
    spans = (last - first) * metric
    lengths = backend.clip(
        backend.row_products(spans, last - first), float(np.finfo(np.float32).tiny)
    )
    along = backend.scores(x, spans, -backend.row_products(first, spans))
    # A row pulls its cluster's mean, and so the bridge, towards itself; in wide data, far.
    offsets = x - backend.gather(centroids, own)
    pulls = (
        backend.row_products(offsets, offsets * metric) * copies / backend.gather(mass[:, 0], own)
    )[:, None]
    along += pulls * (
        backend.cast(own[:, None] == pairs[0, :]) - backend.cast(own[:, None] == pairs[1, :])
    )
    blur = spacing * backend.squared_norms(spans) / lengths / lengths
    return (
        _depth(backend.to_host(_window_sums(placed, along / lengths, blur, copies)))
        > DECISIVE_DEPTH
    )


def _window_sums(placed: Placed, along: Array, blur: Array, copies: Array) -> Array:
    """Return (2, steps, bridges): the rows in Gaussian windows, and the variance of that count."""
    backend, xp = placed.sample.rows.backend, placed.sample.rows.backend.xp
    steps = backend.cast(backend.arange(STEPS + 1))[:, None] / STEPS
    # No narrower than a grid's step.
    widths = 2 * backend.clip(blur, STEPS**-2 / 2)
    windows = xp.exp(-((along[:, None, :] - steps) ** 2) / widths)
    weighted = windows * copies[:, None, None]
    return xp.stack([xp.sum(weighted, axis=0), xp.sum(weighted * windows, axis=0)])


def _depth(sums: HostArray) -> float:
    """Compare each window's count with the geometric mean of two that flank it evenly."""
    counts, variances = sums.astype(np.float64) + 0.5
    depths = []
    for step in range(1, STEPS // 2 + 1):
        left, middle, right = slice(None, -2 * step), slice(step, -step), slice(2 * step, None)
        mean, noise = np.sqrt(counts[left] * counts[right]), variances / counts**2
        # The middle's variance is what it would be without a dent.
        error = np.sqrt(
            mean * variances[middle] / counts[middle]
            + mean**2 * (noise[left] + noise[right]) / 2**2
        )
        depths.append(np.max((mean - counts[middle]) / error))
    return float(max(depths))
