"""Fitting a stream: a bounded sample of its rows, refitted when the model falls behind."""

from dataclasses import dataclass

import numpy as np

from .. import _methods
from .._adaptive.plan import rows_to_draw
from .._backends import HOST, move, to_host
from .._data import Reservoir, Rows, Source
from .._fitted.earlier import EarlierModel
from .._fitted.model import Model
from .._fitted.votes import own_cells
from .._paper import quantize as paper
from .._settings import Settings, new_seed
from .._typing import Array, HostArray
from ._edits import with_earlier_edits
from ._map import with_earlier_map
from ._numbers import continued
from ._sketch import sketch

# Refit once the stream has grown by this factor; all such refits cost about three of the last.
GROWTH = 1.5
# Or once this share of its weight has shifted between pieces, as when a new class begins.
MAX_DRIFT = 0.04
# With many clusters, a smaller shift can be a whole one: at most this share of a cluster.
MAX_DRIFT_A_CLUSTER = 0.4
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
    capacity = (
        paper.sample_size(paper.count_nodes(settings, 2**62))
        if settings.dense
        else rows_to_draw(settings)
    )
    if stream is not None:
        reservoir = stream.reservoir
    else:
        reservoir = Reservoir.empty(new_seed(rng))
        if model is not None:
            reservoir = reservoir.add(sketch(model, batch.backend, capacity, rng), capacity)
    if model is not None:
        model = model.moved(batch.backend)
        votes = model.encoder.votes(batch)  # Also checks every row.
        arrivals = _weight_by_cell(model, batch, votes) + _arrived(stream, model)
        reservoir = reservoir.add(batch.trusted(), capacity)
        if not _is_behind(model, arrivals, settings):
            return Stream(reservoir, arrivals), model.with_rows(votes=votes)
        earlier: EarlierModel | None = EarlierModel(model, _unchanged_cells(model, arrivals))
    else:
        reservoir, earlier = reservoir.add(batch, capacity), None
    # The first piece holds the rows of the last refit: those that the old numbers are about.
    known = Rows(batch.backend, move(reservoir.pieces[0].rows, batch.backend), checked=True)
    reservoir = reservoir.compacted(batch.backend, capacity)
    sample = reservoir.rows(batch.backend)
    refitted = _methods.fit(sample, settings, np.random.default_rng(reservoir.seed), earlier)
    if earlier is not None:
        refitted = with_earlier_edits(sample, refitted, earlier, settings.n_clusters)
        refitted = continued(refitted, earlier.model, known, reservoir.seed)
        refitted = with_earlier_map(batch.backend, refitted, earlier)
    refitted = refitted.with_rows(votes=refitted.encoder.votes(batch))
    return Stream(reservoir, np.zeros(refitted.cells.count)), refitted


def _arrived(stream: Stream | None, model: Model) -> HostArray:
    """Return each cell's weight since the last refit; cells that an edit added have none."""
    arrivals = stream.arrivals if stream else np.zeros(0)
    return np.pad(arrivals, (0, model.cells.count - len(arrivals)))


def _unchanged_cells(model: Model, arrivals: HostArray) -> HostArray:
    """Flag the cells that have not filled up with something new."""
    growth = arrivals / np.maximum(
        to_host(model.rows.statistics.mass) * model.rows.weight_unit, HOST.tiny
    )
    return np.asarray(growth <= max(1.0, CROWDED * np.median(growth)))


def _weight_by_cell(model: Model, batch: Rows, votes: Array) -> HostArray:
    backend, weights = batch.backend, batch.device_weights()
    ones = backend.full((batch.n_rows, 1), 1, backend.wide)
    sums = backend.segment_sum(ones, own_cells(backend, votes), model.cells.count, weights)
    return backend.to_host(sums)[:, 0].astype(np.float64) * batch.weight_unit


def _is_behind(model: Model, arrivals: HostArray, settings: Settings) -> bool:
    mass = to_host(model.rows.statistics.mass) * model.rows.weight_unit
    regions = to_host(model.clustering.graph.regions(model.backend))
    fitted, now = np.bincount(regions, mass), np.bincount(regions, mass + arrivals)
    drift = np.abs(now / now.sum() - fitted / fitted.sum()).sum() / 2
    n_clusters = settings.n_clusters or model.n_clusters
    return bool(
        now.sum() >= GROWTH * fitted.sum()
        or drift > min(MAX_DRIFT, MAX_DRIFT_A_CLUSTER / n_clusters)
        or model.n_clusters != n_clusters
    )
