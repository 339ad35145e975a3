"""The default's cells alone, for the `quantize` function and for a numeric `M`."""

import numpy as np

from .._data import Rows, Source
from .._settings import Settings
from .._typing import Array
from .graph.kmeans_cells import k_means_cells
from .graph.outline import unprojected
from .plan import USUAL_PROBES
from .sample.drawing import Sample, distinct
from .sample.projection import fit_basis

# Wider data is trained in this many principal components.
MAX_FEATURES, COMPONENTS = 128, 64


def train_on_sample(
    source: Source, sample: Rows, settings: Settings, rng: np.random.Generator
) -> tuple[Array, int]:
    """Return up to `settings.n_nodes` centres of `sample`, and the iterations run."""
    whole = distinct(sample, source.n_rows)
    is_wide = sample.take(sample.backend.arange(1)).shape[1] > MAX_FEATURES
    basis = fit_basis(whole.rows, 0.0, COMPONENTS)[0] if is_wide else None
    cells = k_means_cells(Sample(whole.rows.loaded(basis), whole.mass), USUAL_PROBES, settings, rng)
    return unprojected(whole, cells).centers, cells.n_iter
