"""Rows with very many exact duplicates, such as empty documents or a flat colour.

Such a row may lie anywhere, and may be a cluster by itself. It is taken out before the graph is
built, and `_adaptive/latecomers.py` gives it its place once the clusters are known.
"""

from ..._data import Rows, Source
from ..._settings import Settings
from ..._typing import Array
from ..plan import DRAWN_ROWS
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
    backend, xp, size = sample.backend, sample.backend.xp, sample.rows.n_rows
    is_duplicated = _are_duplicated(sample, not (settings.n_clusters or scale.on_grid))
    is_duplicated = is_duplicated & ~(xp.all(is_duplicated) & (backend.arange(size) == 0))
    duplicated: Array = backend.positions(is_duplicated)
    if duplicated.shape[0] == 0:
        return sample, None
    return sample.at(backend.positions(~is_duplicated)), sample.at(duplicated)


def much_copied(sample: Sample, scale: LocalScale, source: Source) -> Rows:
    """Return the rows that have too many copies to be noise, wherever they lie."""
    backend, flags = sample.backend, _are_duplicated(sample, not scale.on_grid)
    if not source.weighted:  # Weights have no unit, but copies can be counted.
        flags = flags | (sample.mass > COPIES_RATIO * max(source.n_rows / DRAWN_ROWS, 1))
    return sample.rows.at(backend.positions(flags))


def _are_duplicated(sample: Sample, counts_few: bool) -> Array:
    size = sample.rows.n_rows
    usual = sample.backend.xp.sort(sample.mass, stable=False)[(size - 1) * 9 // 10]
    flags = sample.mass > COPIES_RATIO * usual
    if size <= FEW_ROWS and counts_few:
        return flags | (sample.mass > (size + 0.5) / sample.rows.weight_unit)
    return flags
