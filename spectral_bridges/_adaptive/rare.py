"""Groups that are too rare for the sample. The pass over all the rows looks out for them."""

from dataclasses import replace

from .._algorithms.distances import RESOLUTION
from .._algorithms.segments import median
from .._backends import Backend
from .._data import WEIGHTLESS, Rows
from .._fitted.assignment import FarRowTest
from .._fitted.votes import Cells
from .._typing import Array
from .cells import Outline
from .local_scale import LocalScale
from .sample import Sample


def far_row_test(sample: Sample, outline: Outline, parts: Array, scale: LocalScale) -> FarRowTest:
    """Tell how far each cell accounts for rows; a outlier's, which is in no part, for none."""
    backend, (_, spread, rows) = sample.rows.backend, outline
    # A centre lies nearer to its own few rows than to others like them.
    radii = spread * (rows + 1) / backend.clip(rows - 1, 1.0)
    radii = backend.clip(radii, max(scale.spacing, backend.tiny))
    reach = backend.xp.where(parts >= 0, scale.gap * radii, 0.0)
    return FarRowTest(reach, WEIGHTLESS * backend.clip(median(backend, sample.mass), high=1.0))


def missed_rows(backend: Backend, cells: Cells, far: Array, scale: LocalScale) -> Array:
    """Keep the `far` rows that have companions on their side of a gap."""
    xp, norms = backend.xp, backend.squared_norms(far)
    if far.shape[0] == 0:
        return far
    # The nearest cells may be those of one or two of the group's own rows.
    # Every cell is searched, since a row may seem far only because its probes missed.
    cells = replace(cells, index=replace(cells.index, lists=None))
    reach = Rows(backend, far, checked=True).per_row(
        lambda block: cells.locate(backend, block, scale.group_rows).full(backend)[:, -1],
        cells.width(backend),
    )
    between = backend.scores(far, -2 * far, norms) + (1 - RESOLUTION * backend.eps) * norms[:, None]
    companions = xp.sum(backend.cast(scale.gap * between < reach[:, None]), axis=1)
    return backend.gather(far, backend.positions(companions >= scale.group_rows))
