"""What is compared at each stage, how, and within what."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import adjusted_rand_score

from .._algorithms.kmeans import lloyd
from .._algorithms.spectrum import laplacian_eigenvalues, laplacian_spectrum
from .._backends import in_float64, move, move_all, to_host
from .._data import wrap
from .._estimator import SpectralBridges
from .._functions import bridge_affinity, propagate, quantize, spectral_cut
from .._paper.weights import PAPER_CONTRAST, paper_weights
from .._typing import Array, HostArray
from . import _default
from ._problem import Problem


def _quantize(X: Array, problem: Problem) -> Array:
    seed, count = problem.options["random_state"], problem.coarse.n_nodes_
    return quantize(X, count, metric=problem.metric, random_state=seed)


def _lloyd(X: Array, problem: Problem) -> Array:
    """One iteration from the reference's centres, where rounding cannot yet snowball."""
    source = wrap(X)
    with source.backend.context():
        backend, fitted = source.backend, problem.coarse._model
        source = source.framed(move_all(fitted.encoder.frame, backend), backend)
        return lloyd(source, backend.cast(move(fitted.cells.centers, backend)), 1, 0.0)[0]


def _affinity(X: Array, problem: Problem) -> Array:
    return bridge_affinity(X, problem.beside(X, "node_centers_"), metric=problem.metric)


def _eigenvectors(X: Array, problem: Problem) -> Array:
    """Return the K lowest, or a few more if the K-th has no gap after it."""
    backend, k = wrap(X).backend, problem.coarse.n_clusters_
    with backend.context():
        small = in_float64(backend)
        weights = paper_weights(small, move(problem.coarse.affinity_matrix_, small), PAPER_CONTRAST)
        spectrum, _ = laplacian_spectrum(small, weights, 2 * k + 8, problem.options["eigen_solver"])
        gaps = np.flatnonzero(np.diff(to_host(spectrum.values))[k - 1 :] > 1e-6)
        return spectrum.vectors[:, : k + int(gaps[0])] if len(gaps) else spectrum.vectors


def _eigenvalues(X: Array, problem: Problem) -> Array:
    backend = wrap(X).backend
    with backend.context():
        small = in_float64(backend)
        return laplacian_eigenvalues(
            small, small.cast(move(problem.coarse.affinity_matrix_, small))
        )


def _cut(X: Array, problem: Problem) -> Array:
    return spectral_cut(problem.beside(X, "affinity_matrix_"), problem.coarse.n_clusters_)


def _propagate(X: Array, problem: Problem) -> Array:
    centers, labels = (problem.beside(X, name) for name in ("node_centers_", "node_labels_"))
    return propagate(X, centers, labels, metric=problem.metric)


def _fit(**options: Any) -> Callable[[Array, Problem], Array]:
    return lambda X, problem: SpectralBridges(**problem.options | options).fit_predict(X)


def _relative_gap(ours: HostArray, reference: HostArray) -> float:
    """A mean, so that the few rows whose neighbours tie in rounding do not decide."""
    return float(np.abs(ours - reference).sum() / (np.abs(reference).sum() or 1))


def _mean_gap(ours: HostArray, reference: HostArray) -> float:
    return float(np.abs(ours - reference).mean())


def _largest_gap(ours: HostArray, reference: HostArray) -> float:
    return float(np.abs(ours - reference).max())


def _center_gap(ours: HostArray, reference: HostArray) -> float:
    """The mean distance from a centre to its twin, as a share of the centres' spread."""
    spread = float(np.linalg.norm(reference.std(axis=0))) or 1.0
    return float(np.linalg.norm(ours - reference, axis=1).mean()) / spread


def _subspace_gap(ours: HostArray, reference: HostArray) -> float:
    """The sine of the largest principal angle, which ignores signs and rotations."""
    return float(np.linalg.norm(ours - reference @ (reference.T @ ours), 2))


def _differing_share(ours: HostArray, reference: HostArray) -> float:
    return float(np.mean(ours != reference))


def _disagreement(ours: HostArray, reference: HostArray) -> float:
    return float(1 - adjusted_rand_score(reference, ours))


class Measure(NamedTuple):
    difference: Callable[[HostArray, HostArray], float]
    tolerance: float


class Stage(NamedTuple):
    run: Callable[[Array, Problem], Array]
    float64: Measure
    # Also for half precision, which is widened to float32. None where nothing is promised.
    float32: Measure | None


IDENTICAL = Measure(_differing_share, 0.0)
# float32 rounding can seed other cells, after which a fit differs as two seeds do.
SAME_CLUSTERS = Measure(_disagreement, 0.02)
PAPER_STAGES = {
    "quantize": Stage(_quantize, Measure(_center_gap, 1e-9), None),
    "lloyd step": Stage(_lloyd, Measure(_center_gap, 1e-9), Measure(_center_gap, 1e-3)),
    "affinity": Stage(_affinity, Measure(_largest_gap, 1e-8), Measure(_largest_gap, 5e-3)),
    "eigenvectors": Stage(
        _eigenvectors, Measure(_subspace_gap, 1e-6), Measure(_subspace_gap, 1e-6)
    ),
    "eigenvalues": Stage(_eigenvalues, Measure(_largest_gap, 1e-9), Measure(_largest_gap, 1e-9)),
    "cut": Stage(_cut, IDENTICAL, SAME_CLUSTERS),
    "propagate": Stage(_propagate, IDENTICAL, Measure(_differing_share, 1e-3)),
    "fit paper": Stage(_fit(method="paper"), IDENTICAL, SAME_CLUSTERS),
}
CLOSE = (Measure(_relative_gap, 1e-8), Measure(_relative_gap, 1e-3))
DEFAULT_STAGES = {
    "batched matmul": Stage(
        _default.batched_matmul, Measure(_relative_gap, 1e-12), Measure(_relative_gap, 1e-5)
    ),
    "routed search": Stage(_default.routed_search, *CLOSE),
    "cells": Stage(_default.cells, *CLOSE),
    "sparse graph": Stage(_default.sparse_graph, *CLOSE),
    "tree": Stage(_default.tree, Measure(_mean_gap, 1e-6), Measure(_mean_gap, 1e-2)),
    "consensus": Stage(_default.consensus, *CLOSE),
    "stability": Stage(_default.stability, *CLOSE),
    "propagation": Stage(_default.propagation, IDENTICAL, Measure(_differing_share, 1e-2)),
    # Limits are whole steps of sparsity, so rounding can move one by a step.
    "noise": Stage(_default.noise, Measure(_mean_gap, 1e-2), Measure(_mean_gap, 0.1)),
    "layout": Stage(_default.layout, Measure(_relative_gap, 1e-6), Measure(_relative_gap, 2e-2)),
    "embed": Stage(lambda X, problem: problem.model.embed(X), *CLOSE),
    "predict": Stage(
        lambda X, problem: problem.model.predict(X), IDENTICAL, Measure(_differing_share, 1e-3)
    ),
    # A vote's strength is rounded to twelve bits.
    "predict_proba": Stage(
        lambda X, problem: problem.model.predict_proba(X), Measure(_relative_gap, 1e-6), CLOSE[1]
    ),
    "score_samples": Stage(
        lambda X, problem: problem.model.score_samples(X),
        Measure(_mean_gap, 1e-6),
        Measure(_mean_gap, 1e-2),
    ),
    "fit adaptive": Stage(_fit(), IDENTICAL, SAME_CLUSTERS),
    "automatic K": Stage(_fit(n_clusters="auto"), IDENTICAL, SAME_CLUSTERS),
}
STAGES = PAPER_STAGES | DEFAULT_STAGES
