"""The scikit-learn estimator: parameters and fitted attributes, no numerics."""

import copy
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _methods, _saving, _streaming
from ._backends import Backend, move, select_backend, to_host
from ._data import Source, as_graph, open_source
from ._editing import edits
from ._editing.guide import guide
from ._fitted import attributes
from ._fitted.density import score_samples
from ._fitted.exemplars import find_exemplars
from ._fitted.map import embed
from ._fitted.model import Model
from ._fitted.prediction import predict, predict_proba
from ._fitted.previous import with_previous_numbers
from ._keywords import WordCounts
from ._parameters import (
    check_count,
    check_fit,
    check_known_classes,
    check_merge,
    check_parameters,
    check_row_labels,
    check_split,
    check_texts,
    make_generator,
    warn_of_ignored,
)
from ._progress import showing_progress
from ._typing import Array, Seed

if TYPE_CHECKING:
    import torch


class SpectralBridges(ClusterMixin, BaseEstimator):
    """Spectral Bridges clustering, on NumPy, PyTorch, CuPy or Dask arrays.

    `method="paper"` is the algorithm of Laplante and Ambroise. k-means cuts the data into cells,
    a bridge affinity measures how densely rows fill the gap between two cells, and spectral
    clustering of that small graph labels every row.

    The default keeps the idea of clustering a graph of cells, and replaces each step. Its cells
    hold only a few rows, its links count near neighbours instead of bridge affinities, and it cuts
    a tree of merges. It does so several times, and keeps the consensus of those runs. On
    embeddings it is both faster and more accurate.

    Parameters
    ----------
    n_clusters : int, "auto" or (low, high)
        The number of clusters, K. A pair chooses K within those bounds, inclusive.
    n_nodes : int or "auto"
        The number of cells, m: at most 500,000, or 20,000 under "paper". Fewer are
        used if the data has fewer distinct rows. "auto" gives each about 4 sampled rows.
    min_cluster_size : float or "auto"
        The fewest rows, by weight, that make a cluster. With K automatic, larger values give
        coarser clusters. If it cannot hold beside a given K, K wins, with a warning.
    max_cluster_size : float or None
        The most rows, by weight, in a cluster; a larger one is split along the tree.
        If it cannot hold beside a given K, K wins, with a warning.
    max_samples : int or "auto"
        The most rows on which the clusters are found; all rows are labelled. "auto" is 24,576,
        or more where clusters are small. More rows take longer, and can be more accurate.
    noise : bool
        Label as -1 the rows that belong to no cluster, in `labels_` and `predict`.
    metric : {"euclidean", "cosine"}
        "cosine" scales rows to unit length as they are read; zero rows stay zero.
    method : {"adaptive", "paper"}
        "adaptive" is the default method, and "paper" the published Algorithm 1.
    n_init : int or "auto"
        The runs in the consensus, at most 1,000. 1 is fastest, and more are steadier.
    p : float
        The power of the positions along a bridge; any positive number. It changes the
        labels only under "paper" or with a numeric `M`.
    M : float or "auto"
        The paper's contrast between strong and weak bridges. "auto" is 10,000
        under "paper". A number also gives "adaptive" the paper's dense graph.
    kernel : str, callable or None
        "rbf", "laplacian", "poly", "sigmoid", "linear", "cosine", "precomputed",
        or a function of two matrices that returns their pairwise similarities.
        With "precomputed", a sparse `X` is read as a neighbour graph, unless it is a whole kernel.
    kernel_params : dict or None
        `gamma`, `degree` and `coef0`, or the keyword arguments of a callable.
    max_iter : int
        The most k-means iterations. The default method runs k-means only if `n_nodes` is given.
    tol : float
        k-means stops once the centres' squared moves add up to this share of the
        mean variance of a feature.
    eigen_solver : {"auto", "dense", "partial", "iterative"}
        Overrides the dispatcher; `backend_` shows what ran.
    random_state : int, NumPy or torch Generator, RandomState or None
        One seed draws the same numbers on every backend.
    verbose : bool
        Print the plan of the fit, and show a progress bar for each stage.

    Attributes
    ----------
    labels_ : array of shape (n_rows,)
        Clusters are numbered from the heaviest down, unless they continue `previous_labels`.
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
    cluster_origins_ : array of shape (n_clusters_,)
        Each cluster's number in the model that the last edit or `recut` was made from: that of
        its largest source, the lowest for a `merge`, or -1 if it is new, as all are after `fit`.
    cluster_stability_ : array of shape (n_clusters_,)
        How well the runs agree on each cluster, from 0 to 1; NaN where that was not measured.
    cluster_layers_ : list of arrays of shape (n_rows,)
        Up to six nested labelings, finest first. One of them is `labels_`.
    probabilities_ : array of shape (n_rows,)
        The largest entry of `predict_proba` for each training row; 0 for noise.
    eigenvalues_ : array
        The lowest eigenvalues of the graph's normalized Laplacian, ascending.
    eigengap_ : float
        The normalized gap after the K-th eigenvalue, from 0 to 1.
    n_clusters_candidates_, n_clusters_scores_ : array or None
        Unless K is given: the chosen K, then that of each other layer, with their scores.
    inertia_ : float
        The weighted sum of squared distances from rows to their cells' centres.
    backend_ : dict
        What the dispatcher chose, and any stand-ins for operations that the device got wrong.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from spectral_bridges import SpectralBridges
    >>> X, _ = make_moons(1000, noise=0.05, random_state=0)
    >>> SpectralBridges(random_state=0).fit(X).n_clusters_
    2
    >>> SpectralBridges(method="paper", random_state=0).fit(X).n_clusters_
    2
    """

    labels_: Array
    n_clusters_: int
    n_nodes_: int
    n_init_: int
    n_iter_: int
    n_features_in_: int
    node_labels_: Array
    cluster_origins_: Array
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
        max_cluster_size: float | None = None,
        max_samples: int | Literal["auto"] = "auto",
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
        self.max_cluster_size = max_cluster_size
        self.max_samples = max_samples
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

    def fit(
        self, X: Any, y: object = None, sample_weight: Any = None, *, previous_labels: Any = None
    ) -> Self:
        """Cluster the rows of `X`, on the device where they are.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            The rows, in any supported library. They are neither copied nor changed.
        y : ignored
            Accepted for scikit-learn's pipelines.
        sample_weight : array of shape (n_rows,), optional
            A row of weight 2 counts as two copies of it.
        previous_labels : array of shape (n_rows,), optional
            The labels that these rows had before, as in the last epoch; -1 is unknown. Clusters
            that continue keep their numbers, and their rows where the data leaves doubt.

        Returns
        -------
        SpectralBridges
            This model, fitted. If the fit fails, the model stays as it was.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.labels_
        array([0, 0, 0, 1, 1])
        """
        return self._fit(open_source(X, sample_weight), X, previous_labels)

    def fit_predict(
        self, X: Any, y: object = None, sample_weight: Any = None, *, previous_labels: Any = None
    ) -> Array:
        """Fit, and return the labels.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            The rows, in any supported library. They are neither copied nor changed.
        y : ignored
            Accepted for scikit-learn's pipelines.
        sample_weight : array of shape (n_rows,), optional
            A row of weight 2 counts as two copies of it.
        previous_labels : array of shape (n_rows,), optional
            The labels that these rows had before, as in the last epoch; -1 is unknown. Clusters
            that continue keep their numbers, and their rows where the data leaves doubt.

        Returns
        -------
        array of shape (n_rows,)
            int64 labels, in the library and on the device of `X`. Noise is -1.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> SpectralBridges(2, random_state=0).fit_predict(X)
        array([0, 0, 0, 1, 1])
        """
        return self.fit(X, sample_weight=sample_weight, previous_labels=previous_labels).labels_

    def partial_fit(self, X: Any, y: object = None, sample_weight: Any = None) -> Self:
        """Take in one batch of a stream; `labels_` then covers that batch.

        Most calls only label the batch and add to a bounded sample. The model is refitted on
        that sample whenever the stream has grown or shifted enough. A cluster that continues
        keeps its number, and clusters made by `merge`, `split` or `guide` last.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            The batch.
        y : ignored
            Accepted for scikit-learn's pipelines.
        sample_weight : array of shape (n_rows,), optional
            A row of weight 2 counts as two copies of it.

        Returns
        -------
        SpectralBridges
            This model, which can predict after any call.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.partial_fit([[9.2], [0.3]]).labels_
        array([1, 0])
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
        """Label rows. On the rows of the fit, this gives `labels_`.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            Any rows with the columns of the fit, in any supported library.

        Returns
        -------
        array of shape (n_rows,)
            int64 labels, in the library and on the device of `X`. Noise is -1.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.predict([[8.0], [1.0]])
        array([1, 0])
        """
        return self._infer(predict, X)

    def predict_proba(self, X: Any) -> Array:
        """Return each cluster's share of a row's votes.

        The shares rank confidence, but are not calibrated probabilities. The largest is that of
        the cluster which `predict` gives, unless `predict` calls the row noise.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            Any rows with the columns of the fit, in any supported library.

        Returns
        -------
        array of shape (n_rows, n_clusters_)
            Each row adds up to 1.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.predict_proba([[9.0]]).round()
        array([[0., 1.]])
        """
        return self._infer(predict_proba, X)

    def score_samples(self, X: Any) -> Array:
        """Return how typical each row is, to find outliers.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            Any rows with the columns of the fit, in any supported library.

        Returns
        -------
        array of shape (n_rows,)
            A log density, up to a constant. It is low far from all cells.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> typical, outlying = model.score_samples([[0.1], [5.0]])
        >>> bool(typical > outlying)
        True
        """
        return self._infer(score_samples, X)

    def exemplars(self, X: Any, n: int = 5) -> Array:
        """Return typical rows of each cluster, with near-copies of a better one last.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            Any rows with the columns of the fit, in any supported library.
        n : int
            The number of rows for each cluster.

        Returns
        -------
        array of shape (n_clusters_, n)
            Row numbers of `X`, best first. A cluster with too few distinct rows is padded with -1.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> sorted(model.exemplars(X, n=3)[1].tolist())
        [-1, 3, 4]
        """
        count = check_count("n", n)
        return self._infer(lambda model, source: find_exemplars(model, source, count), X)

    def summary(self, X: Any, texts: Iterable[str | None] | None = None) -> dict[str, Any]:
        """Return a table of the clusters, as columns for `pandas.DataFrame`.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            Any rows with the columns of the fit, in any supported library.
        texts : iterable of str, optional
            One text for each row.

        Returns
        -------
        dict
            NumPy arrays with an entry for each cluster: its number (`cluster`), its rows in `X`
            (`size`), its `stability`, and its most typical row (`exemplar`), or -1 if it has none.
            With `texts`, also lists of its keywords (`name`) and of the exemplar's `text`.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> texts = ["apple pie", "apple", "an apple", "pear", "a pear"]
        >>> table = SpectralBridges(2, random_state=0).fit(X).summary(X, texts)
        >>> table["size"].tolist(), table["name"]
        ([3, 2], ['apple pie', 'pear'])
        """
        labels, count = to_host(self.predict(X)), self.n_clusters_
        exemplars = to_host(self.exemplars(X, 1))[:, 0]
        table: dict[str, Any] = {
            "cluster": np.arange(count),
            "size": np.bincount(labels[labels >= 0], minlength=count),
            "stability": to_host(self.cluster_stability_).copy(),
            "exemplar": exemplars,
        }
        if texts is not None:
            checked = check_texts(texts, len(labels))
            table["name"] = WordCounts(checked).names(labels, count)
            table["text"] = [checked[row] if row >= 0 else "" for row in exemplars]
        return table

    def embed(self, X: Any) -> Array:
        """Place rows on a two-dimensional map of the clusters.

        The first call lays out the graph of cells. Neighbours on the map are neighbours in the
        data, but distances between clusters mean little.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            Any rows with the columns of the fit, in any supported library.

        Returns
        -------
        array of shape (n_rows, 2)
            The places. Every cut and edit of a model has the same map.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.embed(X).shape
        (5, 2)
        """
        return self._infer(embed, X)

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
        return self._derive(attributes.candidates_and_scores)[0]

    @cached_property
    def n_clusters_scores_(self) -> Array | None:
        return self._derive(attributes.candidates_and_scores)[1]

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
        return self._derive(attributes.spectrum)[0]

    @cached_property
    def eigengap_(self) -> float:
        return float(self._derive(attributes.spectrum)[1])

    def recut(self, n_clusters: int | Literal["auto"] | tuple[int, int]) -> Self:
        """Return the model at another level of its tree, without reading the data again.

        The levels of the default method nest. Under "paper" or a numeric `M`, each is a new
        spectral cut, so they need not.

        Parameters
        ----------
        n_clusters : int, "auto" or (low, high)
            As in the constructor. Changed limits on the size of a cluster are respected too.

        Returns
        -------
        SpectralBridges
            A new fitted model. This one does not change.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0], [1], [2], [3], [4], [20], [21], [22], [23], [90], [91], [92]]
        >>> model = SpectralBridges(3, random_state=0).fit(X)
        >>> model.recut(2).labels_
        array([0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1])
        """
        check_is_fitted(self)
        other = copy.copy(self)
        other.n_clusters = n_clusters
        settings = check_parameters(
            other.get_params(deep=False) | {"n_nodes": "auto", "max_samples": "auto"}
        )
        backend = select_backend(self.node_labels_)
        with backend.context():
            model = _methods.recut(self._model, settings)
            origins = move(edits.largest_sources(model, self._model), model.backend)
            model = model.with_clustering(origins=origins)
            return other._adopt(model, backend, self._features(), self._stream)

    def split(self, cluster: int, n_clusters: int | Literal["auto"] = "auto") -> Self:
        """Divide one cluster. The rows of all the others keep their labels.

        The largest part keeps the number, and the others take the next free ones.

        Parameters
        ----------
        cluster : int
            The cluster to divide.
        n_clusters : int or "auto"
            The number of parts. "auto" gives the parts that are clear, or else two or three.

        Returns
        -------
        SpectralBridges
            A new fitted model. This one does not change.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0], [1], [2], [3], [4], [20], [21], [22], [23], [90], [91], [92]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.split(0, 2).labels_
        array([0, 0, 0, 0, 0, 2, 2, 2, 2, 1, 1, 1])
        """
        check_is_fitted(self)
        cluster, count = check_split(cluster, n_clusters, self.n_clusters_)
        return self._edited(lambda model: edits.split(model, cluster, count))

    def merge(self, clusters: Any) -> Self:
        """Join clusters, whether or not they are neighbours.

        The joined cluster takes the lowest of their numbers. Labels always run from 0 to K - 1, so
        some other clusters get new numbers.

        Parameters
        ----------
        clusters : list of int, or list of such lists
            The clusters to join, such as [1, 4], or several sets, such as [[1, 4], [2, 7]].

        Returns
        -------
        SpectralBridges
            A new fitted model. This one does not change.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0], [1], [2], [3], [4], [20], [21], [22], [23], [90], [91], [92]]
        >>> model = SpectralBridges(3, random_state=0).fit(X)
        >>> model.merge([0, 2]).labels_
        array([0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0])
        """
        check_is_fitted(self)
        sets = check_merge(clusters, self.n_clusters_)
        return self._edited(lambda model: edits.merge(model, sets))

    def guide(self, X: Any, y: Any) -> Self:
        """Make the clusters agree with a few rows of known class.

        A cluster that holds two known classes is split, clusters of one class are joined, and the
        borders among them move. Class c becomes cluster c. A cluster without any known row keeps
        its rows, and its number if that is free. A known row that belongs to no cluster starts
        its own. Equal rows of different classes give a warning.

        The model keeps the known rows, so they keep their class through `partial_fit` and through
        later calls of `guide`.

        Parameters
        ----------
        X : array of shape (n_rows, n_features)
            The known rows, alone or among others, such as all the rows of the fit.
        y : array of shape (n_rows,)
            Each row's class, numbered from 0, or -1 where it is not known.

        Returns
        -------
        SpectralBridges
            A new fitted model. This one does not change.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0], [1], [2], [3], [4], [20], [21], [22], [23], [90], [91], [92]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.guide([[1], [21]], [0, 1]).predict(X)
        array([0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2])
        """
        source = self._open(X)
        classes = check_known_classes(y, source.n_rows)
        with source.backend.context():
            model = guide(self._model, source, classes)
        return self._edited(lambda _: model)

    def to_torch(self) -> "torch.nn.Module":
        """Return a module that maps rows to the labels of `predict`, and holds only buffers.

        It can be compiled, exported and kept in a `state_dict`, which also loads into the module of
        another fit. It keeps its precision under autocast and `.half()`. It cannot raise for a row
        that is not finite, so it labels that -1.

        Returns
        -------
        torch.nn.Module
            On the device of the fit's tensor, or else on the CPU. It takes (..., n_features) rows.

        Examples
        --------
        >>> import torch
        >>> from spectral_bridges import SpectralBridges
        >>> X = torch.tensor([[0.0], [0.1], [0.2], [9.0], [9.1]])
        >>> module = SpectralBridges(2, random_state=0).fit(X).to_torch()
        >>> module(torch.tensor([[8.0], [1.0]]))
        tensor([1, 0])
        """
        check_is_fitted(self)
        from ._module import Predictor

        device = self.backend_["device"] if self.backend_["library"] == "torch" else "cpu"
        return Predictor(self._model, self.n_features_in_).to(device)

    def save(self, path: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the fitted model to one `.npz` file, which every later release can open.

        Parameters
        ----------
        path : str, path or open binary file
            A name is used exactly as given. If writing to it fails, an earlier file stays whole.

        Returns
        -------
        None

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.save("model.npz")
        >>> SpectralBridges.load("model.npz").predict([[8.0]])
        array([1])
        """
        check_is_fitted(self)
        saved = _saving.Saved(
            self.get_params(deep=False), self._features(), self._model, self._stream
        )
        _saving.save(path, saved)

    @classmethod
    def load(cls, path: str | os.PathLike[str] | BinaryIO) -> Self:
        """Read a saved model. It needs neither torch nor CuPy, wherever it was fitted.

        Parameters
        ----------
        path : str, path or open binary file
            What `save` wrote. An open file is read from its position to its end.

        Returns
        -------
        SpectralBridges
            The fitted model, whose attributes are NumPy arrays.

        Examples
        --------
        >>> from spectral_bridges import SpectralBridges
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1]]
        >>> model = SpectralBridges(2, random_state=0).fit(X)
        >>> model.save("model.npz")
        >>> SpectralBridges.load("model.npz").predict([[8.0]])
        array([1])
        """
        saved = _saving.load(path)
        backend = select_backend(saved.model.rows.votes)
        with backend.context():
            return cls(**saved.params)._adopt(saved.model, backend, saved.features, saved.stream)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = isinstance(self.kernel, str) and self.kernel == "precomputed"
        tags.input_tags.sparse = True
        return tags

    def _fit(self, source: Source, X: Any, previous: Any) -> Self:
        settings = check_parameters(self.get_params(deep=False))
        check_fit(settings, source)
        source = as_graph(source) if settings.precomputed else source
        if previous is not None:
            previous = check_row_labels("previous_labels", previous, source.data.shape[0])
        warn_of_ignored(settings, stacklevel=3)
        features, rng = _describe(X, source), make_generator(self.random_state)
        with source.backend.context(), showing_progress(self.verbose):
            model = _methods.fit(source, settings, rng, previous)
            if previous is not None:
                model = with_previous_numbers(model, source, previous)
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
                if isinstance(self.n_nodes, Integral):
                    other.n_nodes = max(int(self.n_nodes), model.n_clusters)
            return other._adopt(model, backend, self._features(), self._stream)

    def _derive(self, attribute: Callable[[Model, Backend], Array]) -> Array:
        """Compute an attribute on first use, where the others live."""
        check_is_fitted(self)
        backend = select_backend(self.node_labels_).at_precision(self._model.encoder.precision)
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
