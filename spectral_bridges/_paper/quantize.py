"""Step 1: cut the data into cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._algorithms.distances import nearest_center
from .._data import Frame, Rows, Source, fit_frame, needs_float64
from .._settings import MAX_DENSE_NODES, Settings, new_seed
from .._typing import Array
from .cells import VoronoiCells

# Rows a cell for training. A third of this loses clusters that touch.
TRAINING_ROWS = 120
# Fewer rows than this would save no time worth having.
MIN_TRAINING_ROWS = 16_384
# Beyond this, automatic cells cost time and add no accuracy.
MAX_AUTO_NODES = 800
# Bridges need several cells in each cluster.
NODES_A_CLUSTER = 4
PROBE_ROWS = 1024
# Cells need distances of this many roundings for their bridges to mean anything.
MIN_ROUNDINGS = 100
MAX_BLURRED_SHARE = 0.05

# Places `settings.n_nodes` centres, given the data and a sample; also returns the iterations run.
Trainer = Callable[[Source, Rows, Settings, np.random.Generator], tuple[Array, int]]


@dataclass(frozen=True)
class Quantization:
    # The data in its frame, at the precision that the cells need.
    source: Source
    sample: Rows
    frame: Frame
    cells: VoronoiCells
    n_iter: int


def count_nodes(settings: Settings, n_rows: int) -> int:
    """Let both the cells and the rows in each grow with n: as n^(3/4) and n^(1/4)."""
    if settings.n_nodes is not None:
        return min(settings.n_nodes, n_rows)
    by_rows = min(round(0.45 * n_rows**0.75), MAX_AUTO_NODES)
    by_clusters = NODES_A_CLUSTER * max(settings.n_clusters or 2, settings.lowest)
    return min(max(by_rows, by_clusters), n_rows, MAX_DENSE_NODES)


def quantize(
    source: Source,
    settings: Settings,
    count: int,
    rng: np.random.Generator,
    train: Trainer,
    *,
    reduce: bool = False,
) -> Quantization:
    """Train `count` centres, again in float64 if float32 cannot resolve their cells."""
    sample = source.sample(sample_size(count), new_seed(rng))
    frame = source.agree(
        fit_frame(sample, settings.cosine, settings.kernel, new_seed(rng), reduce=reduce)
    )
    for backend in (source.backend, source.backend.at_precision("float64")):
        source, sample = source.framed(frame, backend), sample.framed(frame, backend)
        trained = train(source, sample, replace(settings, n_nodes=count), rng)
        blurred = is_blurred(sample, trained[0], new_seed(rng))
        (centers, n_iter), blurred = source.agree((trained, blurred))
        if not needs_float64(backend, blurred):
            break
    return Quantization(source, sample, frame, VoronoiCells.around(backend, centers), n_iter)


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
