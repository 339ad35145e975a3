"""The groups that the graph itself shows, read in one of two ways: as clouds or as shapes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._backends import HOST, sparse
from ..._settings import Settings
from ..._typing import HostArray
from ..bridges import WEAK, Graph
from ..sample import MIN_GROUP
from ..tree import Forest, grow, renumbered
from ._refine import refine
from ._spectrum import MAX_PIECES, laplacian_spectrum

# Clouds. The finest resolution that counts is this times the root of the rows.
FINEST = 0.25
# The coarsest: all that pulls less is simply apart.
APART = 0.01
# Below one, so that two clusters beat their union when all three last alike.
VOLUME_POWER = 0.9
# A piece is separate if less than this share of its firm links leave it.
MAX_LEAK = 0.1
# Clusters that outlive this many powers of e, on average, need no other evidence.
DECISIVE_LIFE = 2.0

# Shapes. The spectrum is that of this many pieces, beyond the separate ones.
SHAPE_PIECES = 192
# Eigenvalues below this share of what m evenly spread cells would have all mean "apart".
EVEN_SHARE = 0.0025
# Gaps among many clusters are always narrower, so they are scaled by this power of K.
MANY_POWER = 0.25
# A gap this far beyond what even a line would show needs no other evidence. Chance alone makes
# gaps on a line, but hardly on a sheet, so the bar falls as the square of the dimension.
DECISIVE_GAP = 1.15


@dataclass(frozen=True)
class Groups:
    """Cells in pieces, which are the leaves of the tree, and pieces in groups."""

    on_host: ClassVar[bool] = True

    pieces: HostArray
    groups: HostArray
    # Whether gaps alone set each piece's group apart from all the others.
    sealed: HostArray
    # Whether there is evidence of clusters, beyond those that gaps set apart.
    structured: bool
    # The settings that the pieces follow from.
    min_cluster_size: float | None


class Reading(NamedTuple):
    """How a kind of data is read."""

    volume: Callable[[Graph], HostArray]
    # Returns each cell's piece, each piece's cluster, and whether those are beyond doubt.
    clusters: Callable[[Graph, Settings], tuple[HostArray, HostArray, bool]]
    max_leak: float
    # Whether eigenvectors may redraw the tree's borders.
    spectral: bool


def find_groups(
    graph: Graph, reading: Reading, settings: Settings, confirm: Callable[[HostArray], bool]
) -> Groups:
    """Find the clusters; `confirm` tells whether doubtful labels of the cells are real."""
    pieces, labels, decisive = reading.clusters(graph, settings)
    structured = decisive or (labels.any() and confirm(labels[pieces]))
    if not structured and labels.max() > 1:
        # Among many fragments, the few bridges tried may miss the one real valley.
        links, volume = sparse.contract(graph.links, pieces), reading.volume(graph)
        labels = grow(links, np.bincount(pieces, volume), labels).level(2)
        structured = confirm(labels[pieces])
    starts, ends, weights = sparse.entries(sparse.contract(graph.firm, pieces))
    count, leaving = len(labels), starts != ends
    volume = np.bincount(pieces, graph.softened.sum(axis=1))
    leaks = np.bincount(starts, weights * leaving, count) > reading.max_leak * volume
    # A link that is slight for a large piece may be all that a small one has.
    joined = (leaks[starts] & leaks[ends]) | (weights > reading.max_leak * volume[starts])
    parts = sparse.components(starts[joined], ends[joined], count)
    groups = renumbered(parts, labels * structured)
    sealed = np.bincount(groups)[groups] == np.bincount(parts)[parts]
    return Groups(pieces, groups, sealed, bool(structured), settings.min_cluster_size)


def _lasting_branches(graph: Graph, settings: Settings) -> tuple[HostArray, HostArray, bool]:
    """Keep the branches with the most volume, lifetime and cohesion, multiplied."""
    volume, rows = _cloud_volume(graph), graph.rows.sum()
    finest = FINEST * rows**0.5
    if settings.min_cluster_size:
        finest = FINEST * graph.mass.sum() / settings.min_cluster_size
    # Pieces are finer still, or the finest branches would all be born at once.
    pieces = Forest(volume).merge(graph.firm, 2 * finest, WEAK).owners
    pieces = refine(graph, pieces, balance=0.5)[0]
    links, volume = sparse.contract(graph.links, pieces), np.bincount(pieces, volume)
    tree = grow(links, volume)
    levels = -np.log(
        1 / finest + 1 / (APART + np.exp(-np.r_[np.full(len(volume), -np.inf), tree.heights]))
    )
    lives = np.zeros(len(levels))
    lives[tree.children] = levels[tree.children] - levels[len(volume) :, None]
    volumes = tree.totals(volume / volume.sum())
    # What joins two branches stays within their parent.
    joins = 2 * np.exp(-tree.heights) * volumes[tree.children].prod(axis=1)
    inside = tree.totals(links.diagonal() / volume.sum(), joins)
    degrees = tree.totals(links.sum(axis=1) / volume.sum())
    # Beyond what chance would keep inside; but one large cluster must not lose to its own noise.
    cohesion = inside / degrees - np.minimum(volumes, 0.5)
    best = lives * volumes**VOLUME_POWER * cohesion
    whole = np.ones(len(best), bool)
    for nodes, children in tree.upwards():
        divided = best[children].sum(axis=0)
        whole[nodes], best[nodes] = best[nodes] >= divided, np.maximum(best[nodes], divided)
    return pieces, tree.labels(whole), bool(best[-1] > DECISIVE_LIFE)


def _widest_eigengap(graph: Graph, settings: Settings) -> tuple[HostArray, HostArray, bool]:
    """Cut where the eigenvalues jump; a long thin cluster has many small ones, but no jump."""
    m, volume = len(graph.rows), _balanced_volume(graph)
    forest = Forest(volume).merge(graph.firm)
    apart = forest.owners
    pieces = renumbered(
        apart, forest.merge(graph.links).tree().level(min(apart.max() + SHAPE_PIECES, m))
    )
    links = sparse.contract(graph.links, pieces)
    tree = grow(links, np.bincount(pieces, volume))
    if not 2 < tree.n_leaves <= MAX_PIECES:
        return pieces, np.zeros(tree.n_leaves, np.int64), False
    values = laplacian_spectrum(HOST, links.toarray(), tree.n_leaves, settings.eigen_solver)[
        0
    ].values
    # Only where clusters would have a few pieces each, or be apart, does a gap mean anything.
    values = np.r_[values, 1][: max(apart.max() + (len(values) - apart.max()) // MIN_GROUP, 2) + 2]
    counts = np.arange(2, len(values))
    dimension = min(graph.dimension, 2)
    floors = EVEN_SHARE * (counts / m) ** (2 / dimension)  # Weyl's law.
    gaps = np.log((values[2:] + floors) / (values[1:-1] + floors))
    held = np.maximum(1 - values[1:-1], 0)
    count = counts[np.argmax(gaps * held * counts**MANY_POWER)]
    # On a line, the K-th eigenvalue grows as the square of K.
    excess = np.max((gaps - 2 * np.log(counts / (counts - 1))) * held)
    return pieces, tree.level(count), bool(excess > DECISIVE_GAP / dimension**2)


def _degrees(graph: Graph) -> HostArray:
    return np.asarray(graph.links.sum(axis=1))


def _cloud_volume(graph: Graph) -> HostArray:
    """Dense cells count for less, so that they merge first and borders fall in the valleys."""
    return np.asarray(_degrees(graph) * np.clip(graph.spacing, 0.5, 1))


def _balanced_volume(graph: Graph) -> HostArray:
    """By its links alone a sparse cluster would weigh nothing; by its rows, a fringe too much."""
    return np.asarray(np.sqrt(_degrees(graph) * graph.rows))


CLOUDS = Reading(_cloud_volume, _lasting_branches, MAX_LEAK, spectral=False)
SHAPES = Reading(_balanced_volume, _widest_eigengap, 0.0, spectral=True)
