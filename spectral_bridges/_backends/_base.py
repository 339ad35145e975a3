"""Every kernel, in the Array API standard alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._typing import Array
from ._device import Device

# Shorter runs would not repay a second sort in `top_k`.
MIN_RUN = 4


@dataclass(frozen=True)
class Backend(Device):
    """A device, and the kernels for it.

    A subclass overrides a kernel only to be faster or to cover a device's gap.
    """

    kernels: ClassVar[str] = "standard"
    matmul: ClassVar[str] = "blocked matmul"
    batched: ClassVar[str] = "matmul of gathered tiles"
    has_partial_eigh: ClassVar[bool] = False

    def scores(self, x: Array, centers: Array, bias: Array) -> Array:
        """Return ``x @ centers.T + bias``."""
        product = x @ centers.T
        product += bias
        return product

    def batched_matmul(self, x: Array, tiles: Array, tables: Array, owners: Array) -> Array:
        """Return ``x[tiles] @ tables[owners]``: (tiles, rows a tile, columns a table)."""
        return self.gather(x, tiles) @ self.gather(tables, owners)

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
        xp = self.xp
        peak = xp.max(xp.abs(x), axis=1, keepdims=True)
        x = x / xp.where(peak > 0, peak, 1.0)
        return x / xp.sqrt(self.clip(self.repeatable_products(x, x), 1.0))[:, None]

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
        """Return the largest of each segment's `values` and of its entry in `floors`."""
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
        while bool(xp.any(starts != ends)):
            hooks = self.segment_max(ends, starts, roots)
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
