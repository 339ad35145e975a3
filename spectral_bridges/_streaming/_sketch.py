"""Points that stand in for the rows of an earlier `fit`, which kept none of them."""

import numpy as np

from .._algorithms.segments import ratio
from .._backends import Backend, move_all, to_host
from .._data import Rows
from .._fitted.model import Model

# Each point leans along this many of its cell's strongest links.
LINKS = 8


def sketch(model: Model, backend: Backend, capacity: int, rng: np.random.Generator) -> Rows:
    """Spread points around each centre, along its links, and as widely as its rows were."""
    if model.encoder.frame.kernel_map is not None:
        raise ValueError(
            "partial_fit cannot continue a `fit` that used a kernel; "
            "use partial_fit from the first batch, on a clone."
        )
    backend, xp = backend.at_precision(model.encoder.precision), backend.xp
    frame, centers = move_all((model.encoder.frame, model.cells.centers), backend)
    counts, mass, inertia, _ = (
        to_host(x).astype(np.float64) for x in vars(model.rows.statistics).values()
    )
    sizes = np.ceil(counts * min(capacity / counts.sum(), 1)).astype(np.int64)
    cells = np.repeat(np.arange(len(sizes)), sizes)
    links = model.clustering.graph.links(backend).strongest(backend, LINKS)
    weights, ends, own = (backend.gather(x, backend.from_host(cells)) for x in (*links, centers))
    shares = ratio(backend, weights, xp.sum(weights, axis=1, keepdims=True))
    steps = backend.cast(xp.sqrt(shares) * backend.from_host(rng.normal(size=shares.shape)))
    offsets = xp.zeros_like(own)
    for rank in range(LINKS):
        offsets += (
            backend.unit_rows(backend.gather(centers, ends[:, rank]) - own) * steps[:, rank, None]
        )
    # A centre lies nearer to its few rows than to others like them.
    radii = np.sqrt(inertia[cells] / mass[cells] * (1 + 1 / counts[cells]))
    points = own + offsets * backend.cast(backend.from_host(radii[:, None]))
    weights = mass[cells] / sizes[cells] * model.rows.weight_unit
    return Rows(backend, frame.restore(backend, points), weights, checked=True)
