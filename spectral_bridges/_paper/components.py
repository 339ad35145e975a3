"""The leading principal components, in which wide data is trained."""

import numpy as np

from .._backends import in_float64, move
from .._data import Block, Rows
from .._typing import Array

ROWS = 4096
ITERATIONS = 3
# Components are kept until they explain this share of the variance; later ones are mostly noise.
VARIANCE_SHARE = 0.8
MIN_COMPONENTS, MAX_COMPONENTS = 32, 64


def principal_basis(sample: Rows, seed: int, rng: np.random.Generator) -> Array:
    """Find the components by randomized subspace iteration (Halko et al., 2011)."""
    backend, graph = sample.backend, in_float64(sample.backend)
    xp = graph.xp
    # Directions alone, so that one far row cannot drown the rest.
    x = backend.unit_rows(sample.loaded_sample(ROWS, seed).data)
    rows = Rows(backend, x - backend.xp.mean(x, axis=0), checked=True)
    basis = graph.from_host(rng.normal(size=(x.shape[1], MAX_COMPONENTS)))

    def times_scatter(columns: Array) -> tuple[Array, ...]:
        def visit(block: Block) -> tuple[tuple[Array, Array], tuple[()]]:
            return (block.x.T @ (block.x @ columns), backend.xp.sum(block.norms, keepdims=True)), ()

        return rows.sweep(visit, MAX_COMPONENTS)[0]

    for _ in range(ITERATIONS):
        image, total = times_scatter(backend.cast(move(basis, backend)))
        # With fewer rows than components, the trace of the old basis keeps the rank.
        basis, triangle = xp.linalg.qr(graph.cast(move(image, graph)) + 1e-6 * basis)
    squares, rotation = graph.eigh(triangle @ triangle.T)
    explained = xp.cumulative_sum(xp.flip(xp.sqrt(graph.clip(squares, 0.0))))
    needed = 1 + int(xp.sum(graph.cast(explained < VARIANCE_SHARE * float(total[0]))))
    dropped = MAX_COMPONENTS - min(max(needed, MIN_COMPONENTS), MAX_COMPONENTS)
    return backend.cast(move(basis @ rotation[:, dropped:], backend))
