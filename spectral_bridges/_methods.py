"""The choice between the two methods."""

import numpy as np

from ._adaptive import pipeline as adaptive
from ._data import Source
from ._fitted.model import Model
from ._paper import pipeline as paper
from ._settings import Settings, new_seed


def fit(source: Source, settings: Settings, rng: np.random.Generator) -> Model:
    """Fit by the method that `settings` names; all processes of a sharded fit share one seed."""
    rng = np.random.default_rng(source.agree(new_seed(rng)))
    return (paper.fit if settings.dense else adaptive.fit)(source, settings, rng)
