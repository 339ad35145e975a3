"""The dense graph of cells, and its cut."""

from dataclasses import dataclass, replace

import numpy as np

from .._algorithms.edges import Edges
from .._algorithms.linkage import Linkage
from .._algorithms.spectrum import Spectrum, laplacian_spectrum, modes_needed, modes_to_keep
from .._algorithms.tree import Tree
from .._backends import Backend, in_float64, move, move_all
from .._fitted.assignment import CellStatistics
from .._settings import Settings, new_seed
from .._typing import Array
from .affinity import measure_bridges, pooled_affinity
from .count import score_counts
from .peaks import count_peaks
from .quantize import NODES_A_CLUSTER, Quantization, count_nodes
from .spectral import paper_cut
from .valleys import deepest_valley
from .weights import PAPER_CONTRAST, paper_weights, uniform_affinity

# A cell with no bridge at this level holds a whole cluster, or several. When this share
# of the cells do, there are more clusters than the cells can resolve.
LONE_LEVEL, MAX_LONE_SHARE = 0.5, 0.1
# The same holds when eigenvalues this small, one for each separate group, are many.
GROUP_EIGENVALUE = 0.05
MIN_ROWS_A_CELL = 3
MAX_GROWN_NODES = 4096


@dataclass(frozen=True)
class DenseGraph:
    """All that a cut into any number of clusters needs. In float64."""

    affinity: Array
    weights: Array
    spectrum: Spectrum
    # Evidence that there is more than one cluster.
    valley: float
    peaks: int
    eigen_solver: str
    # With `noise`: see `noise.surroundings`.
    surroundings: Array | None = None

    def links(self, backend: Backend) -> Edges:
        return Edges.from_dense(backend, move(self.weights, backend))

    def bridges(self, backend: Backend) -> Edges:
        return Edges.from_dense(backend, move(self.affinity, backend))

    def regions(self, backend: Backend) -> Array:
        return backend.arange(self.weights.shape[0])

    def grow_tree(self, backend: Backend, centers: Array, labels: Array) -> Tree:
        xp, links = backend.xp, self.links(backend)
        degrees = backend.clip(links.degrees(backend), backend.tiny)
        links = links.weighted(links.weights / xp.sum(degrees))
        linkage = Linkage(backend, degrees / xp.sum(degrees))
        linkage.merge(links.where(backend, links.inside(backend, labels)))
        linkage.join(centers, labels, int(xp.max(labels)) + 1)
        return linkage.merge(links, stage=1).join(centers, xp.zeros_like(labels), 1, 1).trees()[0]

    def eigenvalues(self, backend: Backend, n_clusters: int, solver: str) -> Array:
        return self.spectrum.values


def build_graph(
    quantized: Quantization, dimension: float, settings: Settings, rng: np.random.Generator
) -> tuple[DenseGraph, CellStatistics]:
    backend, cells = quantized.source.backend, quantized.cells
    small = in_float64(backend)
    powers, found = measure_bridges(quantized.source, cells, settings.p)
    statistics = CellStatistics(
        *(small.cast(move(x, small)) for x in (found.counts, found.mass, found.inertia))
    )
    affinity = pooled_affinity(small, small.cast(move(powers, small)), statistics.mass, settings.p)
    spacing, evidence = small.cast(move(cells.spacing(backend), small)), affinity
    # A row alone in its cell lies on no bridge. Where most are, only lengths say anything.
    if float(small.xp.mean(small.cast(statistics.counts <= 1))) > 0.5:
        closeness = small.cast(move(cells.stretch, small)) * small.xp.sqrt(
            spacing[:, None] * spacing
        )
        evidence = small.xp.sqrt(closeness / 2) * uniform_affinity(settings.p)
    weights = paper_weights(small, evidence, settings.contrast or PAPER_CONTRAST)
    modes = modes_to_keep(settings.n_clusters, cells.count)
    spectrum, solver = laplacian_spectrum(small, weights, modes, settings.eigen_solver)
    valley = deepest_valley(quantized.sample, cells.centers, spectrum, new_seed(rng))
    peaks = count_peaks(small, weights, statistics, spacing, dimension)
    return DenseGraph(affinity, weights, spectrum, valley, peaks, solver), statistics


def more_nodes(
    quantized: Quantization,
    graph: DenseGraph,
    statistics: CellStatistics,
    settings: Settings,
    at_least: int,
) -> int:
    """Ask for more automatic cells if they were too few to count the clusters; or return 0."""
    if settings.n_clusters or settings.n_nodes:
        return 0
    backend, n_rows = in_float64(quantized.source.backend), quantized.source.n_rows
    xp, m, asked = backend.xp, quantized.cells.count, count_nodes(settings, n_rows, at_least)
    more = min(2 * asked, n_rows // MIN_ROWS_A_CELL, MAX_GROWN_NODES)
    if m < asked // 2 or more < 1.25 * asked:  # Too few distinct rows for more.
        return 0
    spacing = move(quantized.cells.spacing(quantized.source.backend), backend)
    lone = xp.max(graph.affinity, axis=1) < LONE_LEVEL * uniform_affinity(settings.p)
    # Noise lowers every bridge too, but then cells are wider than the gaps between them.
    lone = lone & (statistics.inertia < statistics.mass * spacing)
    lone_cells = float(xp.sum(backend.cast(lone & (statistics.counts >= MIN_ROWS_A_CELL))))
    groups = float(xp.sum(backend.cast(graph.spectrum.values < GROUP_EIGENVALUE)))
    return more if lone_cells > MAX_LONE_SHARE * m or groups * NODES_A_CLUSTER > m else 0


def cut_graph(
    small: Backend, graph: DenseGraph, settings: Settings, mass: float
) -> tuple[DenseGraph, Array, Array | None]:
    """Return the cells' labels and, with K automatic, the scores of K = 1, 2, ..."""
    graph, n_clusters, scores = move_all(graph, small), settings.n_clusters, None
    count = graph.weights.shape[0]
    if n_clusters is None:
        graph = _with_modes(small, graph, count, settings)
        scores = score_counts(small, graph.spectrum, graph.valley, graph.peaks)
        if settings.min_cluster_size:
            scores = scores[: min(max(int(mass / settings.min_cluster_size), 1), count)]
        low, high = settings.bounds or (1, count)
        allowed = scores[low - 1 : min(high, scores.shape[0])] if low <= scores.shape[0] else None
        n_clusters = low if allowed is None else low + int(small.xp.argmax(allowed))
        graph = replace(
            graph, spectrum=graph.spectrum.head(small, modes_to_keep(n_clusters, count))
        )
    n_clusters = min(n_clusters, count)
    graph = _with_modes(small, graph, modes_needed(n_clusters), settings)
    return graph, paper_cut(small, graph.spectrum, n_clusters), scores


def _with_modes(small: Backend, graph: DenseGraph, modes: int, settings: Settings) -> DenseGraph:
    """Extend the spectrum, for a later cut that needs more of it than was kept."""
    if graph.spectrum.size >= min(modes, graph.weights.shape[0]):
        return graph
    spectrum, solver = laplacian_spectrum(small, graph.weights, modes, settings.eigen_solver)
    return replace(graph, spectrum=spectrum, eigen_solver=solver)
