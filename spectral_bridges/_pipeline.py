"""Algorithm 1 of the paper, as calls to the stages."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ._backends import Backend, move, move_all
from ._model import Cut, Graph, Model
from ._progress import progress
from ._rows import Frame, Rows, Source, fit_frame
from ._stages import coverage
from ._stages.affinity import Survey, survey
from ._stages.cells import Cells
from ._stages.consensus import other_spectra
from ._stages.count import score_counts
from ._stages.graph import Texture, cell_graph, cut_mass, softness
from ._stages.partition import canonical_names
from ._stages.peaks import count_peaks
from ._stages.propagate import Verdict, count_voters, divide_cells
from ._stages.quantize import TrainingSet, new_seed, quantize_exactly, quantize_sample, sample_size
from ._stages.refine import refined_cut
from ._stages.resolution import finer_settings
from ._stages.settings import Settings
from ._stages.spectral import laplacian_spectrum, modes_needed, modes_to_keep, paper_cut
from ._stages.valleys import deepest_valley


@dataclass(frozen=True)
class Quantization:
    """The result of step 1."""

    # The data in its frame, at the precision that the cells need.
    source: Source
    sample: Rows
    frame: Frame
    cells: Cells
    n_iter: int
    # The usual squared distance from a row to its centre.
    typical: float
    dimension: float
    # From 0 for shapes to 1 for high-dimensional data.
    soft: float
    training: TrainingSet | None


def fit(source: Source, settings: Settings, rng: np.random.Generator) -> Model:
    """Fit the cells and their clusters; step 4 is `Model.labels`."""
    rng = np.random.default_rng(source.agree(new_seed(rng)))

    # Step 1: vector quantization.
    quantized = quantize(source, settings, rng)
    backend = quantized.source.backend

    # Step 2: bridge affinity, in the one pass over all the rows.
    cells, found = measure_bridges(quantized, settings)

    # Step 3: spectral clustering of the cells.
    texture = Texture.of(backend, cells, found.census, quantized.soft)
    graph = build_graph(quantized, cells, found, settings, texture, rng)
    if finer := _with_more_cells(quantized.source, cells, graph, settings):
        del quantized, found
        return fit(source, finer, rng)
    if quantized.training is not None:
        others = other_spectra(quantized.training, cells, found.census, settings, texture, rng)
        graph = replace(graph, spectra=graph.spectra + others)
    with progress("cut", 1) as advance:
        cut = cut_graph(backend, cells, quantized.dimension, graph, settings, found.votes.shape[1])
        graph, clusters = source.agree(cut)
        advance(1)

    return Model(
        precision=backend.precision,
        frame=quantized.frame,
        cells=cells,
        dimension=quantized.dimension,
        graph=graph,
        cut=clusters,
        votes=found.votes,
        weight_unit=source.weight_unit,
        n_iter=quantized.n_iter,
    )


def recut(backend: Backend, model: Model, settings: Settings) -> Model:
    """Repeat step 3 alone."""
    if (settings.n_clusters or 1) > model.cells.count:
        raise ValueError(
            f"n_clusters={settings.n_clusters} exceeds the model's {model.cells.count} cells; "
            "ask for fewer clusters, or fit again with a larger n_nodes."
        )
    graph, clusters = cut_graph(
        backend, model.cells, model.dimension, model.graph, settings, model.n_voters
    )
    return replace(model, graph=graph, cut=clusters)


def quantize(source: Source, settings: Settings, rng: np.random.Generator) -> Quantization:
    """Train the centres, again in float64 if float32 cannot resolve their cells."""
    count = settings.count_nodes(source.n_rows)
    sample = source.sample(sample_size(count), new_seed(rng))
    frame = source.agree(fit_frame(sample, settings.cosine, settings.kernel, new_seed(rng)))
    iterations = (count, settings.max_iter, settings.tol, rng)
    for backend in (source.backend, source.backend.at_precision("float64")):
        source, sample = source.framed(frame, backend), sample.framed(frame, backend)
        if settings.paper:
            training, trained = None, quantize_exactly(source, sample, *iterations)
        else:
            training = TrainingSet.of(sample, frame.origin.shape[0], rng)
            trained = quantize_sample(training, *iterations)
        probed = coverage.probe(sample, trained[0], new_seed(rng))
        (centers, n_iter), (typical, blurred) = source.agree((trained, probed))
        if not blurred or backend.precision == "float64" or not backend.has_float64:
            break
    cells = Cells.around(backend, centers)
    dimension = source.agree(cells.dimension(backend))
    soft = 0.0 if settings.paper else softness(dimension)
    return Quantization(source, sample, frame, cells, n_iter, typical, dimension, soft, training)


def measure_bridges(quantized: Quantization, settings: Settings) -> tuple[Cells, Survey]:
    """Survey all the rows, and once more if that finds groups that the sample missed."""
    source, cells, backend = quantized.source, quantized.cells, quantized.source.backend
    limits = None if settings.paper else coverage.cell_limits(backend, cells, quantized.typical)
    measure = partial(survey, source, p=settings.p, thin=not settings.paper)
    found = measure(cells, n_voters=count_voters(quantized.soft, cells.count), limits=limits)
    if found.far_rows is None:
        return cells, found
    missed = coverage.missed_groups(backend, cells, found.far_rows, settings.n_clusters or 0)
    missed = source.agree(missed)
    if missed.shape[0] == 0:
        return cells, found
    budget = settings.count_nodes(source.n_rows)
    centers = coverage.make_room(backend, cells, found.census.mass, missed, budget)
    cells = Cells.around(backend, source.agree(centers))
    del found  # Its votes are as long as the data.
    return cells, measure(cells, n_voters=count_voters(quantized.soft, cells.count))


def build_graph(
    quantized: Quantization,
    cells: Cells,
    found: Survey,
    settings: Settings,
    texture: Texture,
    rng: np.random.Generator,
) -> Graph:
    backend, small = quantized.source.backend, quantized.source.backend.graph
    affinity, weights = cell_graph(backend, cells, found, found.census.counts, settings, texture)
    modes = modes_to_keep(settings.n_clusters, cells.count)
    spectrum, solver = laplacian_spectrum(small, weights, modes, settings.eigen_solver)
    rows, centers, training = quantized.sample, cells.centers, quantized.training
    if training is not None:
        rows, centers = training.reduced, training.reduce(centers)
    return Graph(
        affinity=affinity,
        weights=weights,
        spectra=(spectrum,),
        census=found.census.widened(small),
        positions=small.cast(move(backend.xp.sum(cells.centers, axis=1), small)),
        paper=settings.paper,
        soft=texture.soft,
        valley=deepest_valley(rows, centers, spectrum, new_seed(rng)),
        eigen_solver=solver,
    )


def _with_more_cells(
    source: Source, cells: Cells, graph: Graph, settings: Settings
) -> Settings | None:
    small = source.backend.graph
    spacing = move(cells.spacing(source.backend), small)
    evidence = (graph.affinity, graph.census, spacing, graph.spectra[0])
    return source.agree(finer_settings(small, *evidence, settings, source.n_rows))


def cut_graph(
    backend: Backend,
    cells: Cells,
    dimension: float,
    graph: Graph,
    settings: Settings,
    n_voters: int,
) -> tuple[Graph, Cut]:
    """Cut into `settings.n_clusters`, or the best number; this needs no data."""
    small, count, scores = backend.graph, cells.count, None
    graph, n_clusters = move_all(graph, small), settings.n_clusters
    if n_clusters is None:
        graph = _with_modes(small, graph, modes_to_keep(None, count), settings)
        spacing = small.cast(move(cells.spacing(backend), small))
        peaks = count_peaks(small, graph.weights, graph.census, spacing, dimension)
        scores = score_counts(small, graph.spectra, graph.soft, graph.valley, peaks)
        n_clusters = int(small.xp.argmax(scores)) + 1
        kept = modes_to_keep(n_clusters, count)
        graph = replace(graph, spectra=tuple(s.head(small, kept) for s in graph.spectra))
    n_clusters = min(n_clusters, count)
    graph = _with_modes(small, graph, modes_needed(n_clusters), settings)
    weights, mass = graph.weights, cut_mass(small, graph.weights, graph.census)
    if graph.paper:
        labels = paper_cut(small, graph.spectra[0], n_clusters)
    else:
        # Soft: a cell's mass tells more of how central it is than of its cluster.
        say = mass ** (1 - graph.soft) * graph.census.standing(small) ** graph.soft
        labels = refined_cut(small, graph.spectra, weights, n_clusters, graph.soft, say)
    verdict = Verdict(labels, None)
    if n_voters > 1:
        verdict = divide_cells(small, weights, mass, labels, n_clusters)
    names = canonical_names(small, verdict.node_labels, graph.census.mass, graph.positions)
    return graph, Cut(move_all(verdict.renamed(small, names), backend), n_clusters, scores)


def _with_modes(small: Backend, graph: Graph, modes: int, settings: Settings) -> Graph:
    """Extend the main spectrum, for a later cut that needs more of it than was kept."""
    if graph.spectra[0].size >= min(modes, graph.weights.shape[0]):
        return graph
    spectrum, solver = laplacian_spectrum(small, graph.weights, modes, settings.eigen_solver)
    return replace(graph, spectra=(spectrum, *graph.spectra[1:]), eigen_solver=solver)
