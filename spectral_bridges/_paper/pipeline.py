"""The published method, as calls to its stages."""

import numpy as np

from .._adaptive.cells import Index
from .._data import Source
from .._fitted.count import count_votes
from .._fitted.model import Model
from .._fitted.recut import cut_dense
from .._fitted.votes import Cells
from .._progress import progress
from .._settings import Settings, new_seed
from . import graph as dense
from .quantize import count_nodes, quantize


def fit(source: Source, settings: Settings, rng: np.random.Generator) -> Model:
    """Algorithm 1 of the paper, with more cells for as long as they are too few to count by."""
    at_least = 1
    while True:
        quantized = quantize(
            source, settings, count_nodes(settings, source.n_rows, at_least), rng, reduce=True
        )
        backend, centers = quantized.source.backend, quantized.cells.centers
        dimension = source.agree(quantized.cells.dimension(backend))
        graph, census = dense.build_graph(quantized, dimension, settings, rng)
        at_least = source.agree(dense.more_nodes(quantized, graph, census, settings, at_least))
        if not at_least:
            break
        rng = np.random.default_rng(new_seed(rng))
    with progress("cut", 1) as advance:
        graph, cut = source.agree(
            cut_dense(backend, graph, census.mass, source.weight_unit, settings)
        )
        advance(1)
    cells = Cells(
        centers, None, Index.exact(backend, centers), min(2, len(cut.labels)), noise=settings.noise
    )
    facts = (source.weight_unit, quantized.n_iter)
    model = Model(backend.precision, quantized.frame, cells, dimension, graph, cut, *facts)
    return count_votes(quantized.source, quantized.sample, model)[0]
