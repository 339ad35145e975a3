"""Cut the sample into many small cells, once for each run.

A cell's mean has less noise than its rows. Which rows share a cell is largely chance, and that is
where the runs differ. Their cells are numbered in one sequence, run after run, so that every later
step handles all the runs at once.
"""

from dataclasses import dataclass

import numpy as np

from ..._algorithms.search import Index, Neighbours, Retry
from ..._algorithms.segments import peer_totals, ratio
from ..._backends import Backend
from ..._typing import Array
from ..sample.drawing import Sample
from ..view import CELL_NEIGHBOURS, Evidence


@dataclass(frozen=True)
class RunCells:
    """The projected sample, in the cells of each run."""

    sample: Sample
    # (rows, runs): each row's cell.
    assignments: Array
    # (cells, r), and each cell's run.
    centers: Array
    runs: Array
    n_iter: int
    # The first run's cells, if the caller prescribed how many; the others' are then far finer.
    n_prescribed: int = 0

    @classmethod
    def of(cls, sample: Sample, labels: Array, n_iter: int = 1) -> "RunCells":
        """Make the cells that `labels` name: (rows, runs), each below the number of rows."""
        backend, xp, (n, n_runs) = sample.backend, sample.backend.xp, labels.shape
        firsts = backend.arange(n_runs) * n
        names, own = backend.unique_inverse(backend.flat(labels + firsts), n * n_runs)
        runs = xp.searchsorted(firsts, names, side="right") - 1
        rows, count = xp.repeat(backend.arange(n), n_runs), names.shape[0]
        mass = backend.gather(sample.mass, rows)
        shares = ratio(backend, mass, peer_totals(backend, mass, own, count))
        centers = backend.sparse(own, rows, shares, (count, n))(sample.rows.data)
        return cls(sample, xp.reshape(own, labels.shape), centers, runs, n_iter)

    @property
    def backend(self) -> Backend:
        return self.sample.backend

    @property
    def count(self) -> int:
        return int(self.centers.shape[0])

    @property
    def n_runs(self) -> int:
        return int(self.assignments.shape[1])

    @property
    def own(self) -> Array:
        """`assignments` as a vector, with an entry for each (row, run) pair."""
        return self.backend.flat(self.assignments)

    def for_each_run(self, values: Array) -> Array:
        """Repeat a value of each row for each run."""
        return self.backend.repeat_rows(values, self.n_runs)

    def totals(self, values: Array) -> Array:
        """Add up a value of each (row, run) pair by cell."""
        return self.backend.totals(values, self.own, self.count)

    def followed_by(self, others: "RunCells") -> "RunCells":
        """Return this one run, of prescribed cells, and then the `others`."""
        xp = self.backend.xp
        assignments = xp.concat([self.assignments, others.assignments + self.count], axis=1)
        centers = xp.concat([self.centers, others.centers])
        runs = xp.concat([self.runs, others.runs + 1])
        return RunCells(self.sample, assignments, centers, runs, self.n_iter, self.count)

    def nearest_cells(self, k: int, n_probes: int, retry: Retry | None) -> Neighbours:
        """Return each row's nearest cells in each run: (rows × runs, up to `k`)."""
        backend, xp = self.backend, self.backend.xp
        rows, split = self.sample.rows, self.n_prescribed
        n_fine = self.n_runs - bool(split)
        runs = self.runs[split:] - int(split > 0)
        index = Index.of(backend, self.centers[split:, :], n_probes, runs, n_fine, retry)
        distances, ids = index.search(rows, k)
        k = ids.shape[1] // n_fine
        if split:  # Lists that suit the fine cells would hardly hold any of these.
            index = Index.of(backend, self.centers[:split, :], n_probes, retry=retry)
            coarse = index.search(rows, k)
            ranks = xp.where(backend.arange(k) < coarse.ids.shape[1], backend.arange(k), 0)
            distances = xp.concat([xp.take(coarse.distances, ranks, axis=1), distances], axis=1)
            ids = xp.concat([xp.take(coarse.ids, ranks, axis=1), ids + split], axis=1)
        return Neighbours(xp.reshape(distances, (-1, k)), xp.reshape(ids, (-1, k)))

    def distances(self, cells: Array) -> Array:
        """Return the squared distance from each row to each of its `cells`: (rows, any)."""
        backend, x = self.backend, self.sample.rows.data

        def part(rows: slice) -> Array:
            offsets = backend.gather(self.centers, cells[rows, :])
            offsets -= x[rows, None, :]
            return backend.row_products(offsets, offsets)

        return backend.joined_blocks(part, x.shape[0], cells.shape[1] * x.shape[1])


def follow_neighbours(
    sample: Sample, evidence: Evidence, n_runs: int, joining_share: float, rng: np.random.Generator
) -> RunCells:
    """Let each row follow whichever ranks highest, at random, of itself and its nearest rows.

    The rows that end at one leader make a cell. No row follows another across a gap, so every
    separate group gets a cell. Only the `joining_share` of the rows follow at all.
    """
    backend, xp, n = sample.backend, sample.backend.xp, sample.rows.n_rows
    assert evidence.near is not None
    distances, ids = (x[:, : min(CELL_NEIGHBOURS, x.shape[1])] for x in evidence.near)
    itself, scale = backend.arange(n)[:, None], evidence.scale
    spacing = distances[:, min(scale.group_rows - 2, ids.shape[1] - 1)]
    # Judged by the neighbour's spacing, or an outlier would drag a centre away with it.
    close = distances <= scale.gap * backend.gather(spacing, ids)
    choices = xp.concat([itself, xp.where(close, ids, itself)], axis=1)

    ranks = backend.from_host(rng.integers(2**62, size=(n, n_runs)))
    joins = backend.from_host(rng.random((n, n_runs)) < joining_share)
    leaders = xp.take_along_axis(choices, xp.argmax(backend.gather(ranks, choices), axis=1), axis=1)
    leaders = xp.where(joins, leaders, itself)
    # Ranks rise along a chain, so one of c rows has odds of 1 / c!.
    for _ in range(n.bit_length().bit_length()):
        leaders = xp.take_along_axis(leaders, leaders, axis=0)
    # A leader that nobody follows joins the cell of its nearest row.
    numbers = backend.flat(leaders * n_runs + backend.arange(n_runs))
    followers = backend.totals(backend.full(numbers.shape, 1), numbers, n * n_runs)
    alone = joins & (xp.reshape(followers, leaders.shape) == 1)
    return RunCells.of(sample, xp.where(alone, backend.gather(leaders, choices[:, 1]), leaders))
