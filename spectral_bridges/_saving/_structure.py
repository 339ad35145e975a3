"""Either method's graph of cells, and the ordered trees, as arrays."""

import math
from typing import Any

import numpy as np

from .._adaptive.geometry import GEOMETRIES
from .._adaptive.graph.graph import Graph
from .._adaptive.sparse_graph import SparseGraph
from .._algorithms.edges import Edges
from .._algorithms.spectrum import Spectrum
from .._algorithms.splits import Splits
from .._backends import to_host
from .._fitted.clustering import CellGraph
from .._fitted.stability import RunTrees
from .._paper.graph import DenseGraph
from .._parameters import check_choice
from .._typing import HostArray
from ._reader import Header, Reader

KINDS = ("dense", *GEOMETRIES)


def encode_structure(structure: CellGraph) -> tuple[Header, dict[str, Any]]:
    if isinstance(structure, DenseGraph):
        return {"kind": "dense"}, {
            "affinity": structure.affinity,
            "weights": structure.weights,
            "eigenvalues": structure.spectrum.values,
            "eigenvectors": structure.spectrum.vectors,
            "surroundings": structure.surroundings,
        }
    assert isinstance(structure, SparseGraph)
    graph, links = structure.graph, structure.graph.links
    return {"kind": structure.geometry.name}, {
        "links": np.stack([to_host(links.starts), to_host(links.ends)]).astype(np.int32),
        "link_weights": links.weights,
        "link_gapless": graph.gapless,
        "link_affinity": structure.affinity,
        "sample_rows": graph.rows,
        "volume": graph.volume,
        **{name: getattr(structure, name) for name in ("leaves", "components", "limits")},
    }


def decode_structure(header: Header, read: Reader, m: int, solver: str) -> CellGraph:
    if check_choice("kind", header["kind"], KINDS) == "dense":
        values = read.floats("eigenvalues", None, low=0)
        return DenseGraph(
            affinity=read.floats("affinity", m, m, low=0),
            weights=read.floats("weights", m, m, low=0),
            spectrum=Spectrum(values, read.floats("eigenvectors", m, len(values))),
            eigen_solver=str(solver),
            surroundings=read.optional("surroundings", 2, m),
        )
    starts, ends = read.integers("links", 2, None, below=m).astype(np.int64)
    weights, gapless, affinity = (
        read.floats(f"link_{name}", len(starts), low=0).astype(np.float64)
        for name in ("weights", "gapless", "affinity")
    )
    rows, volume = (read.floats(x, m, low=0).astype(np.float64) for x in ("sample_rows", "volume"))
    return SparseGraph(
        graph=Graph(
            Edges(starts, ends, weights, m), gapless, np.zeros(m, np.int64), rows, volume, 1
        ),
        geometry=GEOMETRIES[header["kind"]],
        affinity=affinity,
        leaves=read.labels("leaves", m, m),
        components=read.integers("components", m, low=-1, below=m).astype(np.int64),
        limits=read.limits(m) if "limits" in read else None,
    )


def encode_trees(tree: Splits, runs: RunTrees | None) -> dict[str, Any]:
    arrays = {"split_pairs": _narrowed(tree.pairs), "split_heights": tree.heights}
    if runs is None:
        return arrays
    return arrays | {
        "run_cells": _narrowed(to_host(runs.cells)),
        "run_leaves": _narrowed(to_host(runs.leaves)),
        "run_groups": runs.groups and _narrowed(np.concatenate(runs.groups)),
        "run_sizes": np.array([run.n_leaves for run in runs.trees]),
        "run_pairs": _narrowed(np.concatenate([run.pairs for run in runs.trees])),
    }


def decode_tree(read: Reader, m: int) -> Splits | None:
    """Only a migrated file may have no tree."""
    if "split_pairs" not in read:
        return None
    return _splits(
        read.integers("split_pairs", m - 1, 2, below=m), read.floats("split_heights", m - 1)
    )


def decode_run_trees(read: Reader, m: int) -> RunTrees | None:
    if "run_cells" not in read:
        return None
    cells = read.integers("run_cells", None, below=m).astype(np.int64)
    sizes = read.integers("run_sizes", None, low=1, below=math.inf)
    leaves = read.integers("run_leaves", len(cells), len(sizes), below=math.inf).astype(np.int64)
    pairs = read.integers("run_pairs", int(np.sum(sizes - 1)), 2, below=math.inf)
    if (leaves >= sizes).any():
        raise ValueError("run_leaves has values out of range")
    by_run = np.split(pairs, np.cumsum(sizes - 1)[:-1])
    trees = tuple(_splits(x, np.zeros(len(x))) for x in by_run)
    if "run_groups" not in read:
        return RunTrees(cells, leaves, trees)
    groups = np.split(read.labels("run_groups", sizes.sum(), sizes.max()), np.cumsum(sizes)[:-1])
    return RunTrees(cells, leaves, trees, groups)


def _splits(pairs: HostArray, heights: HostArray) -> Splits:
    tree = Splits(pairs.astype(np.int64), heights)
    if pairs.max(initial=0) >= tree.n_leaves or tree.level(1).any():
        raise ValueError("the splits make no tree")
    return tree


def _narrowed(numbers: HostArray) -> HostArray:
    """Return numbers from zero in the smallest type that holds them."""
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))
