"""The choice between the two methods."""

import warnings
from dataclasses import replace

import numpy as np

from ._adaptive import pipeline as adaptive
from ._adaptive.hierarchy import Hierarchy
from ._adaptive.quantize import train_on_sample
from ._adaptive.recut import recut as recut_hierarchy
from ._adaptive.sample import Labeller
from ._data import Source
from ._fitted.model import Model
from ._paper import pipeline as paper
from ._paper.graph import DenseGraph
from ._paper.kmeans import train_on_all_rows
from ._paper.quantize import Trainer
from ._settings import Settings, new_seed


def trainer(settings: Settings) -> Trainer:
    """Return how cells are placed for a dense graph. A numeric `M` pairs the default's with it."""
    return train_on_all_rows if settings.paper else train_on_sample


def fit(
    source: Source, settings: Settings, rng: np.random.Generator, earlier: Labeller | None = None
) -> Model:
    """Fit by the method that `settings` names; all processes of a sharded fit share one seed."""
    seed = source.agree(new_seed(rng))
    if settings.dense:
        return paper.fit(source, settings, np.random.default_rng(seed), trainer(settings))
    model = adaptive.fit(source, settings, np.random.default_rng(seed), earlier)
    if settings.bounds is None:
        return model
    low, high = settings.bounds
    if low <= model.n_clusters <= high:
        return replace(model, choice=replace(model.choice, bounds=settings.bounds))
    if low <= model.cells.count:
        votes, model = model.votes, source.agree(recut(replace(model, votes=None), settings))
        return replace(model, votes=votes)
    return adaptive.fit(source, replace(settings, n_clusters=low), np.random.default_rng(seed))


def recut(model: Model, settings: Settings) -> Model:
    """Cut again, without the data."""
    if settings.lowest > model.cells.count:
        raise ValueError(
            f"n_clusters={settings.bounds or settings.n_clusters} exceeds the model's "
            f"{model.cells.count} cells; ask for fewer clusters, or refit with a larger n_nodes."
        )
    if settings.noise and not model.cells.sparsity_ranks:
        warnings.warn(
            "This model did not record what tells noise, so noise=True has no effect on recut; "
            "fit again with noise=True.",
            stacklevel=3,
        )
    with model.home.context():
        if isinstance(model.structure, DenseGraph):
            return paper.recut(model, model.structure, settings)
        assert isinstance(model.structure, Hierarchy)
        return recut_hierarchy(model, model.structure, settings)
