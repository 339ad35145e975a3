"""What the stages ask of data, and its implementation for one array."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn, Protocol, TypeVar

import array_api_compat
import numpy as np

from .._backends import Backend, move
from .._progress import progress
from .._typing import Array, HostArray
from ._sampling import draw

T = TypeVar("T")
S = TypeVar("S", bound="Source")
Arrays = tuple[Array, ...]


class RowMap(Protocol):
    @property
    def cosine(self) -> bool: ...

    @property
    def reduction(self) -> Array | None: ...

    @property
    def links(self) -> str | None: ...

    @property
    def width(self) -> int:
        """The most columns that `apply` holds at a time."""

    @property
    def is_affine(self) -> bool: ...

    def apply(self, backend: Backend, rows: Array) -> Array: ...

    def apply_lean(self, backend: Backend, stored: Array) -> tuple[Array, Array]: ...

    def apply_reduced(self, backend: Backend, rows: Array) -> Array: ...


class Block(NamedTuple):
    """Consecutive rows, ready for arithmetic."""

    rows: slice
    x: Array
    norms: Array
    weights: Array | None


@dataclass(frozen=True)
class Picked:
    """The rows that rank highest by some key, at most `limit` of them."""

    keys: Array
    rows: Array
    limit: int

    def merge(self, other: "Picked", backend: Backend) -> "Picked":
        xp = backend.xp
        keys, rows = xp.concat([self.keys, other.keys]), xp.concat([self.rows, other.rows])
        best = xp.argsort(-keys)[: min(self.limit, keys.shape[0])]
        return Picked(backend.gather(keys, best), backend.gather(rows, best), self.limit)


@dataclass(frozen=True)
class Scan:
    """The result of a pass: only `per_row` grows with the data, and it stays with it."""

    sums: Arrays = ()
    picked: Picked | None = None
    per_row: Array | None = None

    def plus(self, other: "Scan", backend: Backend) -> "Scan":
        """Combine all but `per_row` with the result of another part."""
        sums = tuple(mine + theirs for mine, theirs in zip(self.sums, other.sums, strict=True))
        return Scan(sums, self.picked and other.picked and self.picked.merge(other.picked, backend))

    def __sizeof__(self) -> int:
        """Count the arrays, since Dask schedules and spills by this."""
        picked = () if self.picked is None else (self.picked.keys, self.picked.rows)
        return sum(getattr(x, "nbytes", 0) for x in (*self.sums, *picked, self.per_row))


@dataclass(frozen=True)
class Source(ABC):
    """Rows that can be sampled and summed over, wherever they live."""

    backend: Backend
    data: Array
    weights: HostArray | None = None
    # Weights are divided by this, so that they fit any precision.
    weight_unit: float = 1.0
    frame: RowMap | None = None
    # Rows that are known to be finite need no host read to confirm it.
    checked: bool = False
    # The caller's number for row 0.
    first_row: int = 0

    @property
    def n_rows(self) -> int:
        return int(self.data.shape[0])

    @property
    def n_features(self) -> int:
        return int(self.data.shape[1])

    @property
    def total_weight(self) -> float:
        if self.weights is None:
            return float(self.n_rows)
        return float(np.sum(self.weights / self.weight_unit)) * self.weight_unit

    @property
    def weighted(self) -> bool:
        return self.weights is not None

    def framed(self: S, frame: RowMap, backend: Backend) -> S:
        """Return the same rows, seen through `frame` at the precision of `backend`."""
        return replace(self, frame=frame, backend=backend)

    def trusted(self: S) -> S:
        """Return the same rows, for use after a pass that has checked them all."""
        return replace(self, checked=True)

    @abstractmethod
    def sample(self, size: int, seed: int) -> "Rows":
        """Draw at most `size` rows, in proportion to their weights."""

    def numbered_sample(self, size: int, seed: int) -> tuple[HostArray, "Rows"]:
        """Return the numbers of this process's rows in a `sample`, and the sample."""
        return draw(self.n_rows, self.weights, size, seed)[0], self.sample(size, seed)

    def rows_where(self, flags: HostArray) -> "Rows":
        """Return the flagged rows, which must be few enough to hold."""
        flagged = replace(self, weights=flags.astype(np.float64), weight_unit=1.0)
        return replace(flagged.sample(int(flags.sum()), seed=0), weights=None)

    @abstractmethod
    def scan(self, visit: Callable[["Rows"], Scan]) -> Scan:
        """Visit every part of the data once, and combine the results."""

    @abstractmethod
    def map(self, visit: Callable[["Rows"], Array]) -> Array:
        """Join per-row results into an array of the caller's kind."""

    def agree(self, value: T) -> T:
        """Return one process's `value` on all of them, since GPU rounding can differ."""
        return value

    def pooled(self, values: HostArray) -> HostArray:
        """Join every process's few `values`, in the order of their rows."""
        return values


@dataclass(frozen=True)
class Rows(Source):
    """One array on one device, or some of its rows."""

    # On the host, or on the device.
    index: Array | None = None
    # Weights that are already on the device, in place of `weights`.
    mass: Array | None = None
    # For the rows of a graph: as in `Frame`.
    links: str | None = None
    # What errors call the rows.
    name: str = "X"

    @property
    def n_rows(self) -> int:
        return int((self.data if self.index is None else self.index).shape[0])

    def sample(self, size: int, seed: int) -> "Rows":
        return self.numbered_sample(size, seed)[1]

    def numbered_sample(self, size: int, seed: int) -> tuple[HostArray, "Rows"]:
        if self.n_rows <= size and self.weights is None:
            return np.arange(self.n_rows), self
        positions, weights = draw(self.n_rows, self.weights, size, seed)
        return positions, self.subset(positions, weights)

    def subset(self, positions: HostArray, weights: HostArray | None) -> "Rows":
        """Return a view of some rows; nothing is read yet."""
        index = positions if self.index is None else self.index[positions]
        return replace(self, index=index, weights=weights)

    def scan(self, visit: Callable[["Rows"], Scan]) -> Scan:
        return visit(self)

    def map(self, visit: Callable[["Rows"], Array]) -> Array:
        return self.backend.export(visit(self))

    @property
    def width(self) -> int:
        """The most columns that reading a row takes."""
        return max(self.n_features, self.frame.width if self.frame else 0)

    @property
    def too_wide(self) -> bool:
        """Whether the rows must be reduced before many can be held."""
        return False

    def fetch(self, where: slice | Array) -> Array:
        """Return some of `data`, as floats."""
        return self.backend.read(self.data, where)

    def prepared(self, where: slice | Array) -> Array:
        return self._prepare(self.fetch(where))

    def reduction(self, cosine: bool, seed: int) -> tuple["Rows", Array | None]:
        """Return rows that are narrow enough to hold, and the columns that made them, if any."""
        return self, None

    def weighted_by(self, mass: Array) -> "Rows":
        """Return the same rows, which sweeps now weigh by `mass`, on the device."""
        return replace(self, mass=mass)

    def block(self, rows: slice) -> Array:
        """Return consecutive prepared rows."""
        return self.prepared(self._where(rows))

    def device_weights(self, rows: slice = slice(None)) -> Array | None:
        if self.mass is not None:
            return self.mass[rows]
        if self.weights is None:
            return None
        scaled = self.weights[rows] / self.weight_unit
        return self.backend.from_host(scaled.astype(self.backend.precision))

    def take(self, positions: Array) -> Array:
        """Return a few prepared rows, by positions that are already on the device."""
        return self.prepared(self.at(positions).index)

    def at(self, positions: Array) -> "Rows":
        """Return an unweighted view of some rows, by positions that are already on the device."""
        if self.index is not None:
            positions = self.backend.gather(move(self.index, self.backend), positions)
        return replace(self, index=positions, weights=None)

    def raw(self) -> Array:
        """Read all the rows as they are, but for widening: for bounded samples only."""
        xp, raw = self.backend.xp, self.fetch(self._where(slice(0, self.n_rows)))
        if not self.checked and not bool(xp.all(xp.isfinite(raw))):
            self._refuse()
        return raw

    def loaded(self, columns: Array | None = None) -> "Rows":
        """Hold the prepared rows, times `columns` if given: for bounded samples only."""
        width = 1 if columns is None else columns.shape[1]
        matrix = self.per_row(lambda b: b.x if columns is None else b.x @ columns, width)
        return Rows(self.backend, matrix, self.weights, self.weight_unit, checked=True)

    def loaded_sample(self, size: int, seed: int) -> "Rows":
        """Draw a sample and hold it; rows that are already held whole are not copied."""
        part = self.sample(size, seed)
        held = part.index is None and part.frame is None and part.checked
        return part if held else part.loaded()

    def per_row(self, visit: Callable[[Block], Array], width: int, *, lean: bool = False) -> Array:
        return self.sweep(lambda block: ((), (visit(block),)), width, lean=lean)[1][0]

    def sweep(
        self,
        visit: Callable[[Block], tuple[Arrays, Arrays]],
        width: int,
        stage: str | None = None,
        *,
        lean: bool = False,
    ) -> tuple[Arrays, Arrays]:
        """Visit every block; add up its first results and stack its second.

        `width` is the number of columns of the largest array that `visit` makes. A `lean` visit
        promises to use `block.x` only as `Backend.framed` allows, which saves passes over it.
        """
        backend, xp, n = self.backend, self.backend.xp, self.n_rows
        if n == 0:  # An empty shard still owes sums of the right shape.
            filler = backend.full((1, self.n_features), 0)
            sums, stacks = Rows(backend, filler, np.zeros(1), frame=self.frame).sweep(visit, width)
            return sums, tuple(stack[:0, ...] for stack in stacks)

        def work(rows: slice) -> tuple[Arrays, Arrays, Array]:
            x, norms = self._lean_block(rows) if lean else self._full_block(rows)
            # Not by `max`, which skips NaN on some devices.
            finite = None if self.checked else xp.all(norms < self._norm_limit)
            return *visit(Block(rows, x, norms, self.device_weights(rows))), finite

        lean = lean and self._is_narrow
        width = max(width, backend.framed_width(self.data) if lean else self.width)
        checks = []
        with progress(stage, n) as advance:
            for rows, (terms, pieces, finite) in backend.map_blocks(work, n, width):
                if rows.start == 0:
                    sums = tuple(xp.astype(term, backend.wide) for term in terms)
                    stacks = pieces if rows.stop == n else tuple(map(self._room_for, pieces))
                else:
                    for total, term in zip(sums, terms, strict=True):
                        total += term
                for stack, piece in zip(stacks, pieces, strict=True):
                    if stack is not piece:
                        stack[rows, ...] = piece
                checks.append(finite)
                advance(rows.stop - rows.start)
        # NaN and infinity survive in the norms, so one read checks the whole pass.
        if not self.checked and not bool(xp.all(xp.stack(checks))):
            self._refuse()
        return sums, stacks

    @property
    def _is_narrow(self) -> bool:
        """Whether float32 holds the rows, and the frame only scales and shifts them."""
        backend, is_affine = self.backend, self.frame is None or self.frame.is_affine
        is_dense = array_api_compat.is_array_api_obj(self.data)
        return (
            is_affine
            and is_dense
            and backend.precision == "float32"
            and backend.kind(self.data) == "narrow"
        )

    def _full_block(self, rows: slice) -> tuple[Array, Array]:
        x = self.block(rows)
        return x, self.backend.squared_norms(x)

    def _lean_block(self, rows: slice) -> tuple[Array, Array]:
        stored = self.data[rows, ...] if self.index is None else self.fetch(self._where(rows))
        if self.frame is None:
            return self.backend.framed(stored, False, None, 1.0)
        return self.frame.apply_lean(self.backend, stored)

    @property
    def _norm_limit(self) -> float:
        # Sums of squared distances over many rows must stay finite too.
        return float(np.finfo(self.backend.precision).max) / 2**30

    def _room_for(self, piece: Array) -> Array:
        shape = (self.n_rows, *piece.shape[1:])
        return self.backend.xp.empty(shape, dtype=piece.dtype, device=self.backend.device)

    def _where(self, rows: slice) -> slice | Array:
        return rows if self.index is None else move(self.index[rows], self.backend)

    def _prepare(self, raw: Array) -> Array:
        return self.backend.cast(raw) if self.frame is None else self.frame.apply(self.backend, raw)

    def _refuse(self) -> NoReturn:
        backend, xp = self.backend, self.backend.xp
        row = self._first_failing(lambda raw: xp.all(xp.isfinite(raw), axis=1))
        if row is not None:
            values = self.fetch(slice(row, row + 1))
            what = "NaN" if bool(xp.any(xp.isnan(values))) else "infinity"
            raise ValueError(
                f"{self.name} contains {what} in row {self.first_row + row}; "
                "drop such rows or impute the values first."
            )
        row = self._first_failing(
            lambda raw: backend.squared_norms(self._prepare(raw)) < self._norm_limit
        )
        raise ValueError(
            f"Row {self.first_row + (row or 0)} of {self.name} is so far from the others, "
            f"or its kernel values so large, that its distances overflow {backend.precision}; "
            "drop the row, or clip the values first."
        )

    def _first_failing(self, passes: Callable[[Array], Array]) -> int | None:
        """Search the whole array, not only a sample, so as to name the first bad row."""
        backend, xp = self.backend, self.backend.xp
        width = max(self.n_features, self.frame.width if self.frame else 0)
        for rows, good in backend.map_blocks(
            lambda rows: passes(self.fetch(rows)), self.data.shape[0], width
        ):
            if not bool(xp.all(good)):
                return int(rows.start + int(xp.argmin(xp.astype(good, xp.int32))))
        return None
