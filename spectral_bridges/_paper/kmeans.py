"""The k-means of Algorithm 1, with most of its work done on less data.

Seeds and early iterations only have to bring the centres near their places. So they see a sample,
in its leading principal components. The last iterations see all the rows, in full.
"""

import math

import numpy as np

from .._algorithms.kmeans import Assignment, lloyd, to_nearest
from .._algorithms.pca import principal_components
from .._algorithms.seeding import seed_centers, seed_further
from .._backends import Backend, move
from .._data import Rows, Source
from .._settings import Settings, new_seed
from .._typing import Array

# k-means++ makes one pass for each centre, so it gets few rows: for each centre, and at least.
SEEDING_ROWS_A_CELL, MIN_SEEDING_ROWS = 16, 4096
# With more features than this, the sample is projected on this many components.
MAX_FEATURES, COMPONENTS = 96, 64
# The share of `max_iter` that runs on all the rows.
FULL_SHARE = 0.1


def train_on_all_rows(
    source: Source, sample: Rows, settings: Settings, rng: np.random.Generator
) -> tuple[Array, int]:
    """Return up to `settings.n_nodes` centres of `source`, and the iterations run in all."""
    backend, count, tol = sample.backend, settings.n_nodes or 1, settings.tol
    n_seeding = max(SEEDING_ROWS_A_CELL * count, MIN_SEEDING_ROWS)
    axes = None
    if source.n_rows > n_seeding and sample.take(backend.arange(1)).shape[1] > MAX_FEATURES:
        axes = backend.cast(move(principal_components(sample, COMPONENTS).axes, backend))
    training = sample.loaded(axes)
    few = (
        training
        if training.n_rows <= n_seeding
        else training.loaded_sample(n_seeding, new_seed(rng))
    )
    seeds = seed_centers(few, count, rng)
    if seeds.shape[0] < count:  # Rows repeat so often that the few for seeding were not enough.
        axes, training = None, sample.loaded()
        rows = source if isinstance(source, Rows) else training
        seeds = seed_centers(training.loaded_sample(n_seeding, new_seed(rng)), count, rng)
        seeds = seed_further(rows, seeds, count, n_seeding, rng)

    is_whole = axes is None and training.n_rows == source.n_rows
    n_full = 0 if is_whole else math.ceil(FULL_SHARE * settings.max_iter)
    centers, n_early = lloyd(training, seeds, settings.max_iter - n_full, tol, stage="k-means")
    if axes is not None:
        centers = _unprojected(sample, training, centers, axes)
    centers, n_early = source.agree((centers, n_early))
    if is_whole:
        return centers, n_early
    centers, n_late = lloyd(source, centers, n_full, tol, stage="k-means on all rows")
    return centers, n_early + n_late


def _unprojected(sample: Rows, projected: Rows, centers: Array, axes: Array) -> Array:
    """Return the full means of the cells that `centers` make among the `projected` rows."""
    cells = projected.per_row(*to_nearest(sample.backend, centers))

    def as_assigned(_backend: Backend, _centers: Array) -> Assignment:
        return lambda block: cells[block.rows], 1

    return lloyd(sample, centers @ axes.T, 1, assigner=as_assigned)[0]
