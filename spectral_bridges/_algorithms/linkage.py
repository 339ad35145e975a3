"""Paris linkage, in rounds of merges between mutual best neighbours.

The similarity of two groups is their link over the product of their volumes (Bonald, Charpentier,
Galland and Hollocou, "Hierarchical Graph Clustering using Node Pair Sampling", 2018). A merge never
raises it, so all mutual best pairs can merge at once, and the tree is that of one pair at a time.

Several graphs can be linked together, as disjoint parts of one: they then share every round.
"""

import math
from itertools import pairwise

import numpy as np

from .._backends import Backend, check_progress
from .._typing import Array
from .edges import Edges
from .segments import best_of, counts, means, pair_totals, renumbered, rounded
from .tree import Tree

# Far above rounding and far below any real difference, so that backends break ties alike.
NUDGE = 1e-9
# Groups that no edge joins are each linked to this many of the nearest.
NEAREST_GROUPS = 24
# Their similarity falls as this power of the squared distance: enough to outweigh sizes.
DISTANCE_POWER = 4
# It is at most this, below that of any real link, and at least its square.
FAINT = 1e-12


class Linkage:
    """A forest in the making. A group goes by the number of its lowest leaf."""

    def __init__(self, backend: Backend, volume: Array) -> None:
        size = volume.shape[0]
        self.backend, self.volume, self.leaves = backend, volume, backend.arange(size)
        self.nudges = backend.from_host(1 + NUDGE * np.random.default_rng(0).random(size))
        # Each leaf's group.
        self.groups = self.leaves
        # For each group that is gone: which group absorbed it, in which round, and how similar.
        self.absorbers, self.rounds = self.leaves, backend.xp.zeros_like(self.leaves)
        self.similarities = backend.xp.ones_like(volume)
        self.stage_of_round: list[int] = []

    def merge(self, links: Edges, stage: int = 0) -> "Linkage":
        """Merge along `links`, which join leaves, until none is left between two groups."""
        backend, xp = self.backend, self.backend.xp
        links = links.where(backend, ~links.inside(backend, self.groups) & (links.weights > 0))
        if self.stage_of_round:
            links = links.contracted(backend, self.groups, links.n_nodes)
        links = _with_empty_loop(backend, links)
        while links.starts.shape[0] > 1:
            similarity = paris_similarity(backend, links, self.volume / self.nudges)
            best, partners = best_neighbours(backend, links.weighted(similarity), self.leaves)
            mutual = backend.gather(partners, partners) == self.leaves
            absorbed = mutual & (partners < self.leaves)
            self.absorbers = xp.where(absorbed, partners, self.absorbers)
            self.similarities = xp.where(absorbed, best, self.similarities)
            self.rounds = xp.where(absorbed, len(self.stage_of_round), self.rounds)
            self.stage_of_round.append(stage)
            into = xp.where(absorbed, partners, self.leaves)
            self.volume = backend.totals(self.volume, into, links.n_nodes)
            self.groups = backend.gather(into, self.groups)
            links = _contracted(backend, links, into)
        return self

    def join(self, centers: Array, sets: Array, n_sets: int, stage: int = 0) -> "Linkage":
        """Merge what is left of each of the `sets` of leaves, nearest centroids first."""
        backend, before = self.backend, math.inf
        while (roots := backend.positions(self.groups == self.leaves)).shape[0] > n_sets:
            check_progress("the linkage", before, roots.shape[0])
            before = roots.shape[0]
            owners = backend.gather(sets, roots)
            has_company = backend.gather(counts(backend, owners, n_sets), owners) > 1
            roots, size = backend.gather(roots, backend.positions(has_company)), sets.shape[0]
            centroids = means(backend, centers, self.groups, size, backend.full((size,), 1))
            near = _near_pairs(backend, *(backend.gather(x, roots) for x in (centroids, sets)))
            near = Edges(*near.at_ends(backend, roots), near.weights, size)
            here, there = near.at_ends(backend, self.volume)
            self.merge(near.weighted(near.weights * here * there), stage)
        return self

    def level(self, sets: Array, count: int) -> Array:
        """Return each leaf's group, with the `count` - 1 least similar merges of each set undone.

        `sets` must ascend with the leaves.
        """
        backend, xp = self.backend, self.backend.xp
        merged = self.absorbers != self.leaves
        order = xp.argsort(xp.where(merged, self.similarities, xp.inf))
        order = backend.gather(order, xp.argsort(backend.gather(sets, order)))
        ranks = backend.inverse_order(order) - xp.searchsorted(sets, sets)
        groups = xp.where(ranks < count - 1, self.leaves, self.absorbers)
        for _ in range(len(self.stage_of_round).bit_length()):
            groups = backend.gather(groups, groups)
        return groups

    def trees(self, bounds: list[int] | None = None) -> list[Tree]:
        """Return the tree of each finished graph; `bounds` are where their leaves begin and end."""
        backend = self.backend
        absorbers, rounds = backend.to_host(backend.xp.stack([self.absorbers, self.rounds]))
        heights = -np.log(backend.to_host(self.similarities).astype(np.float64))
        stages = np.array(self.stage_of_round, np.int64)
        return [
            Tree.from_absorptions(absorbers[a:b] - a, rounds[a:b], heights[a:b], stages)
            for a, b in pairwise(bounds or [0, len(heights)])
        ]


def paris_similarity(backend: Backend, links: Edges, volume: Array) -> Array:
    """With links and volumes as shares of the total volume, one is what chance would give."""
    here, there = links.at_ends(backend, volume)
    return links.weights / here / there


def best_neighbours(backend: Backend, links: Edges, nodes: Array) -> tuple[Array, Array]:
    """Return each node's heaviest edge and its other end; zero and itself if it has none."""
    starts, ends, weights = links.both_ways(backend)
    return best_of(backend, weights, ends, starts, nodes)


def coarsen(
    backend: Backend, links: Edges, volume: Array, least: float, min_share: float, rounds: int
) -> tuple[Array, int]:
    """Merge roughly and fast, while the similarity exceeds `least`; return the groups and count.

    A group joins a mutual pair as soon as its own best neighbour is in it. A link counts only if
    it makes up `min_share` of the smaller group's volume.
    """
    xp, groups = backend.xp, backend.arange(links.n_nodes)
    nodes = groups
    for step in range(rounds):
        here, there = links.at_ends(backend, volume)
        similarity = rounded(backend, links.weights / here / there)
        counted = (similarity > least) & (links.weights >= min_share * xp.minimum(here, there))
        counted = counted & (links.starts != links.ends)
        candidates = links.weighted(xp.where(counted, similarity, 0.0))
        partners = best_neighbours(backend, candidates, nodes)[1]
        paired = backend.gather(partners, partners) == nodes
        pairs = xp.minimum(nodes, partners)
        into = xp.where(backend.gather(paired, partners), backend.gather(pairs, partners), nodes)
        groups, volume = backend.gather(into, groups), backend.totals(volume, into, links.n_nodes)
        if step + 1 < rounds:
            links = links.contracted(backend, into, links.n_nodes)
    return renumbered(backend, groups, links.n_nodes)


def summarize(backend: Backend, links: Edges, most: int) -> tuple[Array, int]:
    """Label the nodes by at most `most` branches of their tree, and return how many there are."""
    nodes = backend.arange(links.n_nodes)
    if links.n_nodes <= most:
        return nodes, links.n_nodes
    linkage = Linkage(backend, backend.clip(links.degrees(backend), backend.tiny)).merge(links)
    labels, count = renumbered(backend, linkage.level(nodes * 0, most), links.n_nodes)
    # Separate components beyond the limit share the last label.
    return backend.clip(labels, high=most - 1), min(count, most)


def _with_empty_loop(backend: Backend, links: Edges) -> Edges:
    """Put a loop of no weight at node 0, into which `_contracted` gathers all later loops."""
    columns = (links.starts, links.ends, links.weights)
    starts, ends, weights = (
        backend.xp.concat([backend.full((1,), 0, x.dtype), x]) for x in columns
    )
    return Edges(starts, ends, weights, links.n_nodes)


def _contracted(backend: Backend, links: Edges, into: Array) -> Edges:
    """Contract after a round. Each merge turns an edge into a loop, so the edges get fewer."""
    starts, ends = links.at_ends(backend, into)
    between = starts != ends
    # The first edge is the empty loop, so its entries are zeros that are on the device already.
    starts, ends, weights = (
        backend.xp.where(between, x, x[0]) for x in (starts, ends, links.weights)
    )
    merged = Edges.merged(backend, starts, ends, weights, links.n_nodes)
    check_progress("the linkage", links.starts.shape[0], merged.starts.shape[0])
    return merged


def _near_pairs(backend: Backend, points: Array, sets: Array) -> Edges:
    """Link each point to the nearest of its own set, by a similarity that falls with distance."""
    xp, count = backend.xp, points.shape[0]
    names, bias = backend.arange(count), -backend.squared_norms(points) / 2

    def nearest(rows: slice) -> tuple[Array, Array]:
        allowed = (sets[rows, None] == sets) & (names[rows, None] != names)
        scores = xp.where(allowed, backend.scores(points[rows, :], points, bias), -xp.inf)
        best, ends = backend.top_k(scores, min(NEAREST_GROUPS, count - 1))
        # Where a set has fewer points, the nearest stands in for the rest.
        ends = xp.where(xp.isfinite(best), ends, ends[:, :1])
        return ends, backend.squared_norms(backend.gather(points, ends) - points[rows, None, :])

    width = max(count, NEAREST_GROUPS * points.shape[1])
    blocks = [found for _, found in backend.map_blocks(nearest, count, width)]
    ends, distances = (xp.concat(parts) for parts in zip(*blocks, strict=True))
    distances = backend.clip(xp.reshape(distances, (-1,)), backend.tiny)
    nearness = backend.cast(xp.min(distances) / distances, backend.wide) ** DISTANCE_POWER
    starts = xp.reshape(xp.broadcast_to(names[:, None], ends.shape), (-1,))
    ends = xp.reshape(ends, (-1,))
    low, high = xp.minimum(starts, ends), xp.maximum(starts, ends)
    columns = FAINT * backend.clip(nearness, FAINT), xp.ones_like(nearness)
    starts, ends, sums, repeats = pair_totals(backend, low, high, (count, count), *columns)
    return Edges(starts, ends, sums / repeats, count)
