"""Each cluster's most typical rows."""

import numpy as np

from .._algorithms.distances import RESOLUTION
from .._algorithms.segments import by_label, first_entries, medians
from .._backends import Backend, move, move_all
from .._data import Block, Rows, Source
from .._typing import Array
from .encoder import row_pass
from .labelling import Labelling
from .model import Model
from .votes import MIN_DISTANCE, Cells

# A row's sparseness is its mean squared distance to this many cells; one may be tight by chance.
SURROUNDING_CELLS = 12
# Two rows are near-copies within this share of their cluster's usual sparseness.
NEAR_COPY = 0.5
# The rows that stand by to replace near-copies: for each cluster, and in all.
SPARE_ROWS, MAX_SPARE_ROWS = 256, 2**16
# Only this many of a cluster's first exemplars keep their near-copies away.
MAX_COMPARED = 64


def find_exemplars(model: Model, source: Source, n: int) -> Array:
    """Return (K, n) row numbers, best first and padded with -1.

    A typical row is central, sure of its cluster, and in no sparse place. A place that is denser
    than usual earns nothing, or near-copies would win.
    """
    source, count = model.encoder.framed(source), model.n_clusters
    backend, xp = source.backend, source.backend.xp
    visit = row_pass(_rate, model.cells, model.labelling, model.centroids())
    rated = visit(source) if isinstance(source, Rows) else move(source.map(visit), backend)
    labels, sparseness = xp.astype(rated[:, 0], xp.int64), rated[:, 1]
    usual = medians(backend, sparseness, labels + 1, count + 1)
    excess = backend.clip(sparseness / backend.gather(usual, labels + 1), 1.0)
    n_spare = 0 if n == 1 else max(min(SPARE_ROWS, MAX_SPARE_ROWS // count), min(n, SPARE_ROWS))
    best = _lowest(backend, rated[:, 2] * excess, labels, count, n + n_spare)
    if n_spare and bool(xp.any(best >= 0)):
        best = _distinct(move_all(model.cells, backend), source, best, NEAR_COPY * usual[1:], n)
    return backend.export(best[:, :n])


def _rate(
    cells: Cells, backend: Backend, block: Block, labelling: Labelling, centroids: Array
) -> Array:
    """Return each row's label, its sparseness, and how far from central or from sure it is."""
    xp, location = backend.xp, cells.locate(backend, block, SURROUNDING_CELLS)
    votes = cells.cast(backend, block, *location)
    labels = labelling.labels(backend, votes)
    # Cells of other clusters say nothing of this one.
    own = backend.gather(labelling.node_labels, location.near.ids) == labels[:, None]
    weights = backend.clip(backend.cast(own), backend.eps)
    sparseness = xp.sum(location.full(backend) * weights, axis=1) / xp.sum(weights, axis=1)
    remoteness = backend.distances_to(block.x, centroids, backend.clip(labels, 0))
    remoteness = (remoteness + MIN_DISTANCE) / labelling.confidence(backend, votes) ** 2
    return xp.stack([backend.cast(labels), sparseness, remoteness], axis=1)


def _lowest(backend: Backend, scores: Array, labels: Array, count: int, n: int) -> Array:
    """Return each label's `n` rows of lowest score. A repeated score waits: it may be a copy's."""
    xp, order = backend.xp, backend.xp.argsort(scores)
    scores = backend.gather(scores, order)
    is_repeat = (scores == xp.roll(scores, 1)) & (backend.arange(order.shape[0]) > 0)
    order = backend.gather(order, backend.order(xp.astype(is_repeat, xp.int64), 2))
    rows, is_real = first_entries(backend, *by_label(backend, labels + 1, count + 1, order), n)
    return xp.where(is_real, rows, -1)[1:, :]  # Noise comes first.


def _distinct(cells: Cells, source: Source, best: Array, reach: Array, n: int) -> Array:
    """Reorder each cluster's `best` rows: near-copies of better ones go last, and copies go."""
    backend, xp = source.backend, source.backend.xp
    numbers, flags = backend.to_host(best), np.zeros(source.n_rows, bool)
    flags[numbers[numbers >= 0]] = True
    rows = source.rows_where(flags)
    held = rows.per_row(lambda block: cells.projected(backend, block.x), rows.width)
    slots = backend.from_host(np.searchsorted(np.flatnonzero(flags), numbers))
    points = backend.gather(held, slots)
    rounding = (RESOLUTION * backend.eps) ** 2 * backend.squared_norms(points)
    # 0 for a row that is like no chosen one, 1 for a near-copy, and 2 for one that is of no use.
    grades, chosen = 2 * xp.astype(best < 0, xp.int64), []

    def graded(picks: Array) -> Array:
        is_usable = xp.take_along_axis(grades, picks, axis=1) < 2
        return xp.where(is_usable, xp.take_along_axis(best, picks, axis=1), -1)

    for _ in range(min(n, MAX_COMPARED)):
        pick = xp.argmin(grades, axis=1, keepdims=True)
        chosen.append(graded(pick))
        picked = backend.gather(held, xp.take_along_axis(slots, pick, axis=1))
        distances = backend.squared_norms(points - picked)
        is_near = xp.astype(distances < reach[:, None], xp.int64)
        grades = xp.where(distances <= rounding, 2, xp.maximum(grades, is_near))
    return xp.concat([*chosen, graded(xp.argsort(grades, axis=1))], axis=1)
