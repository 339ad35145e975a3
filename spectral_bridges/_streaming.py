"""Fitting a stream: a bounded sample of its rows, refitted when the model falls behind."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from . import _pipeline
from ._backends import Backend, move, move_all, to_host
from ._model import Model
from ._rows import Reservoir, Rows, Source
from ._stages.propagate import block_votes, own_cells
from ._stages.quantize import new_seed, sample_size
from ._stages.settings import Settings
from ._typing import Array, HostArray

# Refit once the stream has grown by this factor; all such refits cost about three of the last.
GROWTH = 1.5
# Or once this share of its weight has shifted between cells, as when a new class begins.
MAX_DRIFT = 0.04
# With many clusters, a smaller shift can be a whole one: at most this share of a cluster.
MAX_DRIFT_A_CLUSTER = 0.4
# A fitted model stands in for its rows by points on this many bridges of each cell.
SKETCH_BRIDGES = 8
# Rows on which old and new clusters are matched.
MATCHING_ROWS = 8192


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
            "pass a Dask array or a precomputed kernel to `fit` instead."
        )
    capacity = sample_size(settings.count_nodes(2**62))
    if stream is not None:
        reservoir = stream.reservoir
    else:
        reservoir = Reservoir.empty(new_seed(rng))
        if model is not None:
            reservoir = reservoir.add(_sketch(model, batch.backend), capacity)
    if model is not None:
        model = _moved(model, batch.backend)
        votes = _votes(model, batch)  # Also checks every row.
        arrivals = _weight_by_cell(model, batch, votes) + (stream.arrivals if stream else 0)
        reservoir = reservoir.add(batch.trusted(), capacity)
        if not _is_behind(model, arrivals, settings):
            return Stream(reservoir, arrivals), replace(model, votes=votes)
    else:
        reservoir = reservoir.add(batch, capacity)
    # The first piece holds the rows of the last refit: those that the old numbers are about.
    known = Rows(batch.backend, move(reservoir.pieces[0].rows, batch.backend), checked=True)
    reservoir = reservoir.compacted(batch.backend, capacity)
    refitted = _pipeline.fit(
        reservoir.rows(batch.backend), settings, np.random.default_rng(reservoir.seed)
    )
    if model is not None:
        refitted = _renumbered(refitted, model, known.sample(MATCHING_ROWS, reservoir.seed))
    refitted = replace(refitted, votes=_votes(refitted, batch))
    return Stream(reservoir, np.zeros(refitted.cells.count)), refitted


def _moved(model: Model, backend: Backend) -> Model:
    """Follow the batch to its device; the old votes are about to be replaced."""
    frame, cells = move_all((model.frame, model.cells), backend)
    return replace(model, frame=frame, cells=cells)


def _votes(model: Model, batch: Rows) -> Array:
    rows = model.see(batch)
    return rows.per_row(
        lambda block: block_votes(rows.backend, model.cells, model.n_voters, block),
        model.cells.count,
    )


def _weight_by_cell(model: Model, batch: Rows, votes: Array) -> HostArray:
    backend, weights = batch.backend, batch.device_weights()
    ones = backend.full((batch.n_rows, 1), 1, backend.wide)
    sums = backend.segment_sum(ones, own_cells(backend, votes), model.cells.count, weights)
    return backend.to_host(sums)[:, 0].astype(np.float64) * batch.weight_unit


def _is_behind(model: Model, arrivals: HostArray, settings: Settings) -> bool:
    fitted = to_host(model.graph.census.mass) * model.weight_unit
    now = fitted + arrivals
    drift = np.abs(now / now.sum() - fitted / fitted.sum()).sum() / 2
    n_clusters = settings.n_clusters or model.cut.n_clusters
    return bool(
        now.sum() >= GROWTH * fitted.sum()
        or drift > min(MAX_DRIFT, MAX_DRIFT_A_CLUSTER / n_clusters)
        or model.cut.n_clusters != n_clusters
    )


def _renumbered(new: Model, old: Model, sample: Rows) -> Model:
    """Give each new cluster the number of the old one that it overlaps most."""
    backend, count = sample.backend, new.cut.n_clusters
    were, are = (move(x, backend) for x in (old.predict(sample), new.predict(sample)))
    members = backend.cast(were[:, None] == backend.arange(count)[None, :])
    overlap = backend.to_host(backend.segment_sum(members, are, count))
    names = backend.from_host(linear_sum_assignment(overlap, maximize=True)[1].astype(np.int64))
    return replace(new, cut=replace(new.cut, verdict=new.cut.verdict.renamed(backend, names)))


def _sketch(model: Model, backend: Backend) -> Rows:
    """Stand in for the rows of an earlier `fit`, which kept none of them."""
    if model.frame.kernel_map is not None:
        raise ValueError(
            "partial_fit cannot continue a `fit` that used a kernel; "
            "use partial_fit from the first batch, on a clone."
        )
    backend, xp = backend.at_precision(model.precision), backend.xp
    frame, centers, affinity = move_all(
        (model.frame, model.cells.centers, model.graph.affinity), backend
    )
    bridges = min(SKETCH_BRIDGES, centers.shape[0])
    strengths, ends = backend.top_k(backend.cast(affinity) + 0, bridges)
    # Twice the affinity is about as far as a cell's rows reach along a bridge.
    reach = backend.clip(2 * strengths, high=0.5)[:, :, None]
    others = xp.reshape(backend.gather(centers, xp.reshape(ends, (-1,))), (*ends.shape, -1))
    points = centers[:, None, :] + reach * (others - centers[:, None, :])
    weights = np.repeat(to_host(model.graph.census.mass) * model.weight_unit / bridges, bridges)
    rows = frame.restore(xp.reshape(points, (-1, centers.shape[1])))
    return Rows(backend, rows, weights, checked=True)
