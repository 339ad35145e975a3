"""Fitting a stream: a bounded sample of its rows, refitted when the model falls behind."""

from dataclasses import dataclass

import numpy as np

from .. import _methods
from .._adaptive.plan import rows_to_draw
from .._backends import HOST, to_host
from .._data import Reservoir, Rows, Source
from .._fitted.model import Model
from .._fitted.votes import own_cells
from .._paper import quantize as paper
from .._settings import Settings, new_seed
from .._typing import Array, HostArray
from ._earlier import EarlierModel
from ._edits import continued
from ._map import with_earlier_map
from ._sketch import sketch

# Refit once the stream has grown by this factor; all such refits cost about three of the last.
GROWTH = 1.5
# Or once this share of its weight has shifted between pieces, as when a new class begins.
MAX_DRIFT = 0.04
# With many clusters, a smaller shift can be a whole one: at most this share of a cluster.
MAX_DRIFT_A_CLUSTER = 0.4
# In those two, a region's gain counts only beyond this many standard errors. The second is
# stricter, since one region among many can set it off.
BROAD_ERRORS, LOCAL_ERRORS = 1, 3
# A cell is crowded once it has doubled, and grown this many times as much as most cells.
CROWDED = 1.5


@dataclass(frozen=True)
class Stream:
    reservoir: Reservoir
    # The weight that each cell has taken in since the last refit.
    arrivals: HostArray


def absorb(
    stream: Stream | None,
    model: Model | None,
    batch: Source,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Stream, Model]:
    """Take in a batch; the returned model holds the votes of its rows."""
    batch, capacity = _checked(batch, model, settings), _capacity(settings)
    reservoir = stream.reservoir if stream else Reservoir.empty(new_seed(rng))
    if model is None:
        return _refitted(reservoir.add(batch, capacity), None, batch, settings)
    if stream is None:
        reservoir = reservoir.add(sketch(model, batch.backend, capacity, rng), capacity)
    model = model.moved(batch.backend)
    votes = model.encoder.votes(batch)  # Also checks every row.
    arrivals = _weight_by_cell(model, batch, votes) + _arrived(stream, model)
    reservoir = reservoir.add(batch.trusted(), capacity)
    stream = Stream(reservoir, arrivals)
    if _is_behind(model, stream, settings):
        earlier = EarlierModel(model, _unchanged_cells(model, arrivals))
        return _refitted(reservoir, earlier, batch, settings)
    return stream, model.with_rows(votes=votes)


def _checked(batch: Source, model: Model | None, settings: Settings) -> Rows:
    if not isinstance(batch, Rows) or settings.precomputed:
        raise ValueError(
            "partial_fit takes batches of rows in memory; "
            "pass a Dask array, an array on disk or a precomputed kernel to `fit` instead."
        )
    if batch.too_wide or (model is not None and model.encoder.frame.reduction is not None):
        raise ValueError(
            f"partial_fit holds dense rows, and {batch.n_features} sparse columns are too many; "
            "pass all the rows to `fit`, or reduce them first with `TruncatedSVD`."
        )
    return batch


def _capacity(settings: Settings) -> int:
    if settings.dense:
        return paper.sample_size(paper.count_nodes(settings, 2**62))
    return rows_to_draw(settings)


def _refitted(
    reservoir: Reservoir, earlier: EarlierModel | None, batch: Rows, settings: Settings
) -> tuple[Stream, Model]:
    reservoir = reservoir.compacted(batch.backend, _capacity(settings))
    sample = reservoir.rows(batch.backend)
    previous = None if earlier is None else to_host(earlier.labels(sample))
    model = _methods.fit(sample, settings, np.random.default_rng(reservoir.seed), previous)
    if earlier is not None:
        # The rows are held in order, so those that the old model was fitted on come first.
        weights = np.asarray(sample.weights)
        is_old = np.cumsum(weights) - weights / 2 < _fitted_weight(earlier.model).sum()
        model = continued(model, earlier.model, sample, is_old, settings.n_clusters)
        model = with_earlier_map(batch.backend, model, earlier)
    stream = Stream(reservoir, np.zeros(model.cells.count))
    return stream, model.with_rows(votes=model.encoder.votes(batch))


def _fitted_weight(model: Model) -> HostArray:
    return to_host(model.rows.statistics.mass).astype(np.float64) * model.rows.weight_unit


def _arrived(stream: Stream | None, model: Model) -> HostArray:
    """Return each cell's weight since the last refit; cells that an edit added have none."""
    arrivals = stream.arrivals if stream else np.zeros(0)
    return np.pad(arrivals, (0, model.cells.count - len(arrivals)))


def _unchanged_cells(model: Model, arrivals: HostArray) -> HostArray:
    """Flag the cells that have not filled up with something new."""
    growth = arrivals / np.maximum(_fitted_weight(model), HOST.tiny)
    return np.asarray(growth <= max(1.0, CROWDED * np.median(growth)))


def _weight_by_cell(model: Model, batch: Rows, votes: Array) -> HostArray:
    backend, weights = batch.backend, batch.device_weights()
    ones = backend.full((batch.n_rows, 1), 1, backend.wide)
    sums = backend.segment_sum(ones, own_cells(backend, votes), model.cells.count, weights)
    return backend.to_host(sums)[:, 0].astype(np.float64) * batch.weight_unit


def _is_behind(model: Model, stream: Stream, settings: Settings) -> bool:
    mass = _fitted_weight(model)
    regions = to_host(model.clustering.graph.regions(model.backend))
    fitted, now = np.bincount(regions, mass), np.bincount(regions, mass + stream.arrivals)
    growth, row = now.sum() / fitted.sum(), now.sum() / stream.reservoir.n_seen

    def drift(standard_errors: float) -> float:
        # On the scale of its root, the error of a count is the same whatever its size.
        root = np.sqrt(fitted * abs(growth - 1)) + standard_errors * np.sqrt(row * growth) / 2
        return float(np.maximum(now - fitted - root**2, 0).sum() / now.sum())

    n_clusters = settings.n_clusters or model.n_clusters
    return bool(
        growth >= GROWTH
        or drift(BROAD_ERRORS) > MAX_DRIFT
        or drift(LOCAL_ERRORS) > MAX_DRIFT_A_CLUSTER / n_clusters
        or model.n_clusters != n_clusters
    )
