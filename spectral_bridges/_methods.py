"""The choice between the two methods."""

import warnings
from dataclasses import replace

import numpy as np

from ._adaptive import pipeline as adaptive
from ._adaptive.automatic_level import with_automatic_level
from ._adaptive.quantize import train_on_sample
from ._adaptive.sparse_graph import SparseGraph
from ._backends import move_all
from ._data import Rows, Source
from ._fitted.attributes import candidates
from ._fitted.levels import at_chosen_level
from ._fitted.model import Model
from ._fitted.prediction import recounted
from ._paper import pipeline as paper
from ._paper.graph import DenseGraph
from ._paper.kmeans import train_on_all_rows
from ._paper.quantize import Trainer
from ._settings import Settings, new_seed
from ._typing import HostArray

# The most clusters that a dense graph finds by itself. Each takes a few of its cells.
MAX_AUTOMATIC_CLUSTERS = 1024


def trainer(settings: Settings) -> Trainer:
    """Return how cells are placed for a dense graph. A numeric `M` pairs the default's with it."""
    return train_on_all_rows if settings.paper else train_on_sample


def fit(
    source: Source,
    settings: Settings,
    rng: np.random.Generator,
    previous: HostArray | None = None,
) -> Model:
    """Fit by the method that `settings` names; all processes of a sharded fit share one seed.

    The rows' `previous` labels have a say in the clusters, but not yet in their numbers.
    """
    seed = source.agree(new_seed(rng))
    if not settings.dense:
        model = adaptive.fit(source, settings, np.random.default_rng(seed), previous)
        return _agreed(source, at_chosen_level(model, settings))
    # The paper does not say how to choose K, so the default method does.
    counted = None if settings.n_clusters else _count_clusters(source, settings, seed, previous)
    count = counted.n_clusters if counted else settings.fewest
    rng = np.random.default_rng(seed)
    model = paper.fit(source, count, settings, rng, trainer(settings), previous)
    return _agreed(source, _with_count_of(counted, model, settings))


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
    with model.backend.context():
        if isinstance(model.clustering.graph, DenseGraph):
            return _recut_dense(model, model.clustering.graph, settings)
        assert isinstance(model.clustering.graph, SparseGraph)
        limits = model.labelling.limits  # Those of pins are not in the graph.
        limits = (
            move_all(model.clustering.graph.limits, model.backend) if limits is None else limits
        )
        labelling = replace(model.labelling, limits=limits if settings.noise else None)
        if (labelling.limits is None) != (model.labelling.limits is None):
            model = recounted(model.with_clustering(labelling=labelling))
        choice = model.clustering.choice.of_another_level()
        choice = replace(choice, requested_solver=settings.eigen_solver)
        model = model.with_clustering(choice=choice)
        if not settings.n_clusters:
            model = with_automatic_level(model, settings)
        return at_chosen_level(model, settings)


def _recut_dense(model: Model, graph: DenseGraph, settings: Settings) -> Model:
    count, counted, automatic = settings.n_clusters, None, model.clustering.automatic_count
    low, high = settings.bounds or (1, model.cells.count)
    if not count and automatic and low <= automatic <= high:
        count = automatic
    elif not count:  # Without the rows, their centres must do.
        centers = Rows(model.backend, model.cells.centers, checked=True)
        as_they_are = replace(
            settings, cosine=False, kernel=None, min_cluster_size=None, max_cluster_size=None
        )
        counted = _count_clusters(centers, as_they_are, seed=0)
        count = counted.n_clusters
    cut = paper.recut(model, graph, count, settings)
    if model.labelling.limits is not None or cut.labelling.limits is not None:
        cut = recounted(cut)
    cut = _with_count_of(counted, cut, settings)
    return cut.with_clustering(automatic_count=automatic or cut.clustering.automatic_count)


def _count_clusters(
    source: Source, settings: Settings, seed: int, previous: HostArray | None = None
) -> Model:
    """Return the default method's model, at a K that a dense graph can have."""
    low, high = settings.bounds or (1, MAX_AUTOMATIC_CLUSTERS)
    bounds = (low, min(high, settings.n_nodes or high))
    default = replace(
        settings,
        paper=False,
        contrast=None,
        n_nodes=None,
        n_init=None,
        bounds=bounds,
        max_cluster_size=None,
    )
    return fit(source, default, np.random.default_rng(seed), previous)


def _with_count_of(counted: Model | None, model: Model, settings: Settings) -> Model:
    """Hold a dense model to the limits on size, and record how its K was `counted`."""
    automatic = None if counted is None else counted.clustering.automatic_count
    model = at_chosen_level(model, settings, preferred=model.n_clusters)
    model = model.with_clustering(automatic_count=automatic and min(automatic, model.cells.count))
    if counted is None or counted.n_clusters != model.n_clusters:
        return model
    counts, scores = candidates(counted)
    fits = counts <= model.cells.count
    return model.with_clustering(
        choice=replace(model.clustering.choice, candidates=counts[fits], scores=scores[fits])
    )


def _agreed(source: Source, model: Model) -> Model:
    """Give all shards one model, but for the votes, which stay with their rows."""
    return source.agree(model.with_rows(votes=None)).with_rows(votes=model.rows.votes)
