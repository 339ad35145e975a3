"""A fitted model as scikit-learn attributes, in the caller's array library.

Each is a copy, so that a caller who edits one does not change the model.
"""

from typing import Any

import numpy as np

from .._algorithms.spectrum import eigengaps
from .._backends import HOST, Backend, in_float64, move, move_all, to_host
from .._settings import MAX_DENSE_NODES
from .._typing import Array, HostArray
from .levels import MAX_LAYERS, at_level, layer_counts
from .model import Model
from .prediction import of_training_rows
from .stability import measure_stability


class UnavailableError(ValueError, AttributeError):
    """Also an AttributeError, so that tools which list attributes pass this one by."""


def exported(x: Array, backend: Backend) -> Array:
    """Return a copy for the caller: integers as int64, and floats at the fit's precision."""
    dtype = backend.xp.int64 if "int" in str(x.dtype) else backend.dtype
    return backend.export(backend.xp.astype(move(x, backend), dtype))


def fitted_attributes(model: Model, backend: Backend) -> dict[str, Any]:
    """Return those that are not computed on first use."""
    backend, solver = backend.at_precision(model.encoder.precision), model.clustering.choice.solver
    inertia = backend.cast(move(model.rows.statistics.inertia, backend), backend.wide)
    scale, is_exact = model.encoder.frame.scale, model.cells.index.lists is None
    width = max(model.cells.width(backend), model.encoder.frame.origin.shape[0])
    origins = model.clustering.origins
    origins = np.full(model.n_clusters, -1) if origins is None else origins
    return {
        "labels_": of_training_rows(model, backend),
        "n_clusters_": model.n_clusters,
        "cluster_origins_": exported(origins, backend),
        "n_nodes_": model.cells.count,
        "node_labels_": exported(model.labelling.node_labels, backend),
        "inertia_": float(backend.xp.sum(inertia)) * model.rows.weight_unit / scale / scale,
        "n_iter_": model.rows.n_iter,
        "n_init_": model.rows.n_init,
        "backend_": {
            "library": backend.library,
            "device": str(backend.device),
            "dtype": backend.precision,
            "kernels": backend.kernels,
            "fused_kernels": backend.fused_kernels,
            "stand_ins": dict(backend.stand_ins),
            "matmul": backend.matmul if is_exact else f"batched {backend.batched}",
            "batched_matmul": backend.batched,
            "eigen_solver": solver or "none",
            "eigen_device": str(in_float64(backend).device) if solver else "none",
            "block_rows": backend.block_rows(width),
        },
    }


def _in_features(model: Model, backend: Backend, centers: Array) -> Array:
    return backend.export(move(model.encoder.frame.restore(model.backend, centers), backend))


def node_centers(model: Model, backend: Backend) -> Array:
    return _in_features(model, backend, model.cells.centers)


def cluster_centers(model: Model, backend: Backend) -> Array:
    """Return the means of the rows; after a later cut, those of the clusters' cells."""
    xp, centers = model.backend.xp, model.centroids()
    exact = move_all(model.rows.means, model.backend)
    centers = centers if exact is None else xp.where(xp.isnan(exact), centers, exact)
    return _in_features(model, backend, centers)


def _stability(model: Model) -> HostArray:
    """Return each cluster's; NaN where it is not known."""
    runs, stored = model.clustering.run_trees, model.clustering.stored.stability
    if runs is None:
        return np.full(model.n_clusters, np.nan) if stored is None else stored
    with model.backend.context():
        return measure_stability(model.backend, runs, model.labelling.node_labels, model.n_clusters)


def cluster_stability(model: Model, backend: Backend) -> Array:
    return exported(_stability(model), backend)


def candidates(model: Model) -> tuple[HostArray, HostArray]:
    """Return the chosen K and the other good ones, with their scores.

    The first score is the clusters' mean stability, by weight. Each other is lower by as much as
    its level is shorter-lived than the best.
    """
    choice = model.clustering.choice
    if choice.candidates is not None and choice.scores is not None:
        return choice.candidates, choice.scores
    (counts, shares), stability = layer_counts(model), _stability(model)
    labels, mass = to_host(model.labelling.node_labels), to_host(model.rows.statistics.mass)
    mass = np.bincount(labels, mass) * ~np.isnan(stability)
    return counts, shares * (np.nan_to_num(stability) @ mass / (mass.sum() or np.nan))


def candidates_and_scores(model: Model, backend: Backend) -> list[Array | None]:
    is_automatic = model.clustering.choice.automatic
    return [exported(x, backend) for x in candidates(model)] if is_automatic else [None, None]


def layers(model: Model) -> list[Model]:
    """Return the model at each of its layers, finest first."""
    stored = model.clustering.choice.candidates
    others = (layer_counts(model)[0] if stored is None else stored)[:MAX_LAYERS].tolist()[1:]
    counts = sorted({model.n_clusters, *others}, reverse=True)
    return [model if k == model.n_clusters else at_level(model, k).heaviest_first() for k in counts]


def cluster_layers(model: Model, backend: Backend) -> list[Array]:
    return [of_training_rows(layer, backend) for layer in layers(model)]


def probabilities(model: Model, backend: Backend) -> Array:
    if model.cells.n_votes < min(2, model.cells.count):
        raise UnavailableError(
            "This model's file kept only each row's own cell, so it has no probabilities_; "
            "use `predict_proba(X).max(axis=1)`, or fit again."
        )
    return of_training_rows(model, backend, "confidence")


def affinity_matrix(model: Model, backend: Backend) -> Array:
    if model.cells.count > MAX_DENSE_NODES:
        raise UnavailableError(
            f"affinity_matrix_ is dense, so it is limited to {MAX_DENSE_NODES:,} cells, and this "
            f"model has {model.cells.count:,}; use linkage_matrix_, or fit with a smaller n_nodes."
        )
    bridges = model.clustering.graph.bridges(backend)
    return backend.export(bridges.weighted(backend.cast(bridges.weights)).dense(backend))


def spectrum(model: Model, backend: Backend) -> tuple[Array, float]:
    """Return the lowest eigenvalues of the graph, and their gap after the K-th."""
    clustering, count = model.clustering, model.n_clusters
    values, solver = clustering.stored.eigenvalues, clustering.choice.requested_solver
    if values is None:
        with model.backend.context():
            values = clustering.graph.eigenvalues(model.backend, count, solver)
    gaps = eigengaps(HOST, to_host(values).astype(np.float64))
    return exported(values, backend), float(gaps[count - 1]) if count <= len(gaps) else 0.0


def linkage_matrix(model: Model, backend: Backend) -> Array:
    return backend.export_wide(move(model.tree.linkage(), backend))
