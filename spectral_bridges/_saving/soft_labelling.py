"""How a model from a version 1 file counts votes, until a new cut or an edit replaces that."""

from dataclasses import dataclass, replace

from .._backends import Backend
from .._fitted.labelling import Labelling
from .._typing import Array


@dataclass(frozen=True)
class SoftLabelling(Labelling):
    """A vote for a cell is divided among the clusters: `shares` is (cells, K)."""

    shares: Array = None

    def counting_width(self) -> int:
        return max(super().counting_width(), self.n_votes * self.n_clusters)

    def relabelled(self, labels: Array, count: int) -> Labelling:
        kept = {name: value for name, value in vars(self).items() if name != "shares"}
        return Labelling(**kept).relabelled(labels, count)

    def renamed(self, backend: Backend, names: Array) -> Labelling:
        shares = backend.xp.take(self.shares, backend.inverse_order(names), axis=1)
        return replace(self, node_labels=backend.gather(names, self.node_labels), shares=shares)

    def winners(self, backend: Backend, votes: Array) -> Array:
        return backend.xp.argmax(self.memberships(backend, votes), axis=1)

    def memberships(self, backend: Backend, votes: Array) -> Array:
        cells, strengths = (x.T for x in self.weighted_votes(backend, votes))
        total = backend.xp.sum(strengths, axis=1, keepdims=True)
        portions = (backend.cast(strengths) / backend.cast(total))[:, None, :]
        shares = backend.cast(backend.gather(self.shares, cells))
        return backend.xp.matmul(portions, shares)[:, 0, :]

    def confidence(self, backend: Backend, votes: Array) -> Array:
        return backend.xp.max(self.memberships(backend, votes), axis=1)
