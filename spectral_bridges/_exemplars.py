"""Each cluster's most typical rows."""

from dataclasses import replace
from functools import partial

from ._backends import move
from ._model import Model, count_rows
from ._rows import Rows, Source
from ._stages.votes import confidence, label_votes, log_density
from ._typing import Array

# Doubt about a row's cluster counts this much more than a fall in density.
DOUBT_POWER = 8


def find_exemplars(model: Model, source: Source, n: int) -> Array:
    """Return (K, n) row numbers, best first and padded with -1."""
    source, count = model.see(source), model.cut.n_clusters
    backend, xp = source.backend, source.backend.xp
    cells = replace(model.cells, voters=min(max(model.cells.voters, 2), model.cells.count))
    verdict = replace(model.verdict, voters=cells.voters)
    density = partial(log_density, model.cells, model.census, model.spacing, model.dimension)
    visits = (density, *(partial(count_rows, cells, verdict, f) for f in (confidence, label_votes)))
    if isinstance(source, Rows):
        densities, sureness, labels = (visit(source) for visit in visits)
    else:
        densities, sureness, labels = (move(source.map(visit), backend) for visit in visits)
    order = xp.argsort(-backend.cast(densities) - DOUBT_POWER * model.dimension * xp.log(sureness))
    order = backend.gather(order, xp.argsort(backend.gather(labels, order)))
    bounds = xp.searchsorted(backend.gather(labels, order), backend.arange(count + 1))
    places = bounds[:-1, None] + backend.arange(n)
    rows = backend.gather(order, backend.clip(places, high=source.n_rows - 1))
    return backend.export(xp.where(places < bounds[1:, None], rows, -1))
