"""A probe for each kernel of `Backend`. A test checks that none is missing.

They are in an order in which a kernel comes after those that it calls. So by the time it is tried,
any fault among those has its stand-in.
"""

import math
from typing import Any

from .._typing import Array
from ._probes import Probe
from ._samples import LENGTH, N_COLUMNS, N_LABELS, Samples

# These run only where there is float64; elsewhere the host solves the small matrices anyway.
FLOAT64_KERNELS = ("orthonormal_basis", "device_eigh", "eigh", "eigenvalues", "partial_eigh")
# The inverted lists of the probe: how many, their sets, and the points of a set in each.
LISTS = (4, 2, 8)


def _top_k(b: Any, s: Samples) -> list[Array]:
    """The best one is a kernel of its own in most libraries, and so are long rows."""
    cases = ((s.matrix, 5), (s.matrix, 1), (s.long_rows, 5), (s.reals[None, :], 1))
    one_finite = b.xp.where(b.arange(3) == 0, s.matrix[:1, :3], -math.inf)
    all_columns = b.xp.sort(b.top_k(one_finite, 3)[1], axis=1)
    return [all_columns, *(found for scores, k in cases for found in b.top_k(scores, k))]


def _nearest(b: Any, s: Samples) -> list[Array]:
    return [x for k in (1, 3) for x in b.nearest(s.matrix, s.matrix.T, s.matrix[0, :], k)]


def _nearest_listed(b: Any, s: Samples) -> list[Array]:
    """The last row of a table is its bias."""
    table = b.xp.reshape(s.matrix, (LISTS[0], N_COLUMNS, -1))
    ids = b.xp.reshape(s.shuffle[: math.prod(LISTS)], LISTS)
    first = s.labels[:N_COLUMNS] & 1
    probed = b.xp.stack([first, 3 - first], axis=1)
    return [*b.nearest_listed(s.matrix[:, 1:], table, ids, probed, 3)]


def _framed(b: Any, s: Samples) -> list[Array]:
    return [*b.framed(s.matrix, True, s.matrix[0, :], 2.0), *b.framed(s.matrix, False, None, 1.0)]


def _distances_to(b: Any, s: Samples) -> list[Array]:
    cells = s.labels[:N_COLUMNS]
    return [b.distances_to(s.matrix, s.matrix.T, cells, rows) for rows in (None, cells + 1)]


def _ballots(b: Any, s: Samples) -> tuple[Array, Array, int]:
    labels = b.xp.astype(b.xp.reshape(s.labels, (8, -1)), b.xp.int32)
    return b.cast(b.xp.reshape(s.shuffle & 3, (8, -1))), labels, 4


def _segment_sum(b: Any, s: Samples) -> list[Array]:
    """Try few segments and many, since a backend may treat them differently."""
    rows, some = s.matrix.T, slice(N_COLUMNS)
    return [
        b.segment_sum(s.reals[:, None], s.labels, N_LABELS),
        b.segment_sum(rows, s.labels[some], N_LABELS),
        b.segment_sum(rows, s.labels[some], LENGTH, s.reals[some]),
    ]


def _sparse(b: Any, s: Samples) -> list[Array]:
    times = b.sparse(s.labels, s.shuffle, s.reals, (N_LABELS, LENGTH))
    return [times(s.other_reals[:, None])]


def _bridge_sums(b: Any, s: Samples) -> list[Array]:
    best, cells, stretch = s.matrix[0, :], s.labels[:N_COLUMNS], s.matrix.T + 1
    return [b.bridge_sums(s.matrix - 1, best, cells, stretch, 2.0, best + 1)]


def _symmetric(s: Samples) -> Array:
    column = s.reals[:N_LABELS, None]
    return 1 / (column + column.T) + s.floors[:, None] * s.floors


def _rebuilt(values: Array, vectors: Array) -> list[Array]:
    """Signs are arbitrary, so eigenpairs are compared by the matrix that they rebuild."""
    return [values, (vectors * values) @ vectors.T]


def _orthonormal_basis(b: Any, s: Samples) -> list[Array]:
    basis = b.orthonormal_basis(b.xp.reshape(s.reals[:N_COLUMNS], (-1, 4)))
    return [basis @ basis.T]


KERNEL_PROBES: dict[str, Probe] = {
    "full": lambda b, s: [b.full((3,), 0.1, s.reals.dtype), b.full((3,), 2**40 + 1, s.keys.dtype)],
    "arange": lambda b, _: [b.arange(LENGTH)],
    "gather": lambda b, s: [b.gather(s.keys, s.shuffle), b.gather(s.reals[:, None], s.labels)],
    "clip": lambda b, s: [b.clip(s.reals, 1.1, 1.7), b.clip(s.keys, 2**39 + 1)],
    "read": lambda b, s: [b.read(s.matrix, s.labels[:9]), b.read(s.reals[:, None], slice(9))],
    "repeat_rows": lambda b, s: [b.repeat_rows(s.matrix, 2)],
    "transposed": lambda b, s: [b.transposed(s.long_rows)],
    "spaced": lambda b, _: [b.spaced(N_LABELS, LENGTH)],
    "positions": lambda b, s: [b.positions(s.flags)],
    "with_rows": lambda b, s: [b.with_rows(s.matrix[0, :] > -1, s.matrix, s.matrix.T)],
    "diagonal_mask": lambda b, _: [b.diagonal_mask(N_LABELS)],
    "high_bits": lambda b, s: [b.high_bits(s.keys, 17)],
    "scores": lambda b, s: [b.scores(s.matrix, s.matrix.T, s.matrix[0, :])],
    "batched_matmul": lambda b, s: [
        b.batched_matmul(s.matrix, s.labels[None, :9], s.matrix[None, ...], b.arange(1))
    ],
    "row_products": lambda b, s: [b.row_products(s.matrix, s.matrix.T)],
    "repeatable_products": lambda b, s: [b.repeatable_products(*[s.matrix[:, :3]] * 2)],
    "order": lambda b, s: [b.order(s.labels, N_LABELS), b.order(s.keys, 2**41)],
    "order_of_floats": lambda b, s: [b.order_of_floats(s.reals)],
    "inverse_order": lambda b, s: [b.inverse_order(s.shuffle)],
    "squared_norms": lambda b, s: [b.squared_norms(s.long_rows), b.squared_norms(s.reals[:, None])],
    "manhattan_distances": lambda b, s: [
        b.cast(b.manhattan_distances(s.matrix, s.matrix[:3, :]), s.matrix.dtype)
    ],
    "over_peaks": lambda b, s: [b.over_peaks(s.matrix * 1e30)],
    "unit_rows": lambda b, s: [b.unit_rows(s.matrix[:, :4] * 1e30)],
    "directions": lambda b, s: [*b.directions(s.matrix * 1e30)],
    "framed": _framed,
    "distances_to": _distances_to,
    "top_k": _top_k,
    "top_values": lambda b, s: [b.top_values(s.matrix, 3)],
    "top_k_of": lambda b, s: [*b.top_k_of(s.matrix, b.xp.reshape(b.arange(8), (4, 2)), 3)],
    "nearest": _nearest,
    "nearest_listed": _nearest_listed,
    "support": lambda b, s: [b.support(*_ballots(b, s))],
    "elect": lambda b, s: [b.elect(*_ballots(b, s))],
    "segment_sum": _segment_sum,
    "running_sum": lambda b, s: [b.running_sum(s.reals)],
    "totals": lambda b, s: [b.totals(s.reals, s.labels, N_LABELS)],
    "segment_max": lambda b, s: [
        b.segment_max(s.reals, s.labels, s.floors),
        b.segment_max(s.shuffle, s.labels, s.labels[:N_LABELS]),
    ],
    "unique_inverse": lambda b, s: [
        *b.unique_inverse(s.keys, 2**41),
        *b.unique_inverse(s.labels, N_LABELS),
    ],
    "sparse": _sparse,
    "components": lambda b, s: [b.components(s.labels[:3], s.labels[3:6], N_LABELS)],
    "bridge_sums": _bridge_sums,
    "orthonormal_basis": _orthonormal_basis,
    "device_eigh": lambda b, s: _rebuilt(*b.device_eigh(_symmetric(s))),
    "eigh": lambda b, s: _rebuilt(*b.eigh(_symmetric(s))),
    "eigenvalues": lambda b, s: [b.eigenvalues(_symmetric(s))],
    "partial_eigh": lambda b, s: _rebuilt(*b.partial_eigh(_symmetric(s), N_LABELS)),
}
