"""Trying a fused kernel on a device, against NumPy."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

from ..._typing import Array
from .._numpy import NumpyBackend
from .._trust import agree

# No tile divides these, and each takes several. The width is a multiple of 16, as that of most
# embeddings is, so a probe tries the build that the fit will use.
N_ROWS, N_POINTS, WIDTH = 333, 144, 176
# The lists, their sets, and the points of a set in each. Some of those are padding.
LISTS = (8, 2, 11)
N_VOTES = 12


class Variant(NamedTuple):
    """What makes the builds of a kernel differ."""

    dtype: torch.dtype
    is_shifted: bool


def is_right(
    fused: Mapping[str, Callable[..., Any]], device: torch.device, name: str, variant: Variant
) -> bool:
    def uploaded(value: Any) -> Any:
        return torch.from_numpy(value).to(device) if isinstance(value, np.ndarray) else value

    rng, reference = np.random.default_rng(0), NumpyBackend()
    stored = torch.from_numpy(rng.normal(size=(N_ROWS, WIDTH))).to(variant.dtype)
    origin = rng.normal(0, 0.1, WIDTH).astype(np.float32) if variant.is_shifted else None
    frame = (True, origin, 2.0)
    x, norms = reference.framed(stored.float().numpy(), *frame)
    rows = fused["framed"](stored.to(device), *map(uploaded, frame))[0]
    if name == "framed":
        return _all_agree((rows.written_out(), rows.norms), (x, norms))
    if name == "elect":
        x = rng.integers(3, size=(N_VOTES, N_ROWS)).astype(np.float32)
    if name in ("elect", "bridge_sums"):  # These take strengths and scores in place of rows.
        rows = uploaded(x)
    arguments = _arguments(rng, x)[name]
    found = fused[name](rows, *map(uploaded, arguments))
    return _all_agree(found, getattr(reference, name)(x.copy(), *arguments))


def _arguments(rng: np.random.Generator, x: Array) -> dict[str, tuple[Any, ...]]:
    """Return what each kernel takes after the rows."""
    points, bias = rng.standard_normal((N_POINTS, WIDTH), "f"), rng.random(N_POINTS, "f")
    cells, weights = rng.integers(3, size=N_ROWS) ** 2, rng.random(N_ROWS, "f")
    ids = rng.permutation(np.prod(LISTS)).reshape(LISTS)
    ids[ids >= N_POINTS] = -1
    table = np.c_[points, bias][ids.reshape(LISTS[0], -1)]
    table[ids.reshape(LISTS[0], -1) < 0, -1] = np.finfo("f").min / 2
    probed = rng.random((N_ROWS, LISTS[0])).argsort()[:, :3].copy()
    return {
        "scores": (points, bias),
        "nearest": (points, bias, 3),
        "nearest_listed": (table.transpose(0, 2, 1).copy(), ids, probed, 3),
        "elect": (rng.integers(5, size=(N_VOTES, N_ROWS), dtype=np.int32), N_VOTES // 2),
        "distances_to": (points, cells, None),
        "segment_sum": (cells, N_POINTS, weights),
        "bridge_sums": (x.max(axis=1), cells, 3 * rng.random((WIDTH, WIDTH), "f"), 2.0, weights),
    }


def _all_agree(found: Any, expected: Any) -> bool:
    pairs = zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]
    return all(agree(ours.cpu().numpy(), numpys) for ours, numpys in pairs)
