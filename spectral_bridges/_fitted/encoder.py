"""From rows to votes: all that a pass over rows needs, and nothing about clusters."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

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
        with self.backend.context():
            return self.cells.spacing(self.backend)

    def framed(self, source: S) -> S:
        """Return `source` in the frame of the cells. The frame moves, and the data stays."""
        backend = source.backend.at_precision(self.precision)
        return source.framed(move_all(self.frame, backend), backend)

    def votes(self, rows: Rows) -> Array:
        """Return each row's votes for its nearest cells."""
        rows = self.framed(rows)
        backend, cells = rows.backend, move_all(self.cells, rows.backend)
        return rows.per_row(
            lambda block: cells.votes(backend, block), cells.width(backend), lean=True
        )

    def center_rows(self, backend: Backend) -> Rows:
        """Return the cells' centres as rows that any other model can read."""
        backend = backend.at_precision(self.precision)
        return Rows(backend, self.frame.restore(backend, self.cells.centers), checked=True)
