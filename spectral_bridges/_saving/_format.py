"""Version 5 of the model format: the parameters, the features and any stream."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backends import to_host
from .._data import Piece, Reservoir
from .._fitted.model import Model
from .._parameters import check_choice, check_count, check_number, is_torch_generator
from .._streaming import Stream
from .._typing import HostArray
from ._model import decode_model, encode_model
from ._reader import Header, Reader

FORMAT = "spectral-bridges-xp"
VERSION = 5

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


@dataclass(frozen=True)
class Saved:
    params: dict[str, Any]
    features: dict[str, Any]
    model: Model
    stream: Stream | None


def encode(saved: Saved) -> tuple[Header, dict[str, HostArray]]:
    kernel_map = saved.model.encoder.frame.kernel_map
    if callable(saved.params["kernel"]) or (kernel_map and callable(kernel_map.kernel.function)):
        raise ValueError(
            "A model with a callable kernel cannot be saved, because the file holds no code; "
            'use a named kernel or "precomputed", or pickle the model.'
        )
    header, arrays = encode_model(saved.model)
    header |= {
        "params": _plain(saved.params),
        "n_features": saved.features["n_features_in_"],
        "feature_names": _plain(saved.features.get("feature_names_in_")),
        "stream": None,
    }
    if saved.stream is not None:
        reservoir = saved.stream.reservoir
        header["stream"] = {name: getattr(reservoir, name) for name in ("seed", "n_seen", "level")}
        arrays["stream_arrivals"] = saved.stream.arrivals
        for name, parts in zip(Piece._fields, zip(*reservoir.pieces, strict=True), strict=True):
            arrays[f"stream_{name}"] = np.concatenate([to_host(part) for part in parts])
    return header, {name: to_host(array) for name, array in arrays.items() if array is not None}


def _plain(value: Any) -> Any:
    """Return `value` in JSON's types."""
    if isinstance(value, np.random.Generator):
        return {"Generator": _plain(value.bit_generator.state)}
    if isinstance(value, np.random.RandomState):
        return {"RandomState": _plain(value.get_state(legacy=False))}
    if is_torch_generator(value):  # The file must open without torch.
        return value.initial_seed()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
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
    if isinstance(params["n_clusters"], list):  # JSON has no tuples.
        params["n_clusters"] = tuple(params["n_clusters"])
    n_features = check_count("n_features", header["n_features"])
    features: dict[str, Any] = {"n_features_in_": n_features}
    if header["feature_names"] is not None:
        features["feature_names_in_"] = np.array(header["feature_names"], dtype=object)
        if features["feature_names_in_"].shape != (n_features,):
            raise ValueError("the feature names do not match the features")
    read = Reader(arrays)
    model = decode_model(header, read, n_features)
    stream = header["stream"] and _stream(header["stream"], read, model.cells.count, n_features)
    return Saved(params, features, model, stream)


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
    arrivals = read.floats("stream_arrivals", None, low=0)
    if len(arrivals) > m:
        raise ValueError("stream_arrivals has more entries than there are cells")
    return Stream(reservoir, arrivals)
