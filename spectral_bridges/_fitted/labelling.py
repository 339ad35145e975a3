"""Counting a row's votes by cluster.

The votes elect one cell as the row's home, and the row has that cell's label in every cut. So where
the cuts nest for cells, they nest for rows.
"""

from dataclasses import dataclass, replace

from .._backends import Backend
from .._typing import Array
from .votes import own_cells, unpacked

# No other cluster gets more than this much of the share of a row's own.
RUNNER_UP_LIMIT = 1 - 2**-16


@dataclass(frozen=True)
class Labelling:
    """What a vote for each cell is a vote for. All arrays have an entry for each cell."""

    node_labels: Array
    n_clusters: int
    n_votes: int
    # The clusters of the fit. A row's home is its nearest cell in the one that gets most votes.
    # None where that is always the nearest cell.
    fitted_clusters: Array | None = None
    # Cells that keep their own rows, whatever the other votes say. A vote for one counts twice.
    anchors: Array | None = None
    # The sparsity beyond which a row is noise.
    limits: Array | None = None
    # The share of a vote that goes to a second choice, on a border or where the runs disagree.
    disagreement: Array | None = None
    second_choices: Array | None = None

    def counting_width(self) -> int:
        """Every two votes are compared, and disagreement doubles the votes."""
        return 4 * self.n_votes**2

    def relabelled(self, labels: Array, count: int) -> "Labelling":
        return replace(self, node_labels=labels, n_clusters=count)

    def renamed(self, backend: Backend, names: Array) -> "Labelling":
        return self.relabelled(backend.gather(names, self.node_labels), self.n_clusters)

    def weighted_votes(self, backend: Backend, votes: Array) -> tuple[Array, Array]:
        """Return the cells that each row votes for, then their second choices; and how strongly.

        The votes are few, so the rows go along the fast axis: (votes, rows). Strengths are whole
        numbers, which float32 adds exactly, so the order of additions decides no election.
        """
        xp = backend.xp
        cells, strengths = unpacked(backend, backend.transposed(votes[:, : self.n_votes]))
        strengths = xp.astype(strengths, xp.float32)
        if self.anchors is not None:
            strengths[0, :] *= 1 + xp.astype(backend.gather(self.anchors, cells[0, :]), xp.float32)
        if self.disagreement is None:
            return cells, strengths
        diverted = backend.gather(backend.cast(self.disagreement, xp.float32), cells)
        diverted = xp.floor(diverted * strengths)
        second_choices = backend.gather(xp.astype(self.second_choices, xp.int32), cells)
        return xp.concat([cells, second_choices]), xp.concat([strengths - diverted, diverted])

    def homes(self, backend: Backend, votes: Array) -> Array:
        if self.fitted_clusters is None:
            return own_cells(backend, votes)
        xp, (cells, strengths) = backend.xp, self.weighted_votes(backend, votes)
        labels = backend.gather(xp.astype(self.fitted_clusters, xp.int32), cells)
        # A second choice may lie anywhere, so it is no home.
        elected = backend.elect(strengths, labels, self.n_votes)
        homes = xp.take_along_axis(cells, elected[None, :], axis=0)[0, :]
        if self.anchors is not None:
            homes = xp.where(backend.gather(self.anchors, cells[0, :]), cells[0, :], homes)
        return xp.astype(homes, xp.int64)

    def winners(self, backend: Backend, votes: Array) -> Array:
        return backend.gather(self.node_labels, self.homes(backend, votes))

    def but_noise(self, backend: Backend, votes: Array, values: Array, fill: float = 0.0) -> Array:
        """Return a value of each row, but `fill` for the rows that are noise."""
        if self.limits is None:
            return values
        is_noise = votes[:, -1] > backend.gather(self.limits, own_cells(backend, votes))
        return backend.xp.where(is_noise, fill, values)

    def labels(self, backend: Backend, votes: Array) -> Array:
        """Return each row's cluster: the argmax of `memberships`, or -1 for noise."""
        return self.but_noise(backend, votes, self.winners(backend, votes), -1)

    def memberships(self, backend: Backend, votes: Array) -> Array:
        """Return each cluster's share of each row's votes: (rows, clusters)."""
        xp, count = backend.xp, self.n_clusters
        labels, portions, _ = self._portions(backend, votes)
        places = backend.arange(votes.shape[0]) * count + labels
        sums = backend.totals(backend.flat(portions), backend.flat(places), votes.shape[0] * count)
        return xp.reshape(sums, (-1, count))

    def confidence(self, backend: Backend, votes: Array) -> Array:
        """Return the largest of `memberships`, without an array of them all; zero for noise."""
        xp, (_, portions, is_own) = backend.xp, self._portions(backend, votes)
        share = backend.clip(xp.sum(xp.where(is_own, portions, 0.0), axis=0), high=1.0)
        return self.but_noise(backend, votes, share)

    def _portions(self, backend: Backend, votes: Array) -> tuple[Array, Array, Array]:
        """Return the clusters that votes go to, their portions, and which are the row's own."""
        xp, (cells, strengths) = backend.xp, self.weighted_votes(backend, votes)
        strengths = backend.cast(strengths)
        labels = backend.gather(self.node_labels, cells)
        is_own = labels == self.winners(backend, votes)
        limit = RUNNER_UP_LIMIT * xp.sum(xp.where(is_own, strengths, 0.0), axis=0)
        support = backend.support(strengths, labels, labels.shape[0])
        strengths = xp.where(is_own | (support <= limit), strengths, strengths * limit / support)
        return labels, strengths / xp.sum(strengths, axis=0), is_own
