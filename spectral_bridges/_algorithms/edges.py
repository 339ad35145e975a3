"""A sparse undirected graph as a list of edges, since the standard has no sparse arrays."""

from dataclasses import dataclass, replace

from .._backends import Backend
from .._typing import Array
from .segments import by_label, distinct_edges, first_entries, gathered, rounded

# Merging edges takes the memory of about this many floats for each.
HELD_AN_EDGE = 8


@dataclass(frozen=True)
class Edges:
    """Each edge once, its lower node first. A loop counts twice towards its node's degree."""

    starts: Array
    ends: Array
    weights: Array
    n_nodes: int

    @classmethod
    def merged(
        cls, backend: Backend, one: Array, other: Array, weights: Array, n_nodes: int
    ) -> "Edges":
        """Add up the weights of the edges that join the same two nodes, in either direction."""
        starts, ends, places = distinct_edges(backend, one, other, n_nodes)
        return cls(starts, ends, backend.totals(weights, places, starts.shape[0]), n_nodes)

    @classmethod
    def from_dense(cls, backend: Backend, matrix: Array) -> "Edges":
        xp, size = backend.xp, matrix.shape[0]
        upper = xp.triu(xp.where(backend.diagonal_mask(size), matrix / 2, matrix))
        starts, ends = xp.nonzero(upper > 0)
        weights = backend.gather(xp.reshape(upper, (-1,)), starts * size + ends)
        return cls(starts, ends, weights, size)

    def weighted(self, weights: Array) -> "Edges":
        return replace(self, weights=weights)

    def where(self, backend: Backend, kept: Array) -> "Edges":
        return gathered(backend, self, backend.positions(kept))

    def at_ends(self, backend: Backend, values: Array) -> tuple[Array, Array]:
        """Return a value of each node at every edge's start, and at its end."""
        return backend.gather(values, self.starts), backend.gather(values, self.ends)

    def inside(self, backend: Backend, labels: Array) -> Array:
        """Flag the edges whose two ends have one label."""
        here, there = self.at_ends(backend, labels)
        return here == there

    def between(self, backend: Backend) -> "Edges":
        """Return the same edges, but with loops that weigh nothing."""
        return self.weighted(backend.xp.where(self.starts == self.ends, 0.0, self.weights))

    def both_ways(self, backend: Backend) -> tuple[Array, Array, Array]:
        """Return the rows, the columns and the values of the symmetric matrix."""
        pairs = ((self.starts, self.ends), (self.ends, self.starts), (self.weights, self.weights))
        rows, columns, values = (backend.xp.concat(pair) for pair in pairs)
        return rows, columns, values

    def degrees(self, backend: Backend) -> Array:
        outward = backend.totals(self.weights, self.starts, self.n_nodes)
        return outward + backend.totals(self.weights, self.ends, self.n_nodes)

    def contracted(self, backend: Backend, labels: Array, count: int) -> "Edges":
        """Return the graph of the labels; what lies within one becomes its loop."""
        return Edges.merged(backend, *self.at_ends(backend, labels), self.weights, count)

    def among(self, backend: Backend, kept: Array, count: int) -> "Edges":
        """Return the graph of the `count` nodes that are flagged `kept`, renumbered in order."""
        names = backend.xp.cumulative_sum(backend.cast(kept, backend.xp.int64)) - 1
        here, there = self.at_ends(backend, kept)
        inner = self.where(backend, here & there)
        return Edges(*inner.at_ends(backend, names), inner.weights, count)

    def strongest(self, backend: Backend, k: int) -> tuple[Array, Array]:
        """Return the weights and the other ends of each node's `k` heaviest edges: (nodes, k).

        A node with fewer is padded with itself, at no weight.
        """
        xp, nodes = backend.xp, backend.arange(self.n_nodes)
        starts, ends, weights = self.between(backend).both_ways(backend)
        if starts.shape[0] == 0:
            return backend.full((self.n_nodes, k), 0, weights.dtype), xp.stack([nodes] * k, axis=1)
        by_node = by_label(backend, starts, self.n_nodes, xp.argsort(-rounded(backend, weights)))
        edges, is_real = first_entries(backend, *by_node, k)
        weights = xp.where(is_real, backend.gather(weights, edges), 0.0)
        return weights, xp.where(weights > 0, backend.gather(ends, edges), nodes[:, None])

    def dense(self, backend: Backend) -> Array:
        size = self.n_nodes
        flat = backend.totals(self.weights, self.starts * size + self.ends, size * size)
        upper = backend.xp.reshape(flat, (size, size))
        return upper + upper.T
