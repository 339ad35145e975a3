"""Version 1 of the model format: what is stored under which name, and its checks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._backends import select_backend, to_host
from ._model import Cut, Graph, Model
from ._parameters import check_choice, check_count, check_kernel, check_number, check_parameters
from ._rows import Frame, KernelMap, Piece, Reservoir
from ._stages.affinity import Census
from ._stages.cells import Cells
from ._stages.propagate import VOTE_LEVELS, Verdict
from ._stages.spectral import Spectrum
from ._streaming import Stream
from ._typing import HostArray

FORMAT = "spectral-bridges-xp"
VERSION = 1
Header = dict[str, Any]

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


@dataclass(frozen=True)
class Saved:
    params: dict[str, Any]
    features: dict[str, Any]
    model: Model
    stream: Stream | None


def encode(saved: Saved) -> tuple[Header, dict[str, HostArray]]:
    model, graph, kernel_map = saved.model, saved.model.graph, saved.model.frame.kernel_map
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
        "paper": graph.paper,
        "softness": graph.soft,
        "valley": graph.valley,
        "eigen_solver": graph.eigen_solver,
        "n_spectra": len(graph.spectra),
        "n_clusters": model.cut.n_clusters,
        "n_iter": model.n_iter,
        "weight_unit": model.weight_unit,
        "kernel": None,
        "stream": None,
    }
    arrays = {
        "origin": model.frame.origin,
        "centers": model.cells.centers,
        "affinity": graph.affinity,
        "weights": graph.weights,
        "counts": graph.census.counts,
        "mass": graph.census.mass,
        "inertia": graph.census.inertia,
        "positions": graph.positions,
        "node_labels": model.cut.verdict.node_labels,
        "votes": model.votes,
    }
    for i, spectrum in enumerate(graph.spectra):
        arrays |= {f"eigenvalues_{i}": spectrum.values, f"eigenvectors_{i}": spectrum.vectors}
    if model.cut.verdict.shares is not None:
        arrays["shares"] = model.cut.verdict.shares
    if model.cut.scores is not None:
        arrays["scores"] = model.cut.scores
    if kernel_map is not None:
        header["kernel"] = {"name": kernel_map.kernel.function, "params": kernel_map.kernel.params}
        arrays |= {"landmarks": kernel_map.landmarks, "projection": kernel_map.projection}
    if saved.stream is not None:
        reservoir = saved.stream.reservoir
        header["stream"] = {name: getattr(reservoir, name) for name in ("seed", "n_seen", "level")}
        arrays["stream_arrivals"] = saved.stream.arrivals
        for name, parts in zip(Piece._fields, zip(*reservoir.pieces, strict=True), strict=True):
            arrays[f"stream_{name}"] = np.concatenate([to_host(part) for part in parts])
    return header, {name: to_host(array) for name, array in arrays.items()}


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


@dataclass(frozen=True)
class _Reader:
    """Hands out arrays only if they have the expected shape, type and range."""

    arrays: Mapping[str, HostArray]

    def floats(self, name: str, *shape: int | None, low: float = -math.inf) -> HostArray:
        return self._checked(name, shape, ("float32", "float64"), low, math.inf)

    def integers(self, name: str, *shape: int | None, below: int) -> HostArray:
        return self._checked(name, shape, ("int32", "int64"), 0, below)

    def _checked(
        self,
        name: str,
        shape: tuple[int | None, ...],
        dtypes: tuple[str, ...],
        low: float,
        high: float,
    ) -> HostArray:
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(
            size in (None, actual) for size, actual in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.name not in dtypes:
            raise ValueError(f"{name} has shape {array.shape} and dtype {array.dtype}")
        if not np.all(np.isfinite(array) & (array >= low) & (array < high)):
            raise ValueError(f"{name} has values out of range")
        return array.astype(array.dtype.name, copy=False)  # In this machine's byte order.


def decode(header: Header, arrays: Mapping[str, HostArray]) -> Saved:
    params = header["params"] | {"random_state": _random_state(header["params"]["random_state"])}
    check_parameters(params | {"n_init": "auto"})
    n_features = check_count("n_features", header["n_features"])
    features: dict[str, Any] = {"n_features_in_": n_features}
    if header["feature_names"] is not None:
        features["feature_names_in_"] = np.array(header["feature_names"], dtype=object)
        if features["feature_names_in_"].shape != (n_features,):
            raise ValueError("the feature names do not match the features")
    read = _Reader(arrays)
    model = _model(header, read, _frame(header, read, n_features))
    stream = header["stream"] and _stream(header["stream"], read, model.cells.count, n_features)
    return Saved(params, features, model, stream)


def _frame(header: Header, read: _Reader, n_features: int) -> Frame:
    kernel_map, width = None, n_features
    kernel = header["kernel"] and check_kernel(header["kernel"]["name"], header["kernel"]["params"])
    if kernel:
        if kernel.function == "precomputed":
            landmarks = read.integers("landmarks", None, below=n_features)
        else:
            landmarks = read.floats("landmarks", None, n_features)
        kernel_map = KernelMap(kernel, landmarks, read.floats("projection", len(landmarks), None))
        width = kernel_map.projection.shape[1]
    scale = check_number("scale", header["scale"], 0)
    origin = read.floats("origin", width)
    return Frame(bool(header["cosine"]), kernel_map, origin, scale, shifted=bool(origin.any()))


def _model(header: Header, read: _Reader, frame: Frame) -> Model:
    centers = read.floats("centers", None, len(frame.origin))
    m, n_clusters = len(centers), check_count("n_clusters", header["n_clusters"])
    votes = read.integers("votes", None, None, below=m * VOTE_LEVELS)
    if n_clusters > m or not 1 <= votes.shape[1] <= m:
        raise ValueError("there are more clusters or voters than cells")
    spectra = []
    for i in range(check_count("n_spectra", header["n_spectra"])):
        values = read.floats(f"eigenvalues_{i}", None, low=0)
        spectra.append(Spectrum(values, read.floats(f"eigenvectors_{i}", m, len(values))))
    graph = Graph(
        affinity=read.floats("affinity", m, m, low=0),
        weights=read.floats("weights", m, m, low=0),
        spectra=tuple(spectra),
        census=Census(*(read.floats(name, m, low=0) for name in ("counts", "mass", "inertia"))),
        positions=read.floats("positions", m),
        paper=bool(header["paper"]),
        soft=check_number("softness", header["softness"], 0, or_equal=True),
        valley=check_number("valley", header["valley"], -math.inf),
        eigen_solver=str(header["eigen_solver"]),
    )
    node_labels = read.integers("node_labels", m, below=n_clusters)
    shares = read.floats("shares", m, n_clusters, low=0) if votes.shape[1] > 1 else None
    scores = read.floats("scores", None) if "scores" in read.arrays else None
    backend = select_backend(centers).at_precision(centers.dtype.name)
    with backend.context():
        cells = Cells.around(backend, centers)
    return Model(
        precision=backend.precision,
        frame=frame,
        cells=cells,
        dimension=check_number("dimension", header["dimension"], 0),
        graph=graph,
        cut=Cut(Verdict(node_labels, shares), n_clusters, scores),
        votes=votes,
        weight_unit=check_number("weight_unit", header["weight_unit"], 0),
        n_iter=check_count("n_iter", header["n_iter"]),
    )


def _stream(header: Header, read: _Reader, m: int, n_features: int) -> Stream:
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
