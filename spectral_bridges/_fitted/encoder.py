"""From rows to votes: all that a pass over rows needs, and nothing about clusters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

from .._backends import Backend, move_all, select_backend, using_kernels
from .._data import Frame, Rows, Source
from .._typing import Array
from .votes import Cells

S = TypeVar("S", bound=Source)


@dataclass(frozen=True)
class Encoder:
    precision: str
    frame: Frame
    cells: Cells

    @property
    def backend(self) -> Backend:
        """The backend that holds the cells; not a field, since a model must pickle."""
        with using_kernels(native=True):
            return select_backend(self.cells.centers).at_precision(self.precision)

    @cached_property
    def spacing(self) -> Array:
        """Each cell's squared distance to the nearest other; zero if it is alone."""
        centers, index = self.cells.centers, self.cells.index
        with (backend := self.backend).context():
            ids = index.search(Rows(backend, index.points, checked=True), 2).ids
            is_itself = ids[:, 0] == backend.arange(index.count)
            others = backend.xp.where(is_itself, ids[:, -1], ids[:, 0])
            return backend.distances_to(centers, centers, others)

    def framed(self, source: S) -> S:
        """Return `source` in the frame of the cells. The frame moves, and the data stays."""
        backend = source.backend.at_precision(self.precision)
        return source.framed(move_all(self.frame, backend), backend)

    def votes(self, rows: Rows) -> Array:
        """Return each row's votes for its nearest cells."""
        return row_pass(Cells.votes, self.cells)(self.framed(rows))


def row_pass(
    visit: Callable[..., Array], cells: Cells, *tables: Any, width: int = 0, lean: bool = True
) -> Callable[[Rows], Array]:
    """Return the pass that joins ``visit(cells, backend, block, *tables)`` over framed rows.

    The cells and `tables` move to the rows. `width` and `lean` are as in `Rows.sweep`.
    """
    return partial(_visit_rows, visit, (cells, *tables), width, lean)


def _visit_rows(visit: Any, held: Any, width: int, lean: bool, part: Rows) -> Array:
    backend, (cells, *tables) = part.backend, move_all(held, part.backend)
    width = max(cells.width(backend), width)
    return part.per_row(lambda block: visit(cells, backend, block, *tables), width, lean=lean)
