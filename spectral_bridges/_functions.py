"""The paper's four steps, and its elbow method, as public functions."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import array_api_compat
import numpy as np

from ._algorithms.search import Index
from ._algorithms.spectrum import laplacian_spectrum
from ._backends import EIGEN_SOLVERS, in_float64, move, move_all
from ._data import Rows, Source, as_matrix, fit_frame, open_source, wrap
from ._fitted.names import canonical_names
from ._methods import trainer
from ._paper import quantize as quantizer
from ._paper.affinity import measure_bridges, pooled_affinity
from ._paper.cells import VoronoiCells
from ._paper.spectral import paper_cut
from ._paper.weights import PAPER_CONTRAST, paper_weights
from ._parameters import (
    check_choice,
    check_count,
    check_number,
    is_cosine,
    is_paper,
    make_generator,
)
from ._settings import MAX_DENSE_NODES, Settings
from ._typing import Array, Seed

Metric = Literal["euclidean", "cosine"]


def quantize(
    X: Any,
    n_nodes: int,
    *,
    metric: Metric = "euclidean",
    method: Literal["adaptive", "paper"] = "adaptive",
    sample_weight: Any = None,
    max_iter: int = 20,
    tol: float = 1e-4,
    random_state: Seed = None,
) -> Array:
    """Step 1 of the paper: cut the data into cells by k-means.

    Parameters
    ----------
    X : array of shape (n_rows, n_features)
        The rows, in any supported library. They are neither copied nor changed.
    n_nodes : int
        The number of cells. Fewer come back if there are fewer distinct rows.
    metric : {"euclidean", "cosine"}
        Pass the same one to every step.
    method : {"adaptive", "paper"}
        "adaptive" trains on a sample only. "paper" starts from k-means++ seeds, and ends with
        iterations on all the rows.
    sample_weight : array of shape (n_rows,), optional
        A row of weight 2 counts as two copies of it.
    max_iter, tol
        As in `SpectralBridges`.
    random_state : int, Generator, RandomState or None
        The seed.

    Returns
    -------
    array of shape (n_nodes, n_features)
        The centres of the cells.

    Examples
    --------
    >>> from spectral_bridges import quantize
    >>> centers = quantize([[0.0], [2.0], [10.0], [12.0]], 2, method="paper", random_state=0)
    >>> sorted(centers[:, 0].round().tolist())
    [1.0, 11.0]
    """
    settings = Settings(
        n_nodes=check_count("n_nodes", n_nodes, MAX_DENSE_NODES),
        cosine=is_cosine(metric),
        paper=is_paper(method),
        max_iter=check_count("max_iter", max_iter),
        tol=check_number("tol", tol, 0, or_equal=True),
    )
    source = open_source(X, sample_weight)
    with source.backend.context():
        quantized = quantizer.quantize(
            source,
            settings,
            min(n_nodes, source.n_rows),
            make_generator(random_state),
            trainer(settings),
        )
        return source.backend.export(
            quantized.frame.restore(source.backend, quantized.cells.centers)
        )


def bridge_affinity(
    X: Any, centers: Any, *, p: float = 2.0, metric: Metric = "euclidean", sample_weight: Any = None
) -> Array:
    """Step 2 of the paper: measure how densely rows fill the gap between each two cells.

    Each row joins its nearest centre. Its alpha, from 0 to 1/2, is how far it projects from
    that centre towards the other one. The affinity is ``mean(alpha ** p) ** (1 / p)`` over the
    rows of both cells. For p = 2 that is the square root of the paper's a.

    Parameters
    ----------
    X : array of shape (n_rows, n_features)
        The rows, in any supported library. They are neither copied nor changed.
    centers : array of shape (n_nodes, n_features)
        The centres of the cells, as `quantize` gives them.
    p : float
        Any positive power.
    metric : {"euclidean", "cosine"}
        Pass the same one to every step.
    sample_weight : array of shape (n_rows,), optional
        A row of weight 2 counts as two copies of it.

    Returns
    -------
    array of shape (n_nodes, n_nodes)
        It is zero on the diagonal, between equal centres, and between two empty cells.

    Examples
    --------
    >>> from spectral_bridges import bridge_affinity
    >>> bridge_affinity([[1.0], [3.0]], centers=[[0.0], [4.0]])
    array([[0.  , 0.25],
           [0.25, 0.  ]])
    """
    p, source = check_number("p", p, 0), open_source(X, sample_weight)
    backend = source.backend
    with backend.context():
        source, cells = _around(source, centers, metric)
        bridges = measure_bridges(source, cells, p)
        affinity = pooled_affinity(backend, bridges.powers, bridges.mass, p)
        return backend.export(backend.cast(affinity))


def spectral_cut(
    affinity: Any,
    n_clusters: int,
    *,
    M: float = PAPER_CONTRAST,
    eigen_solver: Literal["auto", "dense", "partial", "iterative"] = "auto",
) -> Array:
    """Step 3 of the paper: cluster the cells. It draws no random numbers.

    The affinity goes through the exponential transform, and then normalized spectral clustering.

    Parameters
    ----------
    affinity : array of shape (n_nodes, n_nodes)
        The result of `bridge_affinity`.
    n_clusters : int
        The number of clusters.
    M : float
        The ratio of the 90th percentile of the weights to the 10th.
    eigen_solver : {"auto", "dense", "partial", "iterative"}
        Overrides the dispatcher.

    Returns
    -------
    array of shape (n_nodes,)
        Each cell's cluster.

    Examples
    --------
    >>> from spectral_bridges import spectral_cut
    >>> affinity = [[0, 0.3, 0, 0], [0.3, 0, 0.01, 0], [0, 0.01, 0, 0.3], [0, 0, 0.3, 0]]
    >>> spectral_cut(affinity, 2)
    array([0, 0, 1, 1])
    """
    n_clusters, contrast = check_count("n_clusters", n_clusters), check_number("M", M, 1)
    check_choice("eigen_solver", eigen_solver, EIGEN_SOLVERS)
    rows = _small(affinity, "affinity")
    backend, small, m = rows.backend, in_float64(rows.backend), rows.n_rows
    if rows.n_features != m or n_clusters > m:
        raise ValueError(
            f"affinity has shape {(m, rows.n_features)}; "
            f"pass a square matrix with at least n_clusters={n_clusters} rows."
        )
    with backend.context():
        xp, matrix = small.xp, small.cast(move(_finite(rows, "affinity"), small))
        if bool(xp.any(matrix < 0) | xp.any(xp.abs(matrix - matrix.T) > 1e-3 * xp.max(matrix))):
            raise ValueError(
                "affinity must be symmetric and not negative, as `bridge_affinity`'s is."
            )
        weights = paper_weights(small, (matrix + matrix.T) / 2, contrast)
        spectrum, _ = laplacian_spectrum(small, weights, 2 * n_clusters + 1, eigen_solver)
        labels = paper_cut(small, spectrum, n_clusters)
        names = canonical_names(
            small, labels, n_clusters, small.full((m,), 1), small.cast(small.arange(m))
        )
        return backend.export(move(small.gather(names, labels), backend))


def propagate(X: Any, centers: Any, node_labels: Any, *, metric: Metric = "euclidean") -> Array:
    """Step 4 of the paper: give each row the label of its nearest centre.

    Parameters
    ----------
    X : array of shape (n_rows, n_features)
        The rows, in any supported library. They are neither copied nor changed.
    centers : array of shape (n_nodes, n_features)
        The centres of the cells, as `quantize` gives them.
    node_labels : array of shape (n_nodes,)
        Each cell's cluster.
    metric : {"euclidean", "cosine"}
        Pass the same one to every step.

    Returns
    -------
    array of shape (n_rows,)
        The labels, in the library and on the device of `X`.

    Examples
    --------
    >>> from spectral_bridges import propagate
    >>> propagate([[1.0], [3.0]], centers=[[0.0], [4.0]], node_labels=[7, 5])
    array([7, 5])
    """
    source = open_source(X)
    backend = source.backend
    with backend.context():
        source, cells = _around(source, centers, metric)
        is_array = array_api_compat.is_array_api_obj(node_labels)
        labels = move(node_labels if is_array else np.asarray(node_labels), backend)
        if tuple(labels.shape) != (cells.count,) or not backend.xp.isdtype(
            labels.dtype, "integral"
        ):
            raise ValueError(
                f"node_labels has shape {tuple(labels.shape)} and dtype {labels.dtype}; "
                f"pass one integer for each of the {cells.count} centres."
            )
        return source.map(partial(_label_nearest, Index(cells.centers, cells.bias), labels))


def inertia_curve(
    X: Any,
    n_nodes: Iterable[int],
    *,
    metric: Metric = "euclidean",
    sample_weight: Any = None,
    random_state: Seed = None,
) -> Array:
    """Return the k-means inertia for several numbers of cells.

    This is the paper's elbow method: a good number lies where the curve turns straight.

    Parameters
    ----------
    X : array of shape (n_rows, n_features)
        The rows, in any supported library. They are neither copied nor changed.
    n_nodes : iterable of int
        The numbers of cells to try.
    metric : {"euclidean", "cosine"}
        Pass the same one to every step.
    sample_weight : array of shape (n_rows,), optional
        A row of weight 2 counts as two copies of it.
    random_state : int, Generator, RandomState or None
        The seed.

    Returns
    -------
    array of shape (len(n_nodes),)
        The sums of squared distances from rows to their centres.

    Examples
    --------
    >>> from spectral_bridges import inertia_curve
    >>> inertia_curve([[0.0], [2.0], [10.0], [12.0]], [1, 4], random_state=0).round()
    array([104.,   0.])
    """
    if not isinstance(n_nodes, Iterable):
        raise TypeError(f"n_nodes={n_nodes!r} is not valid; pass several, such as [10, 20, 40].")
    counts = [check_count("n_nodes", count, MAX_DENSE_NODES) for count in n_nodes]
    settings, rng = Settings(cosine=is_cosine(metric)), make_generator(random_state)
    source, inertias = open_source(X, sample_weight), []
    backend = source.backend
    with backend.context():
        for count in counts:
            quantized = quantizer.quantize(
                source, settings, min(count, source.n_rows), rng, trainer(settings)
            )
            bridges = measure_bridges(quantized.source, quantized.cells, settings.p)
            scale = quantized.frame.scale
            inertias.append(
                float(backend.xp.sum(bridges.inertia)) * source.weight_unit / scale / scale
            )
        return backend.export(backend.from_host(np.asarray(inertias, dtype=np.float64)))


def _label_nearest(index: Index, labels: Array, part: Rows) -> Array:
    index, labels = move_all((index, labels), part.backend)
    return part.backend.gather(labels, index.search(part, 1).ids[:, 0])


def _small(matrix: Any, name: str) -> Rows:
    matrix = as_matrix(matrix, name)
    if matrix.shape[0] > MAX_DENSE_NODES:
        raise ValueError(f"{name} has {matrix.shape[0]} rows; pass at most {MAX_DENSE_NODES}.")
    source = wrap(matrix, name)
    return source.sample(source.n_rows, seed=0)


def _finite(rows: Rows, name: str) -> Array:
    xp, values = rows.backend.xp, rows.trusted().raw()
    if not bool(xp.all(xp.isfinite(values))):
        raise ValueError(f"{name} contains NaN or infinity; pass finite values.")
    return values


def _around(source: Source, centers: Any, metric: str) -> tuple[Source, VoronoiCells]:
    """Return the data and the cells in a frame centred on the given centres."""
    backend, given = source.backend, _small(centers, "centers")
    if given.n_features != source.n_features:
        raise ValueError(
            f"centers has {given.n_features} features but X has {source.n_features}; "
            "pass centres from the same space."
        )
    points = move(_finite(given, "centers"), backend)
    frame = fit_frame(Rows(backend, points, checked=True), cosine=False, kernel=None, seed=0)
    cells = VoronoiCells.around(backend, backend.cast(frame.place(backend, points)))
    return source.framed(replace(frame, cosine=is_cosine(metric)), backend), cells
