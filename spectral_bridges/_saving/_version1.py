"""Version 1 files: a dense graph of coarse cells, and votes that follow the bridges."""

import math
from collections.abc import Mapping

import numpy as np

from .._adaptive.sample.local_scale import MAX_SHAPE_DIMENSION
from .._backends import HOST
from .._parameters import check_count, check_number
from .._typing import HostArray
from ._reader import Header, Reader

# Of its dense graph, each cell keeps this many of its strongest links.
KEPT_LINKS = 12


def upgrade(header: Header, arrays: Mapping[str, HostArray]) -> tuple[Header, dict[str, HostArray]]:
    """Return the same model as version 2 would store it."""
    read = Reader(arrays)
    centers = read.floats("centers", None, None)
    m, voters = len(centers), read.integers("votes", None, None, below=math.inf).shape[1]
    weights = read.floats("weights", m, m, low=0)
    dimension = check_number("dimension", header["dimension"], 0)
    added = {"eigenvalues": arrays["eigenvalues_0"], "eigenvectors": arrays["eigenvectors_0"]}
    if voters > 1:
        read.floats("shares", m, None, low=0)
    if "scores" in arrays:
        order = np.argsort(-read.floats("scores", None), kind="stable")
        added |= {"candidates": order + 1, "scores": arrays["scores"][order]}
    graph = {"kind": "dense"}
    if not header["paper"]:
        links = _strongest(weights)
        matrices = {"links": links, "firm": links, "affinity": read.floats("affinity", m, m, low=0)}
        for name, matrix in matrices.items():
            added[f"{name}_places"] = np.stack(matrix.nonzero())
            added[f"{name}_values"] = matrix[matrix != 0]
        added |= {
            "sample_rows": np.maximum(read.floats("counts", m, low=0), 1.0),
            "spacing": np.ones(m),
            "pieces": np.arange(m),
        }
        graph = {"kind": "shapes" if dimension <= MAX_SHAPE_DIMENSION else "clouds"}
    return header | {
        "params": {"min_cluster_size": "auto", "noise": False} | header["params"],
        "voters": voters,
        "by_rank": False,
        "routes": None,
        "n_init": check_count("n_spectra", header["n_spectra"]),
        "graph": graph,
    }, {**arrays, **added}


def _strongest(weights: HostArray) -> HostArray:
    """Keep each cell's strongest links; a cell with none keeps a loop."""
    weights, kept = weights + np.diag(~weights.any(axis=1)), np.zeros(weights.shape, bool)
    np.put_along_axis(kept, HOST.top_k(weights, min(KEPT_LINKS, len(weights)))[1], True, axis=1)
    return np.where(kept | kept.T, weights, 0.0)
