"""A row's votes for its nearest cells.

Votes do not depend on the clusters, so they are kept for later cuts, each packed into one int32
as ``cell << STRENGTH_BITS | strength``. A last column may hold the row's sparsity, which tells
noise.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from .._algorithms.distances import RESOLUTION
from .._algorithms.hubs import Shell, projected
from .._algorithms.search import Index, Neighbours
from .._backends import Backend
from .._data import Block
from .._typing import Array

STRENGTH_BITS = 12
VOTE_LEVELS = 2**STRENGTH_BITS
# Sparsity is the log of a squared distance, in these steps, and above this floor.
SPARSITY_STEPS, MIN_DISTANCE = 2**8, 1e-30
# The ranks of the cells whose distances make the default method's sparsity.
OWN_CELL = range(1)


class Location(NamedTuple):
    near: Neighbours
    # The squared distance to the own centre, before any projection.
    distance: Array

    def full(self, backend: Backend) -> Array:
        """Return all the squared distances, with what the projection left out."""
        lost = self.distance - self.near.distances[:, 0]
        return backend.clip(self.near.distances + lost[:, None], MIN_DISTANCE)


@dataclass(frozen=True)
class Cells:
    """All that placing a row needs."""

    centers: Array
    # Maps rows to the space of `index`; None if they are searched as they are.
    basis: Array | None
    index: Index
    n_votes: int
    # Each cell's squared radius, and whether votes go by rank or else by the bridges.
    radii: Array | None = None
    by_rank: bool = False
    # The ranks of the cells whose mean squared distance is a row's sparsity; none for no column.
    sparsity_ranks: range = range(0)
    # Where hubs move to, after the projection; the points of `index` have moved already.
    shell: Shell | None = None

    @property
    def count(self) -> int:
        return self.index.count

    def width(self, backend: Backend) -> int:
        """Return the most columns that casting a row's votes holds, beside the row itself."""
        return max(self.index.width(backend), 0 if self.basis is None else self.basis.shape[1])

    def nearest(self, backend: Backend, block: Block, k: int = 0) -> Neighbours:
        """Return the `k` nearest cells, or as many as the votes need."""
        k = k or max(self.n_votes, self.sparsity_ranks.stop)
        return self.index.nearest(backend, *self._searched(backend, block), k)

    def _searched(self, backend: Backend, block: Block) -> tuple[Array, Array]:
        """Return the rows in the space of `index`, and their squared norms."""
        if self.basis is None:
            return block.x, block.norms
        return backend.framed(self.projected(backend, block.x), False, None, 1.0)

    def projected(self, backend: Backend, x: Array) -> Array:
        """Return rows in the space of `index`."""
        return x if self.basis is None else projected(backend, x, self.basis, self.shell)

    def locate(self, backend: Backend, block: Block, k: int = 0) -> Location:
        near = self.nearest(backend, block, k)
        return Location(near, backend.distances_to(block.x, self.centers, near.ids[:, 0]))

    def votes(self, backend: Backend, block: Block) -> Array:
        return self.cast(backend, block, self.nearest(backend, block))

    def cast(
        self, backend: Backend, block: Block, found: Neighbours, distance: Array | None = None
    ) -> Array:
        """Return the votes, given the nearest cells and any full `distance` to the first."""
        xp, near = backend.xp, Neighbours(*(x[:, : self.n_votes] for x in found))
        shares = (_by_rank if self.by_rank else _by_bridge)(backend, self, near)
        strengths = xp.astype(shares * (VOTE_LEVELS - 2), xp.int32)
        own = xp.astype(backend.arange(self.n_votes) == 0, xp.int32)
        votes = xp.astype(near.ids, xp.int32) * VOTE_LEVELS + strengths + own
        if not (ranks := self.sparsity_ranks):
            return votes
        # Before projection, which may hide just what makes a row strange.
        to_cells = partial(backend.distances_to, block.x, self.centers)
        total = sum(to_cells(found.ids[:, i]) if i or distance is None else distance for i in ranks)
        return xp.concat([votes, sparsity(backend, total / len(ranks))[:, None]], axis=1)

    def renewed_votes(self, backend: Backend, block: Block, earlier: Array, n_new: int) -> Array:
        """Return `votes`, given the `earlier` ones, which lack the last `n_new` cells."""
        x, norms = self._searched(backend, block)
        last = own_cells(backend, earlier[:, self.n_votes - 1 :])
        to_last = backend.distances_to(x, self.index.points, last)
        to_new = self.index.last(n_new).nearest(backend, x, norms, 1).distances[:, 0]
        # Only a row to which a new cell may be nearer than its last vote's can vote otherwise.
        is_stale = to_new <= to_last + RESOLUTION * backend.eps * (norms + to_last)
        stale = backend.positions(is_stale)
        if stale.shape[0] == 0:
            return earlier
        x, norms = backend.gather(block.x, stale), backend.gather(block.norms, stale)
        fresh = self.votes(backend, block._replace(x=x, norms=norms))
        return backend.with_rows(is_stale, earlier, fresh)


def sparsity(backend: Backend, mean: Array) -> Array:
    """Round the log of a mean squared distance."""
    steps = (backend.xp.log(mean) - backend.xp.log(backend.full((), MIN_DISTANCE))) * SPARSITY_STEPS
    return backend.xp.astype(backend.clip(steps, 0.0), backend.xp.int32)


def _by_bridge(backend: Backend, cells: Cells, near: Neighbours) -> Array:
    """Return (2 alpha)^3: one at a cell's border, and nothing at its centre."""
    xp, points = backend.xp, cells.index.points
    own, *others = xp.unstack(near.ids, axis=1)
    if not others:
        return xp.ones_like(near.distances)
    lengths = xp.stack([backend.distances_to(points, points, x, own) for x in others], axis=1)
    behind = near.distances[:, 1:] - near.distances[:, :1]
    reach = xp.where(lengths > behind, 1 - behind / xp.where(lengths > 0, lengths, 1.0), 0.0)
    return xp.concat([xp.ones_like(near.distances[:, :1]), reach * reach * reach], axis=1)


def _by_rank(backend: Backend, cells: Cells, near: Neighbours) -> Array:
    """Return one over the rank, faded beyond the own cell's radius so that gaps hold."""
    xp, (distances, ids) = backend.xp, near
    reach = xp.maximum(backend.gather(cells.radii, ids[:, :1]), distances[:, :1])
    fading = xp.where(distances > reach, reach / backend.clip(distances, MIN_DISTANCE), 1.0)
    return fading * fading / backend.cast(backend.arange(ids.shape[1]) + 1)


def own_cells(backend: Backend, votes: Array) -> Array:
    """Return each row's nearest cell."""
    return backend.xp.astype(backend.high_bits(votes[:, 0], STRENGTH_BITS), backend.xp.int64)


def unpacked(backend: Backend, votes: Array) -> tuple[Array, Array]:
    """Return the votes' cells and strengths. By bits, since some devices divide in float32."""
    return backend.high_bits(votes, STRENGTH_BITS), votes & (VOTE_LEVELS - 1)
