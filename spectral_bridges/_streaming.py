"""Fitting a stream: a bounded sample of its rows, refitted when the model falls behind."""

from dataclasses import dataclass, replace

import numpy as np

from . import _methods
from ._adaptive.sample import sample_size
from ._backends import Backend, move, move_all, sparse, to_host
from ._data import Reservoir, Rows, Source
from ._fitted.model import Hierarchy, Model
from ._fitted.votes import own_cells
from ._paper import quantize as paper
from ._settings import Settings, new_seed
from ._typing import Array, HostArray

# Refit once the stream has grown by this factor; all such refits cost about three of the last.
GROWTH = 1.5
# Or once this share of its weight has shifted between pieces, as when a new class begins.
MAX_DRIFT = 0.04
# With many clusters, a smaller shift can be a whole one: at most this share of a cluster.
MAX_DRIFT_A_CLUSTER = 0.4
# A fitted model stands in for its rows by points that lean along this many bridges of each cell.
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
            "pass a Dask array, an array on disk or a precomputed kernel to `fit` instead."
        )
    if batch.too_wide or (model is not None and model.frame.reduction is not None):
        raise ValueError(
            f"partial_fit holds dense rows, and {batch.n_features} sparse columns are too many; "
            "pass all the rows to `fit`, or reduce them first with `TruncatedSVD`."
        )
    capacity = (
        paper.sample_size(paper.count_nodes(settings, 2**62))
        if settings.dense
        else sample_size(settings)
    )
    if stream is not None:
        reservoir = stream.reservoir
    else:
        reservoir = Reservoir.empty(new_seed(rng))
        if model is not None:
            reservoir = reservoir.add(_sketch(model, batch.backend, capacity, rng), capacity)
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
    refitted = _methods.fit(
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
    rows, cells = model.see(batch), model.cells
    return rows.per_row(lambda block: cells.ballots(rows.backend, block), cells.width(rows.backend))


def _weight_by_cell(model: Model, batch: Rows, votes: Array) -> HostArray:
    backend, weights = batch.backend, batch.device_weights()
    ones = backend.full((batch.n_rows, 1), 1, backend.wide)
    sums = backend.segment_sum(ones, own_cells(backend, votes), model.cells.count, weights)
    return backend.to_host(sums)[:, 0].astype(np.float64) * batch.weight_unit


def _is_behind(model: Model, arrivals: HostArray, settings: Settings) -> bool:
    fitted = to_host(model.census.mass) * model.weight_unit
    now = fitted + arrivals
    if isinstance(model.structure, Hierarchy):  # Cells of a few rows differ by chance alone.
        pieces = sparse.members(model.structure.groups.pieces)
        fitted, now = fitted @ pieces, now @ pieces
    drift = np.abs(now / now.sum() - fitted / fitted.sum()).sum() / 2
    n_clusters = settings.n_clusters or model.cut.n_clusters
    return bool(
        now.sum() >= GROWTH * fitted.sum()
        or drift > min(MAX_DRIFT, MAX_DRIFT_A_CLUSTER / n_clusters)
        or model.cut.n_clusters != n_clusters
    )


def _renumbered(new: Model, old: Model, sample: Rows) -> Model:
    """Give each new cluster the number of the old one that it overlaps most."""
    count = new.cut.n_clusters
    were, are = (to_host(model.predict(sample)) for model in (old, new))
    known = (were >= 0) & (were < count) & (are >= 0)
    overlap = sparse.matrix(are[known], were[known], np.ones(known.sum()), count)
    return new.renamed(sparse.best_matching(overlap))


def _sketch(model: Model, backend: Backend, capacity: int, rng: np.random.Generator) -> Rows:
    """Stand in for the rows of an earlier `fit`, which kept none of them."""
    if model.frame.kernel_map is not None:
        raise ValueError(
            "partial_fit cannot continue a `fit` that used a kernel; "
            "use partial_fit from the first batch, on a clone."
        )
    backend = backend.at_precision(model.precision)
    frame, centers = move_all((model.frame, model.cells.centers), backend)
    counts, mass, inertia = (to_host(x).astype(np.float64) for x in vars(model.census).values())
    sizes = np.ceil(counts * min(capacity / counts.sum(), 1)).astype(np.int64)
    cells = np.repeat(np.arange(len(sizes)), sizes)
    if isinstance(model.structure, Hierarchy):
        links = model.structure.graph.softened
    else:
        links = sparse.from_dense(to_host(model.structure.weights) + np.eye(len(sizes)) * 1e-300)
    # Rows spread in the directions of a cell's bridges, and as widely as those of the fit did.
    running, own = (
        np.cumsum(links.data / links.sum(axis=1)[sparse.entries(links)[0]]),
        backend.gather(centers, backend.from_host(cells)),
    )
    offsets = backend.xp.zeros_like(own)
    for _ in range(SKETCH_BRIDGES):
        places = np.searchsorted(running, cells + rng.random(len(cells))).clip(max=len(running) - 1)
        ends = backend.gather(centers, backend.from_host(links.indices[places].astype(np.int64)))
        offsets += backend.unit_rows(ends - own) * backend.cast(
            backend.from_host(rng.normal(size=(len(cells), 1)))
        )
    # A centre lies nearer to its few rows than to others like them.
    radii = np.sqrt(inertia[cells] / mass[cells] / SKETCH_BRIDGES * (1 + 1 / counts[cells]))
    points = own + offsets * backend.cast(backend.from_host(radii[:, None]))
    return Rows(
        backend, frame.restore(points), mass[cells] / sizes[cells] * model.weight_unit, checked=True
    )
