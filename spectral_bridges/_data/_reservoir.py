"""A bounded sample of a stream's rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._backends import Backend, move
from .._typing import Array, HostArray
from ._sampling import threshold, top_priorities
from ._source import Rows

# Rows pile up to this multiple of the capacity, so that few calls copy the whole sample.
SLACK = 1.25
# Nor may the list of pieces grow so long that extending it is the cost of a call.
MAX_PIECES = 1024


class Piece(NamedTuple):
    rows: Array
    weights: HostArray
    priorities: HostArray


@dataclass(frozen=True)
class Reservoir:
    """The rows of highest priority so far. Adding returns a new reservoir."""

    seed: int
    n_seen: int
    # Every row with a higher priority is held.
    level: float
    pieces: tuple[Piece, ...]

    @classmethod
    def empty(cls, seed: int) -> "Reservoir":
        return cls(seed, 0, 0.0, ())

    def add(self, batch: Rows, capacity: int) -> "Reservoir":
        backend, n = batch.backend, batch.n_rows
        positions, priorities = top_priorities(n, batch.weights, capacity, self.seed, self.n_seen)
        level = max(self.level, threshold(priorities, capacity))
        positions, priorities = positions[priorities > level], priorities[priorities > level]
        grown = replace(self, n_seen=self.n_seen + n, level=level)
        if len(positions) == 0:
            return grown
        weights = np.ones(len(positions)) if batch.weights is None else batch.weights[positions]
        piece = Piece(batch.subset(positions, None).raw(), weights, priorities)
        grown = replace(grown, pieces=(*self.pieces, piece))
        held = sum(len(piece.weights) for piece in grown.pieces)
        crowded = held > SLACK * capacity or len(grown.pieces) > MAX_PIECES
        return grown.compacted(backend, capacity) if crowded else grown

    def compacted(self, backend: Backend, capacity: int) -> "Reservoir":
        """Keep at most `capacity` rows, in one piece on the device of `backend`."""
        priorities = np.concatenate([piece.priorities for piece in self.pieces])
        weights = np.concatenate([piece.weights for piece in self.pieces])
        level = max(self.level, threshold(priorities, capacity))
        kept = np.flatnonzero(priorities > level)
        rows = backend.xp.concat([move(piece.rows, backend) for piece in self.pieces])
        if len(kept) < len(priorities):
            rows = backend.gather(rows, backend.from_host(kept))
        return replace(self, level=level, pieces=(Piece(rows, weights[kept], priorities[kept]),))

    def rows(self, backend: Backend) -> Rows:
        """Return a compacted reservoir, weighted to stand for the whole stream."""
        (piece,) = self.pieces
        weights = np.maximum(piece.weights, self.level)
        return Rows(backend, piece.rows, weights, float(weights.max()))
