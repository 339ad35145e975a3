"""The dense graph of cells, and its cut."""

from dataclasses import dataclass, replace

from .._algorithms.edges import Edges
from .._algorithms.linkage import Linkage
from .._algorithms.spectrum import Spectrum, laplacian_spectrum, modes_needed, modes_to_keep
from .._algorithms.splits import Splits
from .._backends import Backend, in_float64, move, move_all
from .._fitted.ordering import Merges, Stage, ordered_splits
from .._settings import Settings
from .._typing import Array
from .affinity import Bridges, pooled_affinity
from .quantize import Quantization
from .spectral import paper_cut
from .weights import PAPER_CONTRAST, paper_weights, uniform_affinity


@dataclass(frozen=True)
class DenseGraph:
    """All that a cut into any number of clusters needs. In float64."""

    affinity: Array
    weights: Array
    spectrum: Spectrum
    eigen_solver: str
    # With `noise`: see `noise.surroundings`.
    surroundings: Array | None = None

    def links(self, backend: Backend) -> Edges:
        return Edges.from_dense(backend, move(self.weights, backend))

    def bridges(self, backend: Backend) -> Edges:
        return Edges.from_dense(backend, move(self.affinity, backend))

    def regions(self, backend: Backend) -> Array:
        return backend.arange(self.weights.shape[0])

    def grow_tree(self, backend: Backend, centers: Array, labels: Array) -> Splits:
        """Merge within clusters, and then between them."""
        xp, links, later = backend.xp, self.links(backend), len(Stage)
        degrees = backend.clip(links.degrees(backend), backend.tiny)
        links = links.weighted(links.weights / xp.sum(degrees))
        linkage = Linkage(backend, degrees / xp.sum(degrees))
        linkage.merge(links.where(backend, links.inside(backend, labels)))
        linkage.join(centers, labels, int(xp.max(labels)) + 1, Stage.BY_DISTANCE)
        linkage.merge(links, later).join(centers, labels * 0, 1, later + Stage.BY_DISTANCE)
        (tree,), ones = linkage.trees(), backend.to_host(backend.full(labels.shape, 1))
        merges = Merges(tree, ones, ones, first=tree.stages >= later)
        return ordered_splits(backend, [merges], links, centers)[0][0]

    def with_copies(self, backend: Backend, index: Array) -> "DenseGraph":
        small = in_float64(backend)
        graph, index = move_all((self, index), small)

        def columns(x: Array) -> Array:
            return None if x is None else small.xp.take(x, index, axis=1)

        return replace(
            graph,
            affinity=columns(small.gather(graph.affinity, index)),
            weights=columns(small.gather(graph.weights, index)),
            spectrum=Spectrum(graph.spectrum.values, small.gather(graph.spectrum.vectors, index)),
            surroundings=columns(graph.surroundings),
        )

    def eigenvalues(self, backend: Backend, n_clusters: int, solver: str) -> Array:
        return self.spectrum.values


def build_graph(
    quantized: Quantization, found: Bridges, n_clusters: int, settings: Settings
) -> DenseGraph:
    """Weigh the bridges that were `found`, and solve for the slowest modes."""
    backend, cells = quantized.source.backend, quantized.cells
    small = in_float64(backend)
    xp = small.xp
    powers, counts, mass = (small.cast(move(x, small)) for x in found[:3])
    affinity = evidence = pooled_affinity(small, powers, mass, settings.p)
    # A row alone in its cell lies on no bridge. Where most are, only lengths say anything.
    if float(xp.mean(small.cast(counts <= 1))) > 0.5:
        spacing, stretch = (
            small.cast(move(x, small)) for x in (cells.spacing(backend), cells.stretch)
        )
        closeness = stretch * xp.sqrt(spacing[:, None] * spacing)
        evidence = xp.sqrt(closeness / 2) * uniform_affinity(settings.p)
    weights = paper_weights(small, evidence, settings.contrast or PAPER_CONTRAST)
    modes = modes_to_keep(n_clusters, cells.count)
    spectrum, solver = laplacian_spectrum(small, weights, modes, settings.eigen_solver)
    return DenseGraph(affinity, weights, spectrum, solver)


def cut_graph(
    small: Backend, graph: DenseGraph, n_clusters: int, solver: str, previous: Array | None
) -> tuple[DenseGraph, Array]:
    """Return the graph, with more of its spectrum if the cut needs it, and the cells' labels."""
    graph, n_cells = move_all(graph, small), graph.weights.shape[0]
    n_clusters = min(n_clusters, n_cells)
    if graph.spectrum.size < (modes := min(modes_needed(n_clusters), n_cells)):
        spectrum, solver = laplacian_spectrum(small, graph.weights, modes, solver)
        graph = replace(graph, spectrum=spectrum, eigen_solver=solver)
    return graph, paper_cut(small, graph.spectrum, n_clusters, previous)
