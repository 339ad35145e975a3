"""Every kernel, in the Array API standard alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._typing import Array, DType
from ._device import Device, check_progress
from ._probes import probed_by
from ._samples import LENGTH, N_COLUMNS, N_LABELS, Samples

# Shorter runs would not repay a second sort in `top_k`.
MIN_RUN = 4


def _probe_top_k(backend: "Backend", s: Samples) -> list[Array]:
    """The best one is a kernel of its own in most libraries, so it gets several rows too."""
    cases = ((s.matrix, 5), (s.matrix, 1), (s.reals[None, :], 1))
    return [found for scores, k in cases for found in backend.top_k(scores, k)]


def _probe_segment_sum(backend: "Backend", s: Samples) -> list[Array]:
    """Try few segments and many, since a backend may treat them differently."""
    rows, some = s.matrix.T, slice(N_COLUMNS)
    return [
        backend.segment_sum(s.reals[:, None], s.labels, N_LABELS),
        backend.segment_sum(rows, s.labels[some], LENGTH, s.reals[some]),
    ]


def _probe_eigh(backend: "Backend", s: Samples) -> list[Array]:
    """Signs are arbitrary, so the pairs are compared by the matrix that they rebuild."""
    column = s.reals[:N_LABELS, None]
    values, vectors = backend.device_eigh(1 / (column + column.T) + s.floors[:, None] * s.floors)
    return [values, (vectors * values) @ vectors.T]


def _probe_basis(backend: "Backend", s: Samples) -> list[Array]:
    basis = backend.orthonormal_basis(backend.xp.reshape(s.reals[:N_COLUMNS], (-1, 4)))
    return [basis @ basis.T]


@dataclass(frozen=True)
class Backend(Device):
    """A device, and the kernels for it.

    A subclass overrides a kernel only to be faster or to cover a device's gap. Any kernel that is
    overridden for a device has a probe, which `_trust.py` runs before the first fit. The others
    are made of probed parts.
    """

    kernels: ClassVar[str] = "standard"
    matmul: ClassVar[str] = "blocked matmul"
    batched: ClassVar[str] = "matmul of gathered tiles"
    has_partial_eigh: ClassVar[bool] = False
    # The operations that failed their probes, and what stands in for each.
    stand_ins: ClassVar[dict[str, str]] = {}

    # Making and indexing arrays.

    @probed_by(
        lambda b, s: [b.full((3,), 0.1, s.reals.dtype), b.full((3,), 2**40 + 1, s.keys.dtype)]
    )
    def full(self, shape: tuple[int, ...], value: float, dtype: DType = None) -> Array:
        dtype = self.dtype if dtype is None else dtype
        return self.xp.full(shape, value, dtype=dtype, device=self.device)

    @probed_by(lambda b, _: [b.arange(LENGTH)])
    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, dtype=self.xp.int64, device=self.device)

    @probed_by(lambda b, s: [b.gather(s.keys, s.shuffle), b.gather(s.reals[:, None], s.labels)])
    def gather(self, data: Array, index: Array) -> Array:
        """Index the first axis by an array of non-negative integers."""
        taken = self.xp.take(data, self.xp.reshape(index, (-1,)), axis=0)
        return self.xp.reshape(taken, (*index.shape, *data.shape[1:]))

    def read(self, data: Array, rows: slice | Array) -> Array:
        """Return some rows as floats that hold their values; possibly a view."""
        block = data[rows, ...] if isinstance(rows, slice) else self.gather(data, rows)
        return self.cast(block, self.xp.float32 if self.kind(data) == "narrow" else self.wide)

    def repeat_rows(self, x: Array, times: int) -> Array:
        """Repeat each entry of the first axis. Before 14.1, CuPy's `repeat` copies them singly."""
        copies = self.xp.broadcast_to(x[:, None, ...], (x.shape[0], times, *x.shape[1:]))
        return self.xp.reshape(copies, (x.shape[0] * times, *x.shape[1:]))

    def transposed(self, x: Array) -> Array:
        """Swap the last two axes in memory too, which flattening does."""
        swapped = self.xp.matrix_transpose(x)
        return self.xp.reshape(self.xp.reshape(swapped, (-1,)), swapped.shape)

    def spaced(self, count: int, size: int) -> Array:
        """Return at most `count` evenly spaced positions below `size`."""
        count = min(count, size)
        return self.from_host(np.arange(count) * size // count)

    def positions(self, mask: Array) -> Array:
        """Return where a vector is true. The host must wait to learn how many."""
        return self.xp.nonzero(mask)[0]

    def with_rows(self, mask: Array, matrix: Array, rows: Array) -> Array:
        """Return `matrix` with `rows` where `mask` is true. The standard has no scatter."""
        places = self.clip(self.xp.cumulative_sum(self.xp.astype(mask, self.xp.int64)) - 1, 0)
        return self.xp.where(mask[:, None], self.gather(rows, places), matrix)

    def diagonal_mask(self, size: int) -> Array:
        index = self.arange(size)
        return index[:, None] == index[None, :]

    # Arithmetic.

    @probed_by(lambda b, s: [b.clip(s.reals, 1.1, 1.7), b.clip(s.keys, 2**39 + 1)])
    def clip(self, x: Array, low: float | None = None, high: float | None = None) -> Array:
        """Clip by two plain operations; the compatibility layer's `clip` uses masks."""
        if low is not None:
            x = self.xp.maximum(x, self.full((), low, x.dtype))
        if high is not None:
            x = self.xp.minimum(x, self.full((), high, x.dtype))
        return x

    @probed_by(lambda b, s: [b.high_bits(s.keys, 17)])
    def high_bits(self, x: Array, n_low: int) -> Array:
        """Return ``x // 2**n_low``, which is below 2²⁴. Some devices divide only in float32."""
        return x >> n_low

    @probed_by(lambda b, s: [b.scores(s.matrix, s.matrix.T, s.matrix[0, :])])
    def scores(self, x: Array, centers: Array, bias: Array) -> Array:
        """Return ``x @ centers.T + bias``."""
        product = x @ centers.T
        product += bias
        return product

    @probed_by(
        lambda b, s: [
            b.batched_matmul(s.matrix, s.labels[None, :9], s.matrix[None, ...], b.arange(1))
        ]
    )
    def batched_matmul(self, x: Array, tiles: Array, tables: Array, owners: Array) -> Array:
        """Return ``x[tiles] @ tables[owners]``: (tiles, rows a tile, columns a table)."""
        return self.xp.matmul(self.gather(x, tiles), self.gather(tables, owners))

    def row_products(self, x: Array, y: Array) -> Array:
        """Return dot products along the last axis."""
        return self.xp.sum(x * y, axis=-1)

    def repeatable_products(self, x: Array, y: Array) -> Array:
        """Return `row_products`, rounded alike for equal rows wherever they lie in memory.

        The order of a GPU's sum depends on the address, so halves are added element by element.
        """
        terms = x * y
        while (width := terms.shape[-1]) > 1:
            if width % 2:
                terms = self.xp.concat([terms, self.xp.zeros_like(terms[..., :1])], axis=-1)
            terms = terms[..., : (width + 1) // 2] + terms[..., (width + 1) // 2 :]
        return terms[..., 0]

    def order(self, keys: Array, below: int) -> Array:
        """Return the stable order of a vector of integers from 0 to `below`."""
        return self.xp.argsort(keys)

    def order_of_floats(self, values: Array) -> Array:
        """Return the stable order of a vector of finite floats."""
        return self.xp.argsort(values)

    def inverse_order(self, order: Array) -> Array:
        """Return the place of each number in a permutation."""
        return self.xp.argsort(order)

    def squared_norms(self, x: Array) -> Array:
        return self.xp.sum(x * x, axis=-1)

    @probed_by(
        lambda b, s: [b.cast(b.manhattan_distances(s.matrix, s.matrix[:3, :]), s.matrix.dtype)]
    )
    def manhattan_distances(self, x: Array, y: Array) -> Array:
        def block(rows: slice) -> Array:
            return self.xp.sum(self.xp.abs(x[rows, ...][:, None, :] - y), axis=2)

        return self.xp.concat(
            [part for _, part in self.map_blocks(block, x.shape[0], math.prod(y.shape))]
        )

    def unit_rows(self, x: Array) -> Array:
        """Scale rows to length one, whatever their magnitude; zero rows stay zero."""
        xp = self.xp
        peak = xp.max(xp.abs(x), axis=1, keepdims=True)
        x = x / xp.where(peak > 0, peak, 1.0)
        return x / xp.sqrt(self.clip(self.repeatable_products(x, x), 1.0))[:, None]

    # Selection.

    @probed_by(_probe_top_k)
    def top_k(self, scores: Array, k: int) -> tuple[Array, Array]:
        """Return the `k` largest entries of each row and their columns, best first."""
        xp, (n, m) = self.xp, scores.shape
        size = math.isqrt(m // k)
        if k == 1 or size < MIN_RUN:
            columns = (
                xp.argmax(scores, axis=1, keepdims=True)
                if k == 1
                else xp.argsort(-scores, axis=1)[:, :k]
            )
            return xp.take_along_axis(scores, columns, axis=1), columns
        # The standard has only a full sort. But the k best lie in the k runs with the best peaks.
        padded = xp.concat([scores, self.full((n, -m % size), -math.inf, scores.dtype)], axis=1)
        runs = xp.argsort(-xp.max(xp.reshape(padded, (n, -1, size)), axis=2), axis=1)[:, :k]
        columns = xp.reshape(xp.sort(runs, axis=1)[:, :, None] * size + self.arange(size), (n, -1))
        order = xp.argsort(-xp.take_along_axis(padded, columns, axis=1), axis=1)[:, :k]
        columns = self.clip(xp.take_along_axis(columns, order, axis=1), high=m - 1)
        return xp.take_along_axis(scores, columns, axis=1), columns

    def top_values(self, scores: Array, k: int) -> Array:
        return self.top_k(scores, k)[0]

    def top_k_of(self, scores: Array, places: Array, k: int) -> tuple[Array, Array]:
        """Return `top_k` of the rows that are each made of several: ``scores[places]``."""
        return self.top_k(self.xp.reshape(self.gather(scores, places), (places.shape[0], -1)), k)

    def nearest(self, x: Array, centers: Array, bias: Array, k: int) -> tuple[Array, Array]:
        """Return each row's `k` best scores and centres."""
        return self.top_k(self.scores(x, centers, bias), k)

    # Reductions by segment, and sparse graphs.

    @probed_by(_probe_segment_sum)
    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        """Add up the weighted rows of `values` that share a segment: (size, width)."""
        xp, n = self.xp, values.shape[0]
        if weights is not None:
            values = values * self.cast(weights, values.dtype)[:, None]
        if n == 0:
            return self.full((size, values.shape[1]), 0, values.dtype)
        # The standard has no scatter, and differences of one running sum would cancel. So each
        # sorted row gathers the rest of its own segment, at twice the distance each time.
        order = xp.argsort(segments)
        segments, values = self.gather(segments, order), self.gather(values, order)
        for shift in (2**power for power in range((n - 1).bit_length())):
            same = (segments[shift:] == segments[:-shift])[:, None]
            if not bool(xp.any(same)):
                break
            values[:-shift, :] += xp.where(same, values[shift:, :], xp.zeros_like(values[:1, :]))
        first = self.clip(xp.searchsorted(segments, self.arange(size)), high=n - 1)
        present = (self.gather(segments, first) == self.arange(size))[:, None]
        return xp.where(present, self.gather(values, first), xp.zeros_like(values[:1, :]))

    @probed_by(lambda b, s: [b.running_sum(s.reals)])
    def running_sum(self, values: Array) -> Array:
        """Return the cumulative sum of floats along the last axis."""
        return self.xp.cumulative_sum(values, axis=-1)

    def totals(self, values: Array, segments: Array, size: int) -> Array:
        """Return `segment_sum` of a vector."""
        return self.segment_sum(values[:, None], segments, size)[:, 0]

    @probed_by(
        lambda b, s: [
            b.segment_max(s.reals, s.labels, s.floors),
            b.segment_max(s.shuffle, s.labels, s.labels[:N_LABELS]),
        ]
    )
    def segment_max(self, values: Array, segments: Array, floors: Array) -> Array:
        """Return the largest of each segment's `values` and of its entry in `floors`.

        Integers must be below 2²⁴, as labels are.
        """
        xp, size = self.xp, floors.shape[0]
        values, segments = xp.concat([floors, values]), xp.concat([self.arange(size), segments])
        order = xp.argsort(values)
        order = self.gather(order, xp.argsort(self.gather(segments, order)))
        ends = xp.searchsorted(self.gather(segments, order), self.arange(size), side="right")
        return self.gather(values, self.gather(order, ends - 1))

    @probed_by(
        lambda b, s: [*b.unique_inverse(s.keys, 2**41), *b.unique_inverse(s.labels, N_LABELS)]
    )
    def unique_inverse(self, keys: Array, below: int) -> tuple[Array, Array]:
        """Return a vector's distinct integers, ascending, and each entry's place among them."""
        xp, ordered = self.xp, self.xp.sort(keys, stable=False)
        is_new = (
            xp.concat([xp.ones_like(ordered[:1], dtype=xp.bool), ordered[1:] != ordered[:-1]])
            if keys.shape[0]
            else keys > 0
        )
        distinct = self.gather(ordered, self.positions(is_new))
        return distinct, xp.searchsorted(distinct, keys)

    def sparse(
        self, rows: Array, columns: Array, values: Array, shape: tuple[int, int]
    ) -> Callable[[Array], Array]:
        """Return the function ``A @ dense``, for the A that has `values` at (rows, columns)."""

        def times(dense: Array) -> Array:
            def part(entries: slice) -> Array:
                terms = self.gather(dense, columns[entries])
                return self.segment_sum(terms, rows[entries], shape[0], values[entries])

            return self.summed_blocks(part, rows.shape[0], dense.shape[1])

        return times

    def components(self, starts: Array, ends: Array, size: int) -> Array:
        """Name each node's connected component by its highest node (Shiloach and Vishkin, 1982)."""
        xp, roots = self.xp, self.arange(size)
        starts, ends = xp.concat([starts, ends]), xp.concat([ends, starts])
        before = math.inf
        while n_open := int(xp.sum(xp.astype(starts != ends, xp.int64))):
            check_progress("the search for connected components", before, n_open)
            before, hooks = n_open, self.segment_max(ends, starts, roots)
            for _ in range(size.bit_length()):
                hooks = self.gather(hooks, hooks)
            roots, starts, ends = hooks, self.gather(hooks, starts), self.gather(hooks, ends)
        return roots

    def bridge_powers(
        self, scores: Array, best: Array, cells: Array, stretch: Array, p: float
    ) -> Array:
        """Turn scores into (2 alpha)^p for every bridge; may overwrite `scores`."""
        scores -= best[:, None]
        scores *= self.gather(stretch, cells)
        scores += 1.0
        # Below p = 1 the power magnifies the rounding noise around zero.
        noise = 1000 * self.eps if p < 1 else 0.0
        reach = self.xp.where(scores > noise, scores, 0.0)
        # High powers underflow in float32.
        return (self.cast(reach, self.wide) if p > 4 else reach) ** p

    # Small dense matrices.

    @probed_by(_probe_basis)
    def orthonormal_basis(self, columns: Array) -> Array:
        return self.xp.linalg.qr(columns)[0]

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        """Return all the eigenpairs of a symmetric matrix, in ascending order."""
        try:
            return self.device_eigh(matrix)
        # CUDA's solver can fail to converge on repeated eigenvalues, where LAPACK's does not.
        except (np.linalg.LinAlgError, RuntimeError):
            values, vectors = np.linalg.eigh(self.to_host(matrix))
            return self.from_host(values), self.from_host(vectors)

    @probed_by(_probe_eigh)
    def device_eigh(self, matrix: Array) -> tuple[Array, Array]:
        values, vectors = self.xp.linalg.eigh(matrix)
        return values, vectors

    def eigenvalues(self, matrix: Array) -> Array:
        """Return the eigenvalues of `eigh` alone."""
        return self.eigh(matrix)[0]

    def partial_eigh(self, matrix: Array, k: int) -> tuple[Array, Array]:
        """Return at least the `k` largest eigenpairs, in ascending order."""
        return self.eigh(matrix)
