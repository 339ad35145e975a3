"""Groups too rare for the sample, which the pass over all the rows finds far from every cell."""

from .._algorithms.distances import RESOLUTION
from .._algorithms.search import Index
from .._algorithms.segments import counts, means, renumbered
from .._backends import Backend
from .._data import Rows, Source
from .._fitted.assignment import AssignedRows, EarlierVotes, FarRowTest, assign_rows
from .._fitted.model import Model
from .._settings import Settings
from .._typing import Array
from .latecomers import Latecomers, admit
from .sample.local_scale import LocalScale

# A row is far only if none of this many nearest cells accounts for it.
CONSULTED_CELLS = 12


def with_rare_groups(
    source: Source,
    model: Model,
    rows: AssignedRows,
    test: FarRowTest,
    scale: LocalScale,
    settings: Settings,
) -> Model:
    """Return the model with its assigned `rows`, and a cluster for each group of the far ones."""
    assert rows.far is not None
    backend, index = source.backend, model.cells.index
    model = admit(backend, model, _far_groups(backend, model, rows.far.rows, test, scale), settings)
    model = source.agree(model)
    if model.cells.count == index.count:
        return model.with_rows(**rows.results)
    # Without lists a search costs little, and Dask's votes lie with its workers.
    can_renew = index.lists is not None and backend.holds(rows.votes)
    earlier = EarlierVotes(rows.votes, source.first_row, model.cells.count - index.count)
    rows = assign_rows(source, model.cells, model.labelling, earlier=earlier if can_renew else None)
    return model.with_rows(**rows.results)


def _far_groups(
    backend: Backend, model: Model, far: Array, test: FarRowTest, scale: LocalScale
) -> Latecomers:
    """Group the (n, d) `far` rows. Those with companions on their side of a gap stand apart."""
    xp, norms, count = backend.xp, backend.squared_norms(far), far.shape[0]
    # Every cell is searched, unprojected, since a row may seem far only because its probes missed.
    cells = Index.exact(backend, model.cells.centers)
    distances, ids = cells.search(Rows(backend, far, checked=True), CONSULTED_CELLS)
    # A row in a chance hole of the sample is far from its own cell, but not from all around.
    is_explained = xp.any(distances < backend.gather(test.reach, ids), axis=1)
    # The nearest cells may be those of one or two of the group's own rows.
    to_data = distances[:, min(scale.group_rows, cells.count) - 1]
    reach = xp.where(is_explained, 0.0, to_data / scale.gap)
    between = backend.scores(far, -2 * far, norms) + (1 - RESOLUTION * backend.eps) * norms[:, None]
    starts, ends = xp.nonzero(backend.clip(between, 0.0) < xp.minimum(reach[:, None], reach))
    groups, count = renumbered(backend, backend.components(starts, ends, count), count)
    sizes, ones = counts(backend, groups, count), xp.ones_like(norms)
    order = xp.argsort(-sizes)
    centers, reach = (
        backend.gather(means(backend, x, groups, count, ones), order) for x in (far, reach[:, None])
    )
    return Latecomers(
        centers, reach[:, 0], int(xp.sum(xp.astype(sizes >= scale.group_rows, xp.int64)))
    )
