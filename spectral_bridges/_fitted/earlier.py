"""What a stream's last model says about the rows of its next fit."""

from dataclasses import dataclass

from .._backends import move
from .._data import Rows
from .._typing import Array
from .labelling import label_votes
from .model import Model
from .votes import own_cells


@dataclass(frozen=True)
class EarlierModel:
    model: Model
    # For each of its cells: whether it is as it was, and has not filled up with something new.
    is_settled: Array

    def labels(self, rows: Rows) -> Array:
        """Label the rows, but by -1 outside the settled cells."""
        backend, votes = rows.backend, self.model.cast_votes(rows)
        is_settled = backend.gather(move(self.is_settled, backend), own_cells(backend, votes))
        return backend.xp.where(is_settled, label_votes(backend, votes, self.model.labelling), -1)
