"""Rows with very many exact duplicates, such as empty documents or a flat colour.

Such a row may lie anywhere, and may be a cluster by itself. It is taken out before the graph is
built, and `_adaptive/latecomers.py` gives it its place once the clusters are known.
"""

from ..._settings import Settings
from ..._typing import Array
from .drawing import Sample
from .local_scale import LocalScale

# A row counts if it has this many times the copies that nine rows in ten stay within.
COPIES_RATIO = 16
# Up to this many distinct rows outline nothing, so each counts if its copies outnumber them.
FEW_ROWS = 128


def without_duplicated(
    sample: Sample, scale: LocalScale, settings: Settings
) -> tuple[Sample, Sample | None]:
    """Return the ordinary rows, at least one, and the much-duplicated rows if there are any."""
    if settings.n_nodes:  # A given number of cells must cover all the weight.
        return sample, None
    backend, xp, size = sample.rows.backend, sample.rows.backend.xp, sample.rows.n_rows
    usual = xp.sort(sample.mass, stable=False)[(size - 1) * 9 // 10]
    is_duplicated = sample.mass > COPIES_RATIO * usual
    if size <= FEW_ROWS and not (settings.n_clusters or scale.on_grid):
        is_duplicated = is_duplicated | (sample.mass > (size + 0.5) / sample.rows.weight_unit)
        is_duplicated = is_duplicated & ~(xp.all(is_duplicated) & (backend.arange(size) == 0))
    duplicated: Array = backend.positions(is_duplicated)
    if duplicated.shape[0] == 0:
        return sample, None
    return sample.at(backend.positions(~is_duplicated)), sample.at(duplicated)
