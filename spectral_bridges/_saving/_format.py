"""Version 2 of the model format: what is stored under which name, and its checks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._adaptive.bridges import Graph
from .._adaptive.cells import Index
from .._adaptive.cut import Groups, Spectrum
from .._adaptive.strategy import STRATEGIES
from .._backends import select_backend, to_host
from .._data import Frame, KernelMap, Piece, Reservoir
from .._fitted.model import Cut, Hierarchy, Model
from .._fitted.votes import VOTE_LEVELS, Cells, Census
from .._paper.graph import DenseGraph
from .._parameters import check_choice, check_count, check_kernel, check_number, check_parameters
from .._streaming import Stream
from .._typing import HostArray
from ._reader import Reader, matrix_arrays

FORMAT = "spectral-bridges-xp"
VERSION = 2
Header = dict[str, Any]

_MATRICES = ("links", "firm", "affinity")
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


@dataclass(frozen=True)
class Saved:
    params: dict[str, Any]
    features: dict[str, Any]
    model: Model
    stream: Stream | None


def encode(saved: Saved) -> tuple[Header, dict[str, HostArray]]:
    model, cells, cut = saved.model, saved.model.cells, saved.model.cut
    kernel_map, pages = model.frame.kernel_map, cells.index.pages
    if callable(saved.params["kernel"]) or (kernel_map and callable(kernel_map.kernel.function)):
        raise ValueError(
            "A model with a callable kernel cannot be saved, because the file holds no code; "
            'use a named kernel or "precomputed", or pickle the model.'
        )
    check_parameters(saved.params | {"n_init": "auto"})  # What `load` would refuse.
    header = {
        "params": _plain(saved.params),
        "n_features": saved.features["n_features_in_"],
        "feature_names": _plain(saved.features.get("feature_names_in_")),
        "cosine": model.frame.cosine,
        "scale": model.frame.scale,
        "dimension": model.dimension,
        "voters": cells.voters,
        "by_rank": cells.by_rank,
        "routes": pages and pages.routes,
        "eigen_solver": cut.eigen_solver,
        "n_clusters": cut.n_clusters,
        "n_iter": model.n_iter,
        "n_init": model.n_init,
        "weight_unit": model.weight_unit,
        "kernel": None,
        "stream": None,
    }
    arrays = {
        "origin": model.frame.origin,
        "reduction": model.frame.reduction,
        "centers": cells.centers,
        "basis": cells.basis,
        "pages": pages and pages.ids,
        "radii": cells.radii,
        **vars(model.census),
        "node_labels": cut.labels,
        "anchors": None if cut.anchors is None else np.flatnonzero(cut.anchors),
        "candidates": cut.candidates,
        "scores": cut.scores,
        "shares": cut.shares,
        "eigenvalues": cut.eigenvalues,
        "surroundings": model.surroundings,
        # A cluster that has no rows has no mean.
        "means": None
        if model.means is None or np.isnan(to_host(model.means)).any()
        else model.means,
        "votes": model.votes,
    }
    header["graph"], graph_arrays = encode_structure(model.structure)
    arrays |= graph_arrays
    if kernel_map is not None:
        header["kernel"] = {"name": kernel_map.kernel.function, "params": kernel_map.kernel.params}
        arrays |= {"landmarks": kernel_map.landmarks, "projection": kernel_map.projection}
    if saved.stream is not None:
        reservoir = saved.stream.reservoir
        header["stream"] = {name: getattr(reservoir, name) for name in ("seed", "n_seen", "level")}
        arrays["stream_arrivals"] = saved.stream.arrivals
        for name, parts in zip(Piece._fields, zip(*reservoir.pieces, strict=True), strict=True):
            arrays[f"stream_{name}"] = np.concatenate([to_host(part) for part in parts])
    return header, {name: to_host(array) for name, array in arrays.items() if array is not None}


def encode_structure(structure: Hierarchy | DenseGraph) -> tuple[Header, dict[str, Any]]:
    if isinstance(structure, DenseGraph):
        return {"kind": "dense", "valley": structure.valley, "peaks": structure.peaks}, {
            "affinity": structure.affinity,
            "weights": structure.weights,
            "eigenvalues": structure.spectrum.values,
            "eigenvectors": structure.spectrum.vectors,
        }
    graph, groups = structure.graph, structure.groups
    arrays = {
        "sample_rows": graph.rows,
        "sample_mass": graph.mass,
        "spacing": graph.spacing,
        "remote": np.flatnonzero(graph.remote),
        "pieces": groups.pieces,
        "groups": groups.groups,
        "sealed": np.flatnonzero(groups.sealed),
    }
    for name in _MATRICES:
        arrays |= matrix_arrays(name, getattr(graph, name))
    facts = {"structured": groups.structured, "min_cluster_size": groups.min_cluster_size}
    return {"kind": structure.strategy, **facts}, arrays


def _plain(value: Any) -> Any:
    """Return `value` in JSON's types."""
    if isinstance(value, np.random.Generator):
        return {"Generator": _plain(value.bit_generator.state)}
    if isinstance(value, np.random.RandomState):
        return {"RandomState": _plain(value.get_state(legacy=False))}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _random_state(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((kind, state),) = stored.items()
    bits = getattr(np.random, check_choice("generator", state["bit_generator"], _BIT_GENERATORS))()
    if kind == "Generator":
        bits.state = state
        return np.random.Generator(bits)
    legacy = np.random.RandomState(bits)
    legacy.set_state(state)
    return legacy


def decode(header: Header, arrays: Mapping[str, HostArray]) -> Saved:
    params = header["params"] | {"random_state": _random_state(header["params"]["random_state"])}
    check_parameters(params | {"n_init": "auto"})
    n_features = check_count("n_features", header["n_features"])
    features: dict[str, Any] = {"n_features_in_": n_features}
    if header["feature_names"] is not None:
        features["feature_names_in_"] = np.array(header["feature_names"], dtype=object)
        if features["feature_names_in_"].shape != (n_features,):
            raise ValueError("the feature names do not match the features")
    read = Reader(arrays)
    model = _model(header, read, _frame(header, read, n_features))
    stream = header["stream"] and _stream(header["stream"], read, model.cells.count, n_features)
    return Saved(params, features, model, stream)


def _frame(header: Header, read: Reader, n_features: int) -> Frame:
    reduction = read.optional("reduction", n_features, None)
    kernel_map, width = None, n_features if reduction is None else reduction.shape[1]
    kernel = header["kernel"] and check_kernel(header["kernel"]["name"], header["kernel"]["params"])
    if kernel:
        if kernel.function == "precomputed":
            landmarks = read.integers("landmarks", None, below=n_features)
        else:
            landmarks = read.floats("landmarks", None, width)
        kernel_map = KernelMap(kernel, landmarks, read.floats("projection", len(landmarks), None))
        width = kernel_map.projection.shape[1]
    scale = check_number("scale", header["scale"], 0)
    origin = read.floats("origin", width)
    return Frame(bool(header["cosine"]), kernel_map, origin, scale, bool(origin.any()), reduction)


def _model(header: Header, read: Reader, frame: Frame) -> Model:
    cells = _cells(header, read, len(frame.origin))
    m, n_clusters = cells.count, check_count("n_clusters", header["n_clusters"])
    labels = read.integers("node_labels", m, below=n_clusters)
    shares = read.optional("shares", m, n_clusters)
    if shares is None and len(np.unique(labels)) < n_clusters:
        raise ValueError("node_labels leaves a cluster without cells")
    votes = read.integers("votes", None, cells.voters + cells.noise, below=math.inf)
    if votes[:, : cells.voters].max(initial=0) >= m * VOTE_LEVELS:
        raise ValueError("votes has values out of range")
    dimension = check_number("dimension", header["dimension"], 0)
    scores = read.optional("scores", None)
    cut = Cut(
        labels.astype(np.int64),
        read.flags("anchors", m) if "anchors" in read.arrays else None,
        None if scores is None else read.integers("candidates", len(scores), below=m + 1),
        scores,
        shares,
        read.optional("eigenvalues", None),
        str(header["eigen_solver"]),
    )
    return Model(
        precision=cells.centers.dtype.name,
        frame=frame,
        cells=cells,
        dimension=dimension,
        structure=_structure(header["graph"], read, m, cut.eigen_solver, dimension),
        cut=cut,
        weight_unit=check_number("weight_unit", header["weight_unit"], 0),
        n_iter=check_count("n_iter", header["n_iter"]),
        n_init=check_count("n_init", header["n_init"]),
        surroundings=read.optional("surroundings", 2, m),
        census=Census(*(read.floats(name, m, low=0) for name in ("counts", "mass", "inertia"))),
        means=read.optional("means", n_clusters, len(frame.origin)),
        votes=votes,
    )


def _cells(header: Header, read: Reader, width: int) -> Cells:
    centers, basis = read.floats("centers", None, width), read.optional("basis", width, None)
    m, backend = len(centers), select_backend(centers).at_precision(centers.dtype.name)
    with backend.context():
        points = centers if basis is None else centers @ basis
        index = Index.exact(backend, points)
        if header["routes"]:
            pages = read.integers("pages", None, None, low=-1, below=m).astype(np.int64)
            index = Index.paged(backend, points, pages, check_count("routes", header["routes"]))
    radii = read.floats("radii", m, low=0) if header["by_rank"] else None
    voters = check_count("voters", header["voters"], m)
    return Cells(
        centers, basis, index, voters, radii, bool(header["by_rank"]), "surroundings" in read.arrays
    )


def _structure(
    header: Header, read: Reader, m: int, solver: str, dimension: float
) -> Hierarchy | DenseGraph:
    if check_choice("kind", header["kind"], ("dense", *STRATEGIES)) == "dense":
        values = read.floats("eigenvalues", None, low=0)
        return DenseGraph(
            read.floats("affinity", m, m, low=0),
            read.floats("weights", m, m, low=0),
            Spectrum(values, read.floats("eigenvectors", m, len(values))),
            check_number("valley", header["valley"], -math.inf),
            check_count("peaks", header["peaks"]),
            solver,
        )
    links, firm, affinity = (read.matrix(name, m) for name in _MATRICES)
    graph = Graph(
        links,
        firm,
        affinity,
        read.floats("sample_rows", m, low=0),
        read.floats("sample_mass", m, low=0),
        read.floats("spacing", m, low=0),
        read.flags("remote", m),
        dimension,
    )
    groups = read.integers("groups", None, below=m)
    pieces, least = read.integers("pieces", m, below=len(groups)), header["min_cluster_size"]
    least = least and check_number("min_cluster_size", least, 0)
    sealed = read.flags("sealed", len(groups))
    return Hierarchy(
        graph, header["kind"], Groups(pieces, groups, sealed, bool(header["structured"]), least)
    )


def _stream(header: Header, read: Reader, m: int, n_features: int) -> Stream:
    rows = read.floats("stream_rows", None, n_features)
    weights, priorities = (
        read.floats(f"stream_{name}", len(rows), low=0) for name in Piece._fields[1:]
    )
    reservoir = Reservoir(
        int(header["seed"]),
        check_count("n_seen", header["n_seen"]),
        check_number("level", header["level"], 0, or_equal=True),
        (Piece(rows, weights, priorities),),
    )
    return Stream(reservoir, read.floats("stream_arrivals", m, low=0))
