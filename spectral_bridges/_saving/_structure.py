"""Either method's graph of cells, and a settled tree, as arrays."""

import math
from typing import Any

import numpy as np

from .._adaptive.graph import Graph
from .._adaptive.hierarchy import Hierarchy
from .._adaptive.strategy import STRATEGIES
from .._algorithms.edges import Edges
from .._algorithms.spectrum import Spectrum
from .._algorithms.tree import Tree
from .._backends import to_host
from .._fitted.model import Structure
from .._paper.graph import DenseGraph
from .._parameters import check_choice, check_count, check_number
from ._reader import Header, Reader

# The fields of `Graph` that have an entry for each cell, and their names in a file.
_OF_CELLS = {
    "rows": "sample_rows",
    "mass": "sample_mass",
    "volume": "volume",
    "remote": "remote_rows",
    "piles": "pile_rows",
}


def encode_structure(structure: Structure) -> tuple[Header, dict[str, Any]]:
    if isinstance(structure, DenseGraph):
        return {"kind": "dense", "valley": structure.valley, "peaks": structure.peaks}, {
            "affinity": structure.affinity,
            "weights": structure.weights,
            "eigenvalues": structure.spectrum.values,
            "eigenvectors": structure.spectrum.vectors,
            "surroundings": structure.surroundings,
        }
    assert isinstance(structure, Hierarchy)
    graph, links = structure.graph, structure.graph.links
    header = {name: getattr(structure, name) for name in ("natural", "smallest", "structured")}
    return {"kind": structure.strategy, **header}, {
        "links": np.stack([to_host(links.starts), to_host(links.ends)]).astype(np.int32),
        "link_weights": links.weights,
        "link_firm": graph.firm,
        "link_affinity": structure.affinity,
        **{name: getattr(graph, field) for field, name in _OF_CELLS.items()},
        **{name: getattr(structure, name) for name in ("pieces", "parts", "limits")},
    }


def decode_structure(header: Header, read: Reader, m: int, solver: str) -> Structure:
    if check_choice("kind", header["kind"], ("dense", *STRATEGIES)) == "dense":
        values = read.floats("eigenvalues", None, low=0)
        return DenseGraph(
            affinity=read.floats("affinity", m, m, low=0),
            weights=read.floats("weights", m, m, low=0),
            spectrum=Spectrum(values, read.floats("eigenvectors", m, len(values))),
            valley=check_number("valley", header["valley"], -math.inf),
            peaks=check_count("peaks", header["peaks"]),
            eigen_solver=str(solver),
            surroundings=read.optional("surroundings", 2, m),
        )
    starts, ends = read.integers("links", 2, None, below=m).astype(np.int64)
    weights, firm, affinity = (
        read.floats(f"link_{name}", len(starts), low=0).astype(np.float64)
        for name in ("weights", "firm", "affinity")
    )
    cells = {
        field: read.floats(name, m, low=0).astype(np.float64) for field, name in _OF_CELLS.items()
    }
    return Hierarchy(
        graph=Graph(
            Edges(starts, ends, weights, m), firm, np.zeros(m, np.int64), **cells, n_runs=1
        ),
        strategy=header["kind"],
        affinity=affinity,
        pieces=read.labels("pieces", m, m),
        parts=read.integers("parts", m, low=-1, below=m).astype(np.int64),
        limits=read.limits(m) if "limits" in read else None,
        natural=header["natural"] and check_count("natural", header["natural"], m),
        smallest=check_number("smallest", header["smallest"], 0, or_equal=True),
        structured=bool(header["structured"]),
    )


def encode_tree(tree: Tree | None) -> dict[str, Any]:
    names = ("children", "stages", "heights", "rounds")
    return {} if tree is None else {f"tree_{name}": getattr(tree, name) for name in names}


def decode_tree(read: Reader, m: int) -> Tree | None:
    if "tree_children" not in read:
        return None
    children = read.integers("tree_children", m - 1, 2, below=2 * m - 2)
    if len(np.unique(children)) < children.size or (m + np.arange(m - 1) <= children.T).any():
        raise ValueError("tree_children is no tree")
    stages, rounds = (
        read.integers(f"tree_{name}", m - 1, below=math.inf) for name in ("stages", "rounds")
    )
    return Tree(children, stages, read.floats("tree_heights", m - 1), rounds)
