"""What a stream's last model says about the rows of its next fit."""

from dataclasses import dataclass

from .._backends import move
from .._data import Rows
from .._fitted.model import Model
from .._fitted.prediction import of_training_rows
from .._fitted.votes import own_cells
from .._typing import Array


@dataclass(frozen=True)
class EarlierModel:
    model: Model
    # For each of its cells: whether it is as it was, and has not filled up with something new.
    is_unchanged: Array

    def labels(self, rows: Rows) -> Array:
        """Label the rows, but by -1 outside the unchanged cells."""
        backend, votes = rows.backend, self.model.encoder.votes(rows)
        is_unchanged = backend.gather(move(self.is_unchanged, backend), own_cells(backend, votes))
        labels = of_training_rows(self.model.with_rows(votes=votes), backend)
        return backend.xp.where(is_unchanged, move(labels, backend), -1)
