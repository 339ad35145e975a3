"""A fitted model as scikit-learn attributes, in the caller's array library."""

from typing import Any

from ._backends import Backend, move
from ._model import Model
from ._stages.spectral import eigengaps
from ._typing import Array


def fitted_attributes(model: Model, backend: Backend) -> dict[str, Any]:
    """Return copies, so that a caller who edits one does not change the model."""
    backend, xp = backend.at_precision(model.precision), backend.xp
    graph, cut, small = model.graph, model.cut, backend.graph

    def exported(x: Array, dtype: Any = backend.dtype) -> Array:
        return backend.export(xp.astype(move(x, backend), dtype))

    values = move(graph.spectra[0].values, small)
    gaps = eigengaps(small, values)
    candidates = scores = None
    if cut.scores is not None:
        order = xp.argsort(-move(cut.scores, backend))
        candidates = exported(order + 1, xp.int64)
        scores = exported(backend.gather(move(cut.scores, backend), order))
    inertia = float(small.xp.sum(move(graph.census.inertia, small))) * model.weight_unit
    return {
        "labels_": model.labels(backend),
        "n_clusters_": cut.n_clusters,
        "n_nodes_": model.cells.count,
        "node_centers_": backend.export(model.frame.restore(model.cells.centers)),
        "node_labels_": exported(cut.verdict.node_labels, xp.int64),
        "affinity_matrix_": exported(graph.affinity),
        "eigenvalues_": exported(values),
        "eigengap_": float(gaps[cut.n_clusters - 1]) if cut.n_clusters <= gaps.shape[0] else 0.0,
        "n_clusters_candidates_": candidates,
        "n_clusters_scores_": scores,
        "inertia_": inertia / model.frame.scale / model.frame.scale,
        "n_iter_": model.n_iter,
        "n_init_": len(graph.spectra),
        "backend_": {
            "library": backend.library,
            "device": str(backend.device),
            "dtype": backend.precision,
            "kernels": backend.kernels,
            "matmul": backend.matmul,
            "eigen_solver": graph.eigen_solver,
            "eigen_device": str(small.device),
            "block_rows": backend.block_rows(max(model.cells.count, model.frame.origin.shape[0])),
        },
    }
