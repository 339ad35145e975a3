"""Version 1 files: a dense graph of coarse cells, and votes that follow the bridges."""

import math
from collections.abc import Mapping

import numpy as np

from .._adaptive.bridges import CELL_REACH, Graph, connected
from .._adaptive.cut import find_groups
from .._adaptive.strategy import choose_strategy
from .._backends import HOST, select_backend, sparse
from .._fitted.model import Hierarchy
from .._fitted.votes import Census
from .._paper.cells import Cells
from .._paper.peaks import count_peaks
from .._parameters import check_count, check_number
from .._settings import Settings
from .._typing import HostArray
from ._format import Header, encode_structure
from ._reader import Reader

# Version 1 took a valley this deep for evidence of clusters.
DECISIVE_VALLEY = 4.5


def upgrade(header: Header, arrays: Mapping[str, HostArray]) -> tuple[Header, dict[str, HostArray]]:
    """Return the same model as version 2 would store it."""
    read = Reader(arrays)
    centers = read.floats("centers", None, None)
    m, voters = len(centers), read.integers("votes", None, None, below=math.inf).shape[1]
    weights, valley = (
        read.floats("weights", m, m, low=0),
        check_number("valley", header["valley"], -math.inf),
    )
    census = Census(*(read.floats(name, m, low=0) for name in ("counts", "mass", "inertia")))
    dimension = check_number("dimension", header["dimension"], 0)
    added = {"eigenvalues": arrays["eigenvalues_0"], "eigenvectors": arrays["eigenvectors_0"]}
    if voters > 1:
        read.floats("shares", m, None, low=0)
    if "scores" in arrays:
        order = np.argsort(-read.floats("scores", None), kind="stable")
        added |= {"candidates": order + 1, "scores": arrays["scores"][order]}
    backend = select_backend(centers).at_precision(centers.dtype.name)
    with backend.context():
        if header["paper"]:
            spacing = HOST.cast(Cells.around(backend, centers).spacing(backend))
            peaks = count_peaks(HOST, weights, census, spacing, dimension)
            graph = {"kind": "dense", "valley": valley, "peaks": peaks}
        else:
            links = connected(backend, _strongest(weights), centers)
            affinity = sparse.from_dense(read.floats("affinity", m, m, low=0))
            mass = census.mass * check_number("weight_unit", header["weight_unit"], 0)
            cells = Graph(
                links,
                links,
                affinity,
                np.maximum(census.counts, 1.0),
                mass,
                np.ones(m),
                np.zeros(m, bool),
                dimension,
            )
            strategy, structured = choose_strategy(dimension), valley > DECISIVE_VALLEY
            groups = find_groups(cells, strategy.reading, Settings(), lambda _: structured)
            graph, matrices = encode_structure(Hierarchy(cells, strategy.name, groups))
            added |= matrices
    return header | {
        "params": {"min_cluster_size": "auto", "noise": False} | header["params"],
        "voters": voters,
        "by_rank": False,
        "routes": None,
        "n_init": check_count("n_spectra", header["n_spectra"]),
        "graph": graph,
    }, {**arrays, **added}


def _strongest(weights: HostArray) -> sparse.Matrix:
    """Keep each cell's strongest links; a cell with none keeps a loop."""
    m = len(weights)
    values, ends = HOST.top_k(weights + np.diag(~weights.any(axis=1)), min(CELL_REACH, m))
    links = sparse.matrix(np.repeat(np.arange(m), ends.shape[1]), ends.ravel(), values.ravel(), m)
    return links.maximum(links.T)
