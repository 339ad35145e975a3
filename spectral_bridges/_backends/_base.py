"""Every kernel, in the Array API standard alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._typing import Array, DType
from ._device import Device, check_progress
from ._lists import search_lists

# Shorter runs would not repay a second sort in `top_k`.
MIN_RUN = 4


@dataclass(frozen=True)
class Backend(Device):
    """A device, and the kernels for it.

    A subclass overrides a kernel only to be faster or to cover a device's gap. Every kernel has a
    probe in `_kernel_probes.py`, which `_trust.py` runs before the first fit.
    """

    kernels: ClassVar[str] = "standard"
    matmul: ClassVar[str] = "blocked matmul"
    batched: ClassVar[str] = "matmul of gathered tiles"
    has_partial_eigh: ClassVar[bool] = False
    # Whether no shape may depend on the data, so that rows cannot be picked out.
    has_static_shapes: ClassVar[bool] = False
    # The operations that failed their probes, and what stands in for each.
    stand_ins: ClassVar[dict[str, str]] = {}

    # Making and indexing arrays.

    def full(self, shape: tuple[int, ...], value: float, dtype: DType = None) -> Array:
        dtype = self.dtype if dtype is None else dtype
        return self.xp.full(shape, value, dtype=dtype, device=self.device)

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, dtype=self.xp.int64, device=self.device)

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

    def clip(self, x: Array, low: float | None = None, high: float | None = None) -> Array:
        """Clip by two plain operations; the compatibility layer's `clip` uses masks."""
        if low is not None:
            x = self.xp.maximum(x, self.full((), low, x.dtype))
        if high is not None:
            x = self.xp.minimum(x, self.full((), high, x.dtype))
        return x

    def high_bits(self, x: Array, n_low: int) -> Array:
        """Return ``x // 2**n_low``, which is below 2²⁴. Some devices divide only in float32."""
        return x >> n_low

    def scores(self, x: Array, centers: Array, bias: Array) -> Array:
        """Return ``x @ centers.T + bias``."""
        product = x @ centers.T
        product += bias
        return product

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

    def manhattan_distances(self, x: Array, y: Array) -> Array:
        def block(rows: slice) -> Array:
            return self.xp.sum(self.xp.abs(x[rows, ...][:, None, :] - y), axis=2)

        return self.xp.concat(
            [part for _, part in self.map_blocks(block, x.shape[0], math.prod(y.shape))]
        )

    def unit_rows(self, x: Array) -> Array:
        """Scale rows to length one, whatever their magnitude; zero rows stay zero."""
        x = self.over_peaks(x)
        return x / self.xp.sqrt(self.clip(self.repeatable_products(x, x), 1.0))[:, None]

    def over_peaks(self, x: Array) -> Array:
        """Divide each row by its largest magnitude."""
        peak = self.xp.max(self.xp.abs(x), axis=1, keepdims=True)
        return x / self.xp.where(peak > 0, peak, 1.0)

    # A pass over all the rows.

    def directions(self, stored: Array) -> tuple[Array, Array]:
        """Return `unit_rows` and their squared norms, which are NaN for a row that is not finite.

        This takes far fewer passes, but equal rows may be rounded differently.
        """
        x = self.cast(stored)
        # The squares of float16 neither overflow nor vanish in float32.
        if str(stored.dtype).rpartition(".")[2] != "float16":
            x = self.over_peaks(x)
        squares = self.squared_norms(x)
        divisors = self.clip(squares, self.tiny)
        x /= self.xp.sqrt(divisors)[:, None]
        return x, squares / divisors

    def framed(
        self, stored: Array, cosine: bool, origin: Array | None, scale: float
    ) -> tuple[Array, Array]:
        """Return ``scale * stored - origin`` as floats, and the squared norms of its rows.

        With `cosine`, the stored rows count at length one. A backend may leave the result
        unwritten, for its kernels to work out as they read. So it is good only for its `shape`, and
        as the first argument of `gather`, `scores`, `nearest`, `nearest_listed`, `distances_to`
        and `segment_sum`.
        """
        x, norms = self.directions(stored) if cosine else (self.read(stored, slice(None)), None)
        if scale != 1:
            x, norms = x * scale, None
        if origin is not None:
            x, norms = x - origin, None
        return x, self.squared_norms(x) if norms is None else norms

    def distances_to(
        self, x: Array, centers: Array, cells: Array, rows: Array | None = None
    ) -> Array:
        """Return the squared distances from `x`, or its `rows`, to their entries of `cells`.

        They come from differences, which do not cancel as products do.
        """
        offsets = self.gather(centers, cells)
        offsets -= x if rows is None else self.gather(x, rows)
        return self.squared_norms(offsets)

    # Selection.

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

    def nearest_listed(
        self, x: Array, table: Array, ids: Array, probed: Array, k: int
    ) -> tuple[Array, Array]:
        """Return `nearest` for each set of points, among the lists that each row has `probed`.

        `ids` is (lists, sets, length), padded with -1. `table` has those points' coordinates and
        then their bias: (lists, features + 1, sets × length). The results are (rows, sets × k).
        """
        return search_lists(self, x, table, ids, probed, k)

    def support(self, strengths: Array, labels: Array, n_candidates: int) -> Array:
        """Return the strength of all the votes for each of the first `n_candidates` labels.

        Each column holds one ballot's votes, and the result is (candidates, ballots).
        """
        alike = self.xp.astype(labels[:n_candidates, None, :] == labels, strengths.dtype)
        alike *= strengths
        return self.xp.sum(alike, axis=1)

    def elect(self, strengths: Array, labels: Array, n_candidates: int) -> Array:
        """Return each ballot's first candidate with most `support`; a lower label wins a tie."""
        xp, support = self.xp, self.support(strengths, labels, n_candidates)
        leads = support == xp.max(support, axis=0)
        return xp.argmin(xp.where(leads, labels[:n_candidates, :], 2**31 - 1), axis=0)

    # Reductions by segment, and sparse graphs.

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

    def running_sum(self, values: Array) -> Array:
        """Return the cumulative sum of floats along the last axis."""
        return self.xp.cumulative_sum(values, axis=-1)

    def totals(self, values: Array, segments: Array, size: int) -> Array:
        """Return `segment_sum` of a vector."""
        return self.segment_sum(values[:, None], segments, size)[:, 0]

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

    def bridge_sums(
        self,
        scores: Array,
        best: Array,
        cells: Array,
        stretch: Array,
        p: float,
        weights: Array | None,
    ) -> Array:
        """Add up (2 alpha)^p over each cell's rows, for every bridge; may overwrite `scores`."""
        powers = self._bridge_powers(scores, best, cells, stretch, p)
        return self.segment_sum(powers, cells, stretch.shape[0], weights)

    def _bridge_powers(
        self, scores: Array, best: Array, cells: Array, stretch: Array, p: float
    ) -> Array:
        scores -= best[:, None]
        scores *= self.gather(stretch, cells)
        scores += 1.0
        # Below p = 1 the power magnifies the rounding noise around zero.
        noise = 1000 * self.eps if p < 1 else 0.0
        reach = self.xp.where(scores > noise, scores, 0.0)
        # High powers underflow in float32.
        return (self.cast(reach, self.wide) if p > 4 else reach) ** p

    # Small dense matrices.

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

    def device_eigh(self, matrix: Array) -> tuple[Array, Array]:
        values, vectors = self.xp.linalg.eigh(matrix)
        return values, vectors

    def eigenvalues(self, matrix: Array) -> Array:
        """Return the eigenvalues of `eigh` alone."""
        return self.eigh(matrix)[0]

    def partial_eigh(self, matrix: Array, k: int) -> tuple[Array, Array]:
        """Return at least the `k` largest eigenpairs, in ascending order."""
        return self.eigh(matrix)
