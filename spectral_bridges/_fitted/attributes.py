"""A fitted model as scikit-learn attributes, in the caller's array library.

Each is a copy, so that a caller who edits one does not change the model.
"""

from typing import Any

import numpy as np

from .._adaptive.cut import MAX_PIECES, eigengaps, linkage
from .._adaptive.strategy import STRATEGIES
from .._backends import HOST, Backend, choose_eigen_solver, in_float64, move, sparse, to_host
from .._paper.spectral import modes_to_keep
from .._settings import MAX_DENSE_NODES
from .._typing import Array
from .model import Hierarchy, Model


class UnavailableError(ValueError, AttributeError):
    """Also an AttributeError, so that tools which list attributes pass this one by."""


def exported(x: Array, backend: Backend, dtype: Any = None) -> Array:
    return backend.export(
        backend.xp.astype(move(x, backend), backend.dtype if dtype is None else dtype)
    )


def fitted_attributes(model: Model, backend: Backend) -> dict[str, Any]:
    """Return those that are not computed on first use."""
    backend, cut, int64 = backend.at_precision(model.precision), model.cut, backend.xp.int64
    inertia = float(to_host(model.census.inertia).sum(dtype=np.float64)) * model.weight_unit
    automatic, sparse_graph = cut.candidates is not None, isinstance(model.structure, Hierarchy)
    solver, pages = cut.eigen_solver, model.cells.index.pages
    if sparse_graph and cut.eigenvalues is None:
        size = min(model.cells.count, MAX_PIECES)
        solver = choose_eigen_solver(HOST, size, modes_to_keep(cut.n_clusters, size), solver)
    return {
        "labels_": model.labels(backend),
        "n_clusters_": cut.n_clusters,
        "n_nodes_": model.cells.count,
        "node_labels_": exported(cut.labels, backend, int64),
        "n_clusters_candidates_": exported(cut.candidates, backend, int64) if automatic else None,
        "n_clusters_scores_": exported(cut.scores, backend) if automatic else None,
        "inertia_": inertia / model.frame.scale / model.frame.scale,
        "n_iter_": model.n_iter,
        "n_init_": model.n_init,
        "backend_": {
            "library": backend.library,
            "device": str(backend.device),
            "dtype": backend.precision,
            "kernels": backend.kernels,
            "matmul": backend.matmul if pages is None else f"batched {backend.batched}",
            "batched_matmul": backend.batched,
            "eigen_solver": solver,
            "eigen_device": str((HOST if sparse_graph else in_float64(backend)).device),
            "block_rows": backend.block_rows(
                max(model.cells.width(backend), model.frame.origin.shape[0])
            ),
        },
    }


def node_centers(model: Model, backend: Backend) -> Array:
    return backend.export(move(model.frame.restore(model.cells.centers), backend))


def cluster_centers(model: Model, backend: Backend) -> Array:
    """Return the means of the rows; after a later cut, those of the clusters' cells."""
    xp, count, labels = backend.xp, model.cut.n_clusters, move(model.cut.labels, backend)
    mass = backend.clip(
        backend.cast(move(model.census.mass, backend)), float(np.finfo(np.float32).tiny)
    )
    shares = mass / backend.gather(backend.segment_sum(mass[:, None], labels, count)[:, 0], labels)
    means = backend.segment_sum(move(model.cells.centers, backend), labels, count, shares)
    if model.means is not None:
        exact = move(model.means, backend)
        means = xp.where(xp.isnan(exact), means, exact)
    return backend.export(model.frame.restore(means))


def probabilities(model: Model, backend: Backend) -> Array:
    if model.cells.voters < min(2, model.cells.count):
        raise UnavailableError(
            "This model's file kept only each row's own cell, so it has no probabilities_; "
            "use `predict_proba(X).max(axis=1)`, or fit again."
        )
    return model.probabilities(backend)


def affinity_matrix(model: Model, backend: Backend) -> Array:
    if not isinstance(model.structure, Hierarchy):
        return exported(model.structure.affinity, backend)
    if model.cells.count > MAX_DENSE_NODES:
        raise UnavailableError(
            f"affinity_matrix_ is dense, so it is limited to {MAX_DENSE_NODES:,} cells, and this "
            f"model has {model.cells.count:,}; use linkage_matrix_, or fit with a smaller n_nodes."
        )
    return backend.export(
        move(model.structure.graph.affinity.astype(backend.precision).toarray(), backend)
    )


def eigengap(model: Model) -> float:
    gaps, count = eigengaps(HOST, model.eigenvalues), model.cut.n_clusters
    return float(gaps[count - 1]) if count <= len(gaps) else 0.0


def linkage_matrix(model: Model, backend: Backend) -> Array:
    if isinstance(model.structure, Hierarchy):
        graph = model.structure.graph
        links, volume = graph.links, STRATEGIES[model.structure.strategy].reading.volume(graph)
    else:
        weights = to_host(model.structure.weights)
        links, volume = sparse.from_dense(weights), weights.sum(axis=1) + (len(weights) == 1)
    return exported(linkage(links, volume, model.cut.labels), backend, backend.wide)
