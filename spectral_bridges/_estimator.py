"""The scikit-learn estimator: parameters and fitted attributes, no numerics."""

import copy
import os
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, Self

from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _methods, _saving, _streaming
from ._backends import Backend, select_backend
from ._data import Source, open_source
from ._fitted import attributes, edits
from ._fitted.exemplars import find_exemplars
from ._fitted.guide import guide
from ._fitted.model import Model
from ._parameters import (
    check_count,
    check_fit,
    check_known_classes,
    check_merge,
    check_parameters,
    check_split,
    make_generator,
    warn_of_ignored,
)
from ._progress import showing_progress
from ._typing import Array, Seed


class SpectralBridges(ClusterMixin, BaseEstimator):
    """Spectral Bridges clustering, on NumPy, PyTorch, CuPy or Dask arrays.

    The data is cut into small cells, a bridge affinity measures how densely rows
    fill the gap between two cells, and a cut of that small graph labels every row
    (Laplante and Ambroise, "Spectral Bridges"). The default does so a few times,
    and keeps the spectral consensus.

    Parameters
    ----------
    n_clusters : int, "auto" or (low, high)
        The number of clusters, K. A pair chooses K within those bounds, inclusive.
    n_nodes : int or "auto"
        The number of cells, m: at most 500,000, or 20,000 under "paper". Fewer are
        used if the data has fewer distinct rows. "auto" gives each about 4 sampled rows.
    min_cluster_size : float or "auto"
        Unless K is given, the fewest rows, by weight, that make a cluster.
        Larger values give coarser clusters, and smaller ones finer.
    noise : bool
        Label as -1 the rows that belong to no cluster, in `labels_` and `predict`.
    metric : {"euclidean", "cosine"}
        "cosine" scales rows to unit length as they are read; zero rows stay zero.
    method : {"adaptive", "paper"}
        "paper" is the published Algorithm 1, on all rows, with one quantization.
    n_init : int or "auto"
        The quantizations in the consensus. 1 is fastest, and more are steadier.
    p : float
        The power of the positions along a bridge; any positive number. It changes the
        labels only under "paper" or with a numeric `M`.
    M : float or "auto"
        The paper's contrast between strong and weak bridges. "auto" is 10,000
        under "paper". A number also gives "adaptive" the paper's dense graph.
    kernel : str, callable or None
        "rbf", "laplacian", "poly", "sigmoid", "linear", "cosine", "precomputed",
        or a function of two matrices that returns their pairwise similarities.
    kernel_params : dict or None
        `gamma`, `degree` and `coef0`, or the keyword arguments of a callable.
    max_iter : int
        The most k-means iterations; automatic cells need only one.
    tol : float
        k-means stops once the centres' squared moves add up to this share of the
        mean variance of a feature.
    eigen_solver : {"auto", "dense", "partial", "iterative"}
        Overrides the dispatcher; `backend_` shows what ran.
    random_state : int, Generator, RandomState or None
        One seed draws the same numbers on every backend.
    verbose : bool
        Show a progress bar for each stage.

    Attributes
    ----------
    labels_ : array of shape (n_rows,)
        Clusters are numbered from the heaviest down.
    n_clusters_, n_nodes_, n_init_, n_iter_, n_features_in_ : int
        The numbers in effect.
    node_centers_ : array of shape (n_nodes_, n_features)
        The cells' means; with a kernel, in its feature space.
    node_labels_ : array of shape (n_nodes_,)
    affinity_matrix_ : array of shape (n_nodes_, n_nodes_)
        The bridge affinity; by default, only of the bridges in the sparse graph.
    linkage_matrix_ : array of shape (n_nodes_ - 1, 4)
        The cluster tree over the cells, in SciPy's format.
    cluster_centers_ : array of shape (n_clusters_, n_features)
        The clusters' weighted means.
    cluster_stability_ : array of shape (n_clusters_,)
        How well the quantizations agree on each cluster, from 0 to 1; NaN with only one.
    probabilities_ : array of shape (n_rows,)
        The largest entry of `predict_proba` for each training row; 0 for noise.
    eigenvalues_ : array
        The lowest eigenvalues of the graph's normalized Laplacian, ascending.
    eigengap_ : float
        The normalized gap after the K-th eigenvalue, from 0 to 1.
    n_clusters_candidates_, n_clusters_scores_ : array or None
        Unless K is given, the tree's good values of K and their scores, best first.
    inertia_ : float
        The weighted sum of squared distances from rows to their cells' centres.
    backend_ : dict
        What the dispatcher chose.
    """

    labels_: Array
    n_clusters_: int
    n_nodes_: int
    n_init_: int
    n_iter_: int
    n_features_in_: int
    node_labels_: Array
    inertia_: float
    backend_: dict[str, Any]
    _model: Model
    _stream: _streaming.Stream | None

    def __init__(
        self,
        n_clusters: int | Literal["auto"] | tuple[int, int] = "auto",
        n_nodes: int | Literal["auto"] = "auto",
        *,
        min_cluster_size: float | Literal["auto"] = "auto",
        noise: bool = False,
        metric: Literal["euclidean", "cosine"] = "euclidean",
        method: Literal["adaptive", "paper"] = "adaptive",
        n_init: int | Literal["auto"] = "auto",
        p: float = 2.0,
        M: float | Literal["auto"] = "auto",
        kernel: str | Callable[..., Array] | None = None,
        kernel_params: Mapping[str, Any] | None = None,
        max_iter: int = 20,
        tol: float = 1e-4,
        eigen_solver: Literal["auto", "dense", "partial", "iterative"] = "auto",
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_nodes = n_nodes
        self.min_cluster_size = min_cluster_size
        self.noise = noise
        self.metric = metric
        self.method = method
        self.n_init = n_init
        self.p = p
        self.M = M
        self.kernel = kernel
        self.kernel_params = kernel_params
        self.max_iter = max_iter
        self.tol = tol
        self.eigen_solver = eigen_solver
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: object = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of `X` where they are, without copying or changing them."""
        return self._fit(open_source(X, sample_weight), X)

    def fit_predict(self, X: Any, y: object = None, sample_weight: Any = None) -> Array:
        """Fit, and return the labels in the library and on the device of `X`."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def partial_fit(self, X: Any, y: object = None, sample_weight: Any = None) -> Self:
        """Take in one batch of a stream; `labels_` then covers that batch.

        Most calls only label the batch and add to a bounded sample. The model is
        refitted on that sample whenever the stream has grown or shifted enough.
        A cluster that continues keeps its number, and a new one takes a free number.
        When one ends, its number goes to a new cluster, or else to the highest-numbered.
        """
        settings = check_parameters(self.get_params(deep=False))
        model, stream = getattr(self, "_model", None), getattr(self, "_stream", None)
        batch = open_source(X, sample_weight, allow_weightless=model is not None)
        features = _describe(X, batch) if model is None else self._check_features(X, batch)
        rng = make_generator(self.random_state)
        if model is None:
            warn_of_ignored(settings, stacklevel=2)
        with batch.backend.context(), showing_progress(self.verbose):
            stream, model = _streaming.absorb(stream, model, batch, settings, rng)
            return self._adopt(model, batch.backend, features, stream)

    def predict(self, X: Any) -> Array:
        """Label rows, in the library and on the device of `X` wherever the fit ran."""
        return self._infer(Model.predict, X)

    def predict_proba(self, X: Any) -> Array:
        """Return soft memberships whose argmax is `predict`; they are not calibrated."""
        return self._infer(Model.predict_proba, X)

    def score_samples(self, X: Any) -> Array:
        """Return a log density, up to a constant: lower where the cells explain a row badly."""
        return self._infer(Model.score_samples, X)

    def exemplars(self, X: Any, n: int = 5) -> Array:
        """Return (K, n) row numbers of `X`: each cluster's most typical, best first, or -1."""
        count = check_count("n", n)
        return self._infer(lambda model, source: find_exemplars(model, source, count), X)

    def embed(self, X: Any) -> Array:
        """Return (n_rows, 2) coordinates on a map of the clusters; new rows work too.

        The first call lays out the graph of cells. Distances between clusters mean little.
        """
        return self._infer(Model.embed, X)

    @cached_property
    def node_centers_(self) -> Array:
        return self._derive(attributes.node_centers)

    @cached_property
    def cluster_centers_(self) -> Array:
        return self._derive(attributes.cluster_centers)

    @cached_property
    def cluster_stability_(self) -> Array:
        return self._derive(attributes.cluster_stability)

    @cached_property
    def n_clusters_candidates_(self) -> Array | None:
        return self._derive(attributes.n_clusters_candidates)

    @cached_property
    def n_clusters_scores_(self) -> Array | None:
        return self._derive(attributes.n_clusters_scores)

    @cached_property
    def cluster_layers_(self) -> list[Array]:
        return list(self._derive(attributes.cluster_layers))

    @cached_property
    def probabilities_(self) -> Array:
        return self._derive(attributes.probabilities)

    @cached_property
    def linkage_matrix_(self) -> Array:
        return self._derive(attributes.linkage_matrix)

    @cached_property
    def affinity_matrix_(self) -> Array:
        return self._derive(attributes.affinity_matrix)

    @cached_property
    def eigenvalues_(self) -> Array:
        return self._derive(attributes.eigenvalues)

    @cached_property
    def eigengap_(self) -> float:
        return float(self._derive(attributes.eigengap))

    def recut(self, n_clusters: int | Literal["auto"] | tuple[int, int]) -> Self:
        """Return a new fitted model at another level of the tree, without the data."""
        check_is_fitted(self)
        other = copy.copy(self)
        other.n_clusters = n_clusters
        settings = check_parameters(other.get_params(deep=False) | {"n_nodes": "auto"})
        backend = select_backend(self.node_labels_)
        with backend.context():
            model = _methods.recut(self._model, settings)
            return other._adopt(model, backend, self._features(), self._stream)

    def split(self, cluster: int, n_clusters: int | Literal["auto"] = "auto") -> Self:
        """Return a new fitted model with one cluster divided, in two at least.

        The largest part keeps the number, and the others take the next free ones.
        Every row of another cluster keeps its label.
        """
        check_is_fitted(self)
        cluster, count = check_split(cluster, n_clusters, self.n_clusters_)
        return self._edited(lambda model: edits.split(model, cluster, count))

    def merge(self, clusters: Any) -> Self:
        """Return a new fitted model with some clusters joined."""
        check_is_fitted(self)
        sets = check_merge(clusters, self.n_clusters_)
        return self._edited(lambda model: edits.merge(model, sets))

    def guide(self, X: Any, y: Any) -> Self:
        """Return a new fitted model that agrees with a few rows of known class."""
        source = self._open(X)
        classes = check_known_classes(y, source.n_rows)
        with source.backend.context():
            model = guide(self._model, source, classes)
        return self._edited(lambda _: model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one `.npz` file at exactly `path`, atomically."""
        check_is_fitted(self)
        saved = _saving.Saved(
            self.get_params(deep=False), self._features(), self._model, self._stream
        )
        _saving.save(path, saved)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a saved model; its attributes are NumPy arrays, wherever it was fitted."""
        saved = _saving.load(path)
        backend = select_backend(saved.model.votes)
        with backend.context():
            return cls(**saved.params)._adopt(saved.model, backend, saved.features, saved.stream)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = isinstance(self.kernel, str) and self.kernel == "precomputed"
        tags.input_tags.sparse = True
        return tags

    def _fit(self, source: Source, X: Any) -> Self:
        settings = check_parameters(self.get_params(deep=False))
        check_fit(settings, source)
        warn_of_ignored(settings, stacklevel=3)
        features, rng = _describe(X, source), make_generator(self.random_state)
        with source.backend.context(), showing_progress(self.verbose):
            model = _methods.fit(source, settings, rng)
            if model.n_clusters < settings.lowest:
                warnings.warn(
                    f"Found only {model.n_clusters} distinct row(s), so n_clusters="
                    f"{self.n_clusters} cannot be met; X may hold duplicates.",
                    ConvergenceWarning,
                    stacklevel=3,
                )
            return self._adopt(model, source.backend, features, None)

    def _adopt(
        self,
        model: Model,
        backend: Backend,
        features: dict[str, Any],
        stream: _streaming.Stream | None,
    ) -> Self:
        """Replace the fitted state in one step, so that no failure leaves half of it."""
        fitted = (
            attributes.fitted_attributes(model, backend)
            | features
            | {"_model": model, "_stream": stream}
        )
        stale = (
            *_FEATURES,
            *(k for k, v in vars(SpectralBridges).items() if isinstance(v, cached_property)),
        )
        self.__dict__ = {k: v for k, v in vars(self).items() if k not in stale} | fitted
        return self

    def _edited(self, edit: Callable[[Model], Model]) -> Self:
        """Return a copy with the edited model, whose K stays given if it was."""
        backend, other = select_backend(self.node_labels_), copy.copy(self)
        with backend.context():
            model = edit(self._model)
            if isinstance(self.n_clusters, Integral):
                other.n_clusters = model.n_clusters
            return other._adopt(model, backend, self._features(), self._stream)

    def _derive(self, attribute: Callable[[Model, Backend], Array]) -> Array:
        """Compute an attribute on first use, where the others live."""
        check_is_fitted(self)
        backend = select_backend(self.node_labels_).at_precision(self._model.precision)
        with backend.context():
            return attribute(self._model, backend)

    def _infer(self, method: Callable[[Model, Source], Array], X: Any) -> Array:
        source = self._open(X)
        with source.backend.context():
            return method(self._model, source)

    def _open(self, X: Any) -> Source:
        """Return rows for the fitted model to read."""
        check_is_fitted(self)
        source = open_source(X)
        self._check_features(X, source)
        return source

    def _features(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in _FEATURES}

    def _check_features(self, X: Any, source: Source) -> dict[str, Any]:
        if _has_names(X, source) or hasattr(self, "feature_names_in_"):
            validate_data(self, X, reset=False, skip_check_array=True, ensure_2d=False)
        if source.n_features != self.n_features_in_:
            raise ValueError(
                f"X has {source.n_features} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Pass the columns used in fitting."
            )
        return self._features()


_FEATURES = ("n_features_in_", "feature_names_in_")


def _has_names(X: Any, source: Source) -> bool:
    """The name of a column of vectors is not a feature's."""
    return hasattr(X, "columns") and len(X.columns) == source.n_features


def _describe(X: Any, source: Source) -> dict[str, Any]:
    """Find the feature names on a scratch estimator, since scikit-learn sets them at once."""
    scratch = SpectralBridges()
    if _has_names(X, source):
        validate_data(scratch, X, skip_check_array=True, ensure_2d=False)
    return scratch._features() | {"n_features_in_": source.n_features}
