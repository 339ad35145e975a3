"""Groups too rare for the sample, which the pass over all the rows finds far from every cell."""

from .._algorithms.distances import RESOLUTION
from .._algorithms.search import Index
from .._algorithms.segments import counts, gathered, means, renumbered
from .._backends import Backend
from .._data import Rows
from .._fitted.assignment import FarRowTest
from .._fitted.model import Model
from .._typing import Array
from .latecomers import Latecomers
from .sample.local_scale import LocalScale

# A row is far only if none of this many nearest cells accounts for it.
CONSULTED_CELLS = 12


def far_groups(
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
    centers, reach = (means(backend, x, groups, count, ones) for x in (far, reach[:, None]))
    n_apart = int(backend.count(sizes >= scale.group_rows))
    return Latecomers(*gathered(backend, (centers, reach[:, 0]), xp.argsort(-sizes)), n_apart)
