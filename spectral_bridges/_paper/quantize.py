"""Step 1: cut the data into cells."""

from dataclasses import dataclass

import numpy as np

from .._adaptive.local_scale import needs_float64
from .._data import Block, Frame, Rows, Source, fit_frame
from .._progress import progress
from .._settings import MAX_DENSE_NODES, Settings, new_seed
from .._typing import Array
from .cells import Cells, nearest_center, repeats_earlier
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
# Beyond this, automatic cells cost time and add no accuracy.
MAX_AUTO_NODES = 800
# Bridges need several cells in each cluster.
NODES_A_CLUSTER = 4
PROBE_ROWS = 1024
# Cells need distances of this many roundings for their bridges to mean anything.
MIN_ROUNDINGS = 100
MAX_BLURRED_SHARE = 0.05


@dataclass(frozen=True)
class Quantization:
    # The data in its frame, at the precision that the cells need.
    source: Source
    sample: Rows
    frame: Frame
    cells: Cells
    n_iter: int


def count_nodes(settings: Settings, n_rows: int, at_least: int = 1) -> int:
    """Let both the cells and the rows in each grow with n: as n^(3/4) and n^(1/4)."""
    if settings.n_nodes is not None:
        return min(settings.n_nodes, n_rows)
    by_rows = min(round(0.45 * n_rows**0.75), MAX_AUTO_NODES)
    by_clusters = NODES_A_CLUSTER * (settings.n_clusters or 2)
    return min(max(by_rows, at_least, by_clusters), n_rows, MAX_DENSE_NODES)


def quantize(
    source: Source,
    settings: Settings,
    count: int,
    rng: np.random.Generator,
    *,
    reduce: bool = False,
) -> Quantization:
    """Train `count` centres, again in float64 if float32 cannot resolve their cells."""
    sample = source.sample(sample_size(count), new_seed(rng))
    frame = source.agree(
        fit_frame(sample, settings.cosine, settings.kernel, new_seed(rng), reduce=reduce)
    )
    iterations = (count, settings.max_iter, settings.tol, rng)
    for backend in (source.backend, source.backend.at_precision("float64")):
        source, sample = source.framed(frame, backend), sample.framed(frame, backend)
        if settings.paper:
            trained = quantize_exactly(source, sample, *iterations)
        else:
            trained = quantize_sample(
                TrainingSet.of(sample, frame.origin.shape[0], rng), *iterations
            )
        blurred = is_blurred(sample, trained[0], new_seed(rng))
        (centers, n_iter), blurred = source.agree((trained, blurred))
        if not needs_float64(backend, blurred):
            break
    return Quantization(source, sample, frame, Cells.around(backend, centers), n_iter)


def is_blurred(sample: Rows, centers: Array, seed: int) -> bool:
    """Tell whether rounding blurs the distances from many rows to their centres."""
    backend, xp = sample.backend, sample.backend.xp
    x = sample.loaded_sample(PROBE_ROWS, seed).data
    # By differences, which do not cancel.
    distances = backend.squared_norms(
        x - backend.gather(centers, nearest_center(backend, x, centers))
    )
    rounding = backend.eps * backend.squared_norms(x)
    # A row on its centre, but for the rounding of a mean, is not blurred.
    on_center = distances <= MIN_ROUNDINGS * backend.eps * rounding
    blurred = backend.cast(~on_center & (distances < MIN_ROUNDINGS * rounding))
    return float(xp.mean(blurred)) > MAX_BLURRED_SHARE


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
