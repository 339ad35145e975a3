"""Step 1: cut the data into cells."""

from dataclasses import dataclass

import numpy as np

from .._progress import progress
from .._rows import Block, Rows, Source
from .._typing import Array
from .cells import nearest_center, repeats_earlier
from .components import principal_basis
from .kmeans import cell_sums, lloyd, seed_centers

# Rows a cell for training. A third of this loses clusters that touch.
TRAINING_ROWS = 120
# Fewer rows than this would save no time worth having.
MIN_TRAINING_ROWS = 8192
# Rows a cell for seeding, which only has to spread the centres.
SEEDING_ROWS = 10
# Only the last iteration needs all those rows. Before it: (rows a cell, share of max_iter).
SCHEDULE = ((20, 0.2), (40, 0.2))
# Wider data is trained in its leading principal components.
MAX_TRAINING_FEATURES = 128


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def sample_size(count: int) -> int:
    return max(TRAINING_ROWS * count, MIN_TRAINING_ROWS)


def quantize_exactly(
    source: Source, sample: Rows, count: int, max_iter: int, tol: float, rng: np.random.Generator
) -> tuple[Array, int]:
    """Run k-means++ and Lloyd's iterations on all the rows, as the paper does."""
    # Seeding takes one pass a centre, which only data at hand can afford.
    at_hand = source if isinstance(source, Rows) else sample
    seeds = source.agree(seed_centers(at_hand, count, rng, batched=False))
    return lloyd(source, seeds, max_iter, tol)


@dataclass(frozen=True)
class TrainingSet:
    """A sample, and its rows in few enough dimensions for cheap iterations."""

    sample: Rows
    basis: Array | None
    reduced: Rows

    @classmethod
    def of(cls, sample: Rows, width: int, rng: np.random.Generator) -> "TrainingSet":
        wide = width > MAX_TRAINING_FEATURES
        basis = principal_basis(sample, new_seed(rng), rng) if wide else None
        return cls(sample, basis, sample.loaded(basis))

    def reduce(self, points: Array) -> Array:
        return points if self.basis is None else points @ self.basis


def train_centers(
    rows: Rows, seeds: Array, max_iter: int, tol: float, rng: np.random.Generator
) -> tuple[Array, int]:
    """Run Lloyd's iterations on growing parts of the training rows."""
    centers, n_iter = seeds, 0
    with progress("k-means", len(SCHEDULE)) as advance:
        for rows_a_cell, share in SCHEDULE:
            part = rows.loaded_sample(rows_a_cell * seeds.shape[0], new_seed(rng))
            centers, done = lloyd(part, centers, round(max_iter * share), tol)
            n_iter += done
            advance(1)
    return centers, n_iter


def seeding_rows(rows: Rows, count: int, rng: np.random.Generator) -> Rows:
    return rows.loaded_sample(SEEDING_ROWS * count, new_seed(rng))


def quantize_sample(
    training: TrainingSet, count: int, max_iter: int, tol: float, rng: np.random.Generator
) -> tuple[Array, int]:
    """Train up to `count` centres on a sample, and return them in the full space."""
    backend, reduced = training.sample.backend, training.reduced
    seeds = seed_centers(seeding_rows(reduced, count, rng), count, rng, batched=True)
    if seeds.shape[0] < count:  # Repeated rows crowded the others out of the few.
        seeds = seed_centers(reduced, count, rng, batched=True)
    centers, n_iter = train_centers(reduced, seeds, max_iter - 1, tol, rng)

    def last_iteration(block: Block) -> tuple[tuple[Array, Array], tuple[()]]:
        cells = nearest_center(backend, reduced.data[block.rows, ...], centers)
        return cell_sums(backend, block, cells, centers.shape[0]), ()

    (totals, mass), _ = training.sample.sweep(last_iteration, centers.shape[0])
    occupied = mass[:, 0] > 0
    means = backend.cast(totals[occupied] / mass[occupied])
    return means[~repeats_earlier(backend, means)], n_iter + 1
