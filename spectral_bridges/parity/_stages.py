"""What is compared at each stage, how, and within what."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import adjusted_rand_score

from .._backends import move, move_all, to_host
from .._estimator import SpectralBridges
from .._functions import bridge_affinity, propagate, quantize, spectral_cut
from .._rows import wrap
from .._stages.graph import PAPER_CONTRAST, paper_weights
from .._stages.kmeans import lloyd
from .._stages.spectral import laplacian_spectrum
from .._typing import Array, HostArray


@dataclass(frozen=True)
class Problem:
    """The inputs of every stage, taken from the reference so that errors cannot pile up."""

    options: dict[str, Any]
    model: SpectralBridges

    @property
    def metric(self) -> Any:
        return self.options["metric"]

    def beside(self, X: Array, name: str) -> Array:
        """Return one of the reference's arrays on the device of `X`."""
        backend = wrap(X).backend
        with backend.context():
            return backend.export(move(getattr(self.model, name), backend))


def _quantize(X: Array, problem: Problem) -> Array:
    seed, count = problem.options["random_state"], problem.model.n_nodes_
    return quantize(X, count, metric=problem.metric, random_state=seed)


def _lloyd(X: Array, problem: Problem) -> Array:
    """One iteration from the reference's centres, where rounding cannot yet snowball."""
    source = wrap(X)
    with source.backend.context():
        backend, fitted = source.backend, problem.model._model
        source = source.framed(move_all(fitted.frame, backend), backend)
        return lloyd(source, backend.cast(move(fitted.cells.centers, backend)), 1, 0.0)[0]


def _affinity(X: Array, problem: Problem) -> Array:
    return bridge_affinity(X, problem.beside(X, "node_centers_"), metric=problem.metric)


def _eigenvectors(X: Array, problem: Problem) -> Array:
    """Return the K lowest, or a few more if the K-th has no gap after it."""
    backend, k = wrap(X).backend, problem.model.n_clusters_
    with backend.context():
        small = backend.graph
        weights = paper_weights(small, move(problem.model.affinity_matrix_, small), PAPER_CONTRAST)
        spectrum, _ = laplacian_spectrum(small, weights, 2 * k + 8, problem.options["eigen_solver"])
        gaps = np.flatnonzero(np.diff(to_host(spectrum.values))[k - 1 :] > 1e-6)
        return spectrum.vectors[:, : k + int(gaps[0])] if len(gaps) else spectrum.vectors


def _cut(X: Array, problem: Problem) -> Array:
    return spectral_cut(problem.beside(X, "affinity_matrix_"), problem.model.n_clusters_)


def _propagate(X: Array, problem: Problem) -> Array:
    centers, labels = (problem.beside(X, name) for name in ("node_centers_", "node_labels_"))
    return propagate(X, centers, labels, metric=problem.metric)


def _fit(method: Any) -> Callable[[Array, Problem], Array]:
    # Two quantizations run all the code that more would.
    options: dict[str, Any] = {"method": method, "n_init": 1 if method == "paper" else 2}
    return lambda X, problem: SpectralBridges(**problem.options, **options).fit_predict(X)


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
STAGES = {
    "quantize": Stage(_quantize, Measure(_center_gap, 1e-9), None),
    "lloyd step": Stage(_lloyd, Measure(_center_gap, 1e-9), Measure(_center_gap, 1e-3)),
    "affinity": Stage(_affinity, Measure(_largest_gap, 1e-8), Measure(_largest_gap, 5e-3)),
    "eigenvectors": Stage(
        _eigenvectors, Measure(_subspace_gap, 1e-6), Measure(_subspace_gap, 1e-6)
    ),
    "cut": Stage(_cut, IDENTICAL, SAME_CLUSTERS),
    "propagate": Stage(_propagate, IDENTICAL, Measure(_differing_share, 1e-3)),
    "predict": Stage(
        lambda X, problem: problem.model.predict(X), IDENTICAL, Measure(_differing_share, 1e-3)
    ),
    "fit paper": Stage(_fit("paper"), IDENTICAL, SAME_CLUSTERS),
    "fit adaptive": Stage(_fit("adaptive"), IDENTICAL, SAME_CLUSTERS),
}
