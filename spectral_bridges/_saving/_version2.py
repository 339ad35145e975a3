"""Version 2 files: one quantization, sparse matrices, and noise judged by cluster."""

import math
from collections.abc import Mapping

import numpy as np
import scipy.sparse

from .._adaptive.graph.graph import cell_volumes
from .._backends import EIGEN_SOLVERS, HOST
from .._paper.noise import SPARSITY_CELLS, noise_limits
from .._parameters import check_choice, check_count, check_number
from .._typing import HostArray
from ._reader import Header, Reader
from ._structure import KINDS


def upgrade(header: Header, arrays: Mapping[str, HostArray]) -> tuple[Header, dict[str, HostArray]]:
    """Return the same model as version 3 would store it."""
    read, added, graph = Reader(arrays), {}, header["graph"]
    m = len(read.floats("centers", None, None))
    n_clusters = check_count("n_clusters", header["n_clusters"])
    labels, ranks, automatic = read.labels("node_labels", m, n_clusters), [0, 0], "scores" in read
    if header["routes"]:
        added["lists"] = arrays["pages"]
    if header["voters"] > 2:
        added["constituencies"] = labels
    if graph["kind"] != "dense" and "eigenvalues" in read:  # It came from version 1.
        added["cut_eigenvalues"] = arrays["eigenvalues"]
    if "surroundings" in read:
        surroundings = read.floats("surroundings", 2, m).astype(np.float64)
        dimension = check_number("dimension", header["dimension"], 0)
        added["limits"] = noise_limits(HOST, labels, surroundings, dimension)
        # Where rows voted by rank, their own cell was left out.
        ranks = [int(header["by_rank"] and m > 1), min(SPARSITY_CELLS, m)]
    solver = header["eigen_solver"]
    if check_choice("kind", graph["kind"], KINDS) != "dense":
        added |= _graph(read, m, graph["kind"])
        graph = graph | {"natural": n_clusters if automatic else None}
        solver = None if solver == "auto" else solver
    requested = header["params"]["eigen_solver"]
    return header | {
        "probes": header["routes"],
        "sparsity_ranks": ranks,
        "graph": graph,
        "noise": "surroundings" in read,
        "automatic": automatic,
        "bounds": None,
        "requested_solver": check_choice("eigen_solver", requested, EIGEN_SOLVERS),
        "eigen_solver": solver,
    }, {**arrays, **added}


def _graph(read: Reader, m: int, kind: str) -> dict[str, HostArray]:
    """Turn three symmetric matrices into three weights on one list of links."""
    links, firm, affinity = (_upper(read, name, m) for name in ("links", "firm", "affinity"))
    starts, ends = (links + affinity).nonzero()
    rows, spacing = (read.floats(name, m, low=0) for name in ("sample_rows", "spacing"))
    volume = cell_volumes(
        HOST, links.sum(axis=0) + links.sum(axis=1), rows, spacing, kind == "shapes"
    )
    total, firm_weights = volume.sum() or math.inf, firm[starts, ends]
    return {
        "links": np.stack([starts, ends]),
        "link_weights": links[starts, ends] / total,
        "link_firm": firm_weights / total,
        "link_affinity": affinity[starts, ends],
        "volume": np.maximum(volume / total, HOST.tiny),
        "parts": HOST.components(starts, np.where(firm_weights > 0, ends, starts), m),
    }


def _upper(read: Reader, name: str, m: int) -> scipy.sparse.csr_array:
    """Return each link once; a loop counts twice, so it is halved."""
    starts, ends = read.integers(f"{name}_places", 2, None, below=m)
    values = read.floats(f"{name}_values", len(starts), low=0) * (np.sign(ends - starts) + 1) / 2
    return scipy.sparse.csr_array((values, (starts, ends)), shape=(m, m))
