"""Near-duplicates: each row is kept, unless it is near an earlier row that was kept.

The first half of the rows is settled first. What it kept then removes rows from the second half,
and the rest of that is settled in the same way. Only row numbers are held on the host.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._algorithms.distances import RESOLUTION
from ._algorithms.search import Index
from ._backends import Backend, move
from ._data import Block, Frame, Rows, as_matrix, wrap
from ._parameters import check_threshold
from ._typing import Array, HostArray

# Up to this many rows are compared with each other in full.
EXACT_ROWS = 1024
# An index holds this many blocks of rows, which bounds the memory.
INDEXED_BLOCKS = 8
# A search probes far more lists than a fit's, since a miss stays in the data.
N_PROBES = 40
# Only equal rows agree in this many arbitrary projections.
N_KEYS = 4
# Closer to one than this, float32 could not tell a cosine from the threshold.
FLOAT32_MARGIN = 1e-4


def near_duplicates(X: Any, threshold: float = 0.95, reference: Any = None) -> Array:
    """Return, for each row, the kept row that stands for it.

    A row is dropped only for an earlier, kept row whose exact cosine with it exceeds `threshold`,
    so there are no chains. Equal rows are always found. The search for the others is approximate,
    and misses a few of those that only just pass the threshold.

    Parameters
    ----------
    X : array of shape (n_rows, n_features)
        An array in any supported library, or a memory map. Put the rows to prefer first.
    threshold : float
        The cosine above which two rows are near-duplicates: above 0, and at most 1.
    reference : array of shape (n_other_rows, n_features), optional
        Rows to look among instead, such as a training set from which `X` may leak.

    Returns
    -------
    array of shape (n_rows,)
        int64 row numbers, in the library and on the device of `X`. A kept row has its own number.
        With `reference`, each is the number of a row of that, or -1.

    Examples
    --------
    >>> from spectral_bridges import near_duplicates
    >>> X = [[1.0, 0.0], [0.0, 1.0], [1.0, 0.1], [0.0, 5.0]]
    >>> near_duplicates(X)
    array([0, 1, 0, 1])
    >>> near_duplicates([[0.1, 2.0], [1.0, 1.0]], reference=X)
    array([ 1, -1])
    """
    threshold = check_threshold(threshold)
    rows = _directions(X, "X", threshold)
    with rows.backend.context():
        if reference is None:
            found = _within(rows, threshold)
        else:
            others = _directions(reference, "reference", threshold)
            if others.n_features != rows.n_features:
                raise ValueError(
                    f"reference has {others.n_features} features, but X has {rows.n_features}; "
                    "embed both with the same model."
                )
            with others.backend.context():
                found = _across(rows, others, threshold)
        return rows.backend.export(rows.backend.from_host(found))


def _directions(data: Any, name: str, threshold: float) -> Rows:
    rows = wrap(as_matrix(data, name), name)
    if not isinstance(rows, Rows) or rows.too_wide:
        raise TypeError(
            f"near_duplicates picks rows from all over {name}, so pass a dense array or a memory "
            "map, such as `np.load(path, mmap_mode='r')`."
        )
    backend = rows.backend.at_precision("float64" if 1 - threshold < FLOAT32_MARGIN else "float32")
    origin = backend.full((rows.n_features,), 0)
    return replace(rows, name=name).framed(Frame(True, None, origin, 1.0, shifted=False), backend)


def _within(rows: Rows, threshold: float) -> HostArray:
    firsts = _first_equals(_keys(rows))
    search = _Search(rows.trusted(), threshold, np.arange(rows.n_rows))
    search.settle(np.flatnonzero(firsts == np.arange(rows.n_rows)))
    return np.asarray(search.found[firsts])


def _across(rows: Rows, others: Rows, threshold: float) -> HostArray:
    keys, size = _keys(rows), others.n_rows
    firsts = _first_equals(np.r_[_keys(others, rows.backend), keys])
    search = _Search(rows.trusted(), threshold, np.where(firsts[size:] < size, firsts[size:], -1))
    distinct = np.flatnonzero(firsts[:size] == np.arange(size))
    search.unmatched(np.flatnonzero(search.found < 0), others.trusted(), distinct)
    return search.found


def _keys(rows: Rows, backend: Backend | None = None) -> HostArray:
    """Return projections in which equal rows agree, as `backend` rounds them; check every row."""
    backend = backend or rows.backend
    axes = np.random.default_rng(0).normal(size=(N_KEYS, rows.n_features))
    axes = backend.cast(backend.from_host(axes))

    def visit(block: Block) -> Array:
        x = move(rows.fetch(block.rows), backend)
        x = backend.cast(x, backend.xp.result_type(x.dtype, backend.dtype))
        x = backend.cast(backend.over_peaks(x))
        return move(backend.repeatable_products(x[:, None, :], axes), rows.backend)

    return rows.backend.to_host(rows.per_row(visit, N_KEYS * rows.n_features, lean=True))


def _first_equals(keys: HostArray) -> HostArray:
    _, firsts, inverse = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
    return np.asarray(firsts[inverse.ravel()])


@dataclass(frozen=True)
class _Search:
    rows: Rows
    threshold: float
    # For each row, the one that stands for it. The methods fill it in.
    found: HostArray

    @property
    def bar(self) -> float:
        """The threshold, with a margin for rounding."""
        return self.threshold + RESOLUTION * self.rows.backend.eps

    def settle(self, numbers: HostArray) -> HostArray:
        """Drop the near-duplicates among these rows, and return the numbers of the rest."""
        if len(numbers) <= EXACT_ROWS:
            return self._settle_exactly(numbers) if len(numbers) else numbers
        kept = self.settle(numbers[: len(numbers) // 2])
        later = self.unmatched(numbers[len(numbers) // 2 :], self.rows, kept)
        return np.concatenate([kept, self.settle(later)])

    def unmatched(self, numbers: HostArray, others: Rows, candidates: HostArray) -> HostArray:
        """Match rows with the `candidates` among `others`; return the numbers that are left."""
        backend, size = self.rows.backend, self.rows.backend.block_rows(others.n_features)
        for part in np.array_split(candidates, -(-len(candidates) // (INDEXED_BLOCKS * size))):
            if len(numbers) == 0:
                break
            points = move(others.subset(part, None).loaded().data, backend)
            nearest = self._nearest_above(numbers, Index.of(backend, points, N_PROBES))
            self.found[numbers[nearest >= 0]] = part[nearest[nearest >= 0]]
            numbers = numbers[nearest < 0]
        return numbers

    def _nearest_above(self, numbers: HostArray, index: Index) -> HostArray:
        backend = self.rows.backend

        def visit(block: Block) -> Array:
            ids = index.nearest(backend, block.x, block.norms, 1).ids[:, 0]
            cosines = backend.row_products(block.x, backend.gather(index.points, ids))
            return backend.xp.where(cosines > self.bar, ids, -1)

        return backend.to_host(self.rows.subset(numbers, None).per_row(visit, index.width(backend)))

    def _settle_exactly(self, numbers: HostArray) -> HostArray:
        backend, xp = self.rows.backend, self.rows.backend.xp
        x, places = self.rows.subset(numbers, None).loaded().data, backend.arange(len(numbers))
        cosines = x @ x.T
        pairs = backend.positions(
            xp.reshape((cosines > self.bar) & (places < places[:, None]), (-1,))
        )
        cosines = backend.to_host(backend.gather(xp.reshape(cosines, (-1,)), pairs))
        later, earlier = np.divmod(backend.to_host(pairs), len(numbers))
        is_kept, bounds = (
            np.ones(len(numbers), bool),
            np.searchsorted(later, range(len(numbers) + 1)),
        )
        for row in np.unique(later).tolist():
            near = slice(bounds[row], bounds[row + 1])
            best = earlier[near][np.argmax(cosines[near] * is_kept[earlier[near]])]
            if is_kept[best]:
                self.found[numbers[row]], is_kept[row] = numbers[best], False
        return np.asarray(numbers[is_kept])
