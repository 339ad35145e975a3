"""Each cluster's most typical rows."""

from functools import partial

from .._backends import move, move_all
from .._data import Block, Rows, Source
from .._typing import Array
from .labelling import Labelling
from .model import Model
from .votes import Cells

# A row is typical where this many cells crowd around it; one alone may be tight by chance.
SURROUNDING_CELLS = 12


def find_exemplars(model: Model, source: Source, n: int) -> Array:
    """Return (K, n) row numbers, best first and padded with -1."""
    source, count = model.encoder.framed(source), model.n_clusters
    backend, xp = source.backend, source.backend.xp
    visit = partial(_rate, model.cells, model.labelling)
    rated = visit(source) if isinstance(source, Rows) else move(source.map(visit), backend)
    labels, order = xp.astype(rated[:, 0], xp.int64), xp.argsort(rated[:, 1])
    order = backend.gather(order, xp.argsort(backend.gather(labels, order)))
    bounds = xp.searchsorted(backend.gather(labels, order), backend.arange(count + 1))
    places = bounds[:-1][:, None] + backend.arange(n)
    rows = backend.gather(order, backend.clip(places, high=source.n_rows - 1))
    return backend.export(xp.where(places < bounds[1:][:, None], rows, -1))


def _rate(cells: Cells, labelling: Labelling, part: Rows) -> Array:
    """Return each row's label, and how atypical it is: far from the cells, or in doubt."""
    backend, xp = part.backend, part.backend.xp
    cells, labelling = move_all((cells, labelling), backend)

    def visit(block: Block) -> Array:
        location = cells.locate(backend, block, SURROUNDING_CELLS)
        votes = cells.cast(backend, block, location.near, location.distance)
        labels = labelling.labels(backend, votes)
        # Cells of other clusters say nothing of where this one's middle is.
        own = backend.gather(labelling.node_labels, location.near.ids) == labels[:, None]
        weights = backend.clip(backend.cast(own), backend.eps)
        spread = xp.sum(location.full(backend) * weights, axis=1) / xp.sum(weights, axis=1)
        return xp.stack(
            [backend.cast(labels), spread / labelling.confidence(backend, votes) ** 2], axis=1
        )

    return part.per_row(visit, cells.width(backend), lean=True)
