"""Step 3: cut the sample into many small cells, once for each run of the consensus.

A cell's mean has less noise than its rows. Which rows share a cell is largely chance, and that is
where the runs differ. Their cells are numbered in one sequence, run after run, so that
every later step handles all of them at once.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._algorithms.distances import RESOLUTION
from .._algorithms.kmeans import Assignment, lloyd
from .._algorithms.search import Index, Neighbours
from .._algorithms.segments import ratio
from .._backends import Backend
from .._progress import progress
from .._settings import Settings
from .._typing import Array
from .local_scale import LocalScale
from .sample import Sample

# The nearest rows that a row may follow into a cell. Two give cells of three or four rows.
FOLLOWED = 2
# Cells need to be small, not optimal, so k-means gets this share of `max_iter`.
ITERATION_SHARE = 0.25
# Cells for each cluster asked for, where the automatic ones would be too few.
CELLS_A_CLUSTER = 2


@dataclass(frozen=True)
class RunCells:
    """The projected sample, in the cells of each run."""

    sample: Sample
    # (rows, runs): each row's cell.
    homes: Array
    # (cells, r), and each cell's run.
    centers: Array
    runs: Array
    n_iter: int
    # The first run's cells, if the caller prescribed how many; the others' are then far finer.
    n_prescribed: int = 0

    @classmethod
    def of(cls, sample: Sample, labels: Array, n_iter: int = 1) -> "RunCells":
        """Make the cells that `labels` name: (rows, runs), each below the number of rows."""
        backend, xp, (n, n_runs) = sample.rows.backend, sample.rows.backend.xp, labels.shape
        numbers = xp.reshape(labels + backend.arange(n_runs) * n, (-1,))
        names, own = backend.unique_inverse(numbers, n * n_runs)
        runs = xp.searchsorted(backend.arange(n_runs) * n, names, side="right") - 1
        rows, count = xp.repeat(backend.arange(n), n_runs), names.shape[0]
        mass = backend.gather(sample.mass, rows)
        shares = ratio(backend, mass, backend.gather(backend.totals(mass, own, count), own))
        centers = backend.sparse(own, rows, shares, (count, n))(sample.rows.data)
        return cls(sample, xp.reshape(own, labels.shape), centers, runs, n_iter)

    @property
    def backend(self) -> Backend:
        return self.sample.rows.backend

    @property
    def count(self) -> int:
        return int(self.centers.shape[0])

    @property
    def n_runs(self) -> int:
        return int(self.homes.shape[1])

    @property
    def fewest(self) -> int:
        """The cells of the run that has fewest."""
        xp = self.backend.xp
        return int(xp.min(xp.max(self.homes, axis=0) - xp.min(self.homes, axis=0))) + 1

    @property
    def own(self) -> Array:
        """`homes` as a vector. The steps that follow call each of its entries a placement."""
        return self.backend.xp.reshape(self.homes, (-1,))

    def placed(self, values: Array) -> Array:
        """Repeat a value of each row for each of its placements."""
        return self.backend.repeat_rows(values, self.n_runs)

    def totals(self, values: Array) -> Array:
        """Add up a value of each placement by cell."""
        return self.backend.totals(values, self.own, self.count)

    def followed_by(self, others: "RunCells") -> "RunCells":
        """Return this one run, of prescribed cells, and then the `others`."""
        xp = self.backend.xp
        homes = xp.concat([self.homes, others.homes + self.count], axis=1)
        centers = xp.concat([self.centers, others.centers])
        runs = xp.concat([self.runs, others.runs + 1])
        return RunCells(self.sample, homes, centers, runs, self.n_iter, self.count)

    def nearest_cells(self, k: int, n_probes: int) -> Neighbours:
        """Return each placement's nearest cells in its own run: (placements, up to `k`)."""
        backend, xp = self.backend, self.backend.xp
        rows, split = self.sample.rows, self.n_prescribed
        n_fine = self.n_runs - bool(split)
        runs = self.runs[split:] - int(split > 0)
        index = Index.of(backend, self.centers[split:, :], n_probes, runs, n_fine)
        distances, ids = index.search(rows, k)
        k = ids.shape[1] // n_fine
        if split:  # Lists that suit the fine cells would hardly hold any of these.
            coarse = Index.of(backend, self.centers[:split, :], n_probes).search(rows, k)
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
    sample: Sample,
    near: Neighbours,
    solitary: Array,
    scale: LocalScale,
    n_runs: int,
    rng: np.random.Generator,
) -> RunCells:
    """Let each row follow whichever ranks highest, at random, of itself and its `near` rows.

    The rows that end at one leader make a cell. No row follows another across a gap, so every
    separate group gets a cell; and a row that is flagged `solitary` is a cell by itself.
    """
    backend, xp, n = sample.rows.backend, sample.rows.backend.xp, sample.rows.n_rows
    itself = backend.arange(n)[:, None]
    spacing = near.distances[:, min(scale.group_rows - 2, near.ids.shape[1] - 1)]
    # Judged by the neighbour's spacing, or a outlier would drag a centre away with it.
    close = near.distances <= scale.gap * backend.gather(spacing, near.ids)
    close = close & ~solitary[:, None] & ~backend.gather(solitary, near.ids)
    # Nor may a small group follow a row whose own surroundings are loose.
    extra = backend.arange(near.ids.shape[1]) >= scale.group_rows - 1
    close = close & ~(extra & (near.distances > scale.gap * spacing[:, None]))
    choices = xp.concat([itself, xp.where(close, near.ids, itself)], axis=1)

    ranks = backend.from_host(rng.integers(2**62, size=(n, n_runs)))
    leaders = xp.take_along_axis(choices, xp.argmax(backend.gather(ranks, choices), axis=1), axis=1)
    # Ranks rise along a chain, so one of c rows has odds of 1 / c!.
    for _ in range(n.bit_length().bit_length()):
        leaders = xp.take_along_axis(leaders, leaders, axis=0)
    numbers = xp.reshape(leaders * n_runs + backend.arange(n_runs), (-1,))
    followers = backend.totals(backend.full(numbers.shape, 1), numbers, n * n_runs)
    alone = xp.reshape(followers, leaders.shape) == 1
    return RunCells.of(sample, xp.where(alone, backend.gather(leaders, choices[:, 1]), leaders))


def k_means_cells(
    sample: Sample, n_probes: int, n_runs: int, settings: Settings, rng: np.random.Generator
) -> RunCells:
    """Make as many cells as the caller asks for, or as the clusters asked for need."""
    backend, rows = sample.rows.backend, sample.rows
    count = min(settings.n_nodes or CELLS_A_CLUSTER * settings.fewest, rows.n_rows)
    iterations = math.ceil(ITERATION_SHARE * settings.max_iter)

    def by_index(backend: Backend, centers: Array) -> Assignment:
        index = Index.of(backend, centers, n_probes)
        return lambda b: index.nearest(backend, b.x, b.norms, 1).ids[:, 0], index.width(backend)

    weighted, labels, n_iter = rows.weighted_by(sample.mass), [], 0
    for _ in range(n_runs):
        seeds = _seeds(sample, count, n_probes, rng)
        centers, n_iter = lloyd(
            weighted, seeds, iterations - 1, settings.tol, assigner=by_index, stage="k-means"
        )
        labels.append(rows.per_row(*by_index(backend, centers)))
    # Taking the means of these cells is the last iteration.
    return RunCells.of(sample, backend.xp.stack(labels, axis=1), n_iter + 1)


def _seeds(sample: Sample, count: int, n_probes: int, rng: np.random.Generator) -> Array:
    """Draw rows by their squared distance from those drawn so far, half as many again each time."""
    rows, backend, xp = sample.rows, sample.rows.backend, sample.rows.backend.xp
    if count == rows.n_rows:
        return rows.data
    odds = sample.mass / backend.cast(backend.from_host(rng.exponential(size=rows.n_rows)))
    closest, chosen, found = backend.full((rows.n_rows,), math.inf), [], 0
    floor = RESOLUTION * backend.eps * backend.squared_norms(rows.data)
    with progress("seeding", count) as advance:
        while found < count:
            batch = min(max(found // 2, 1), count - found)
            priority = odds * xp.where(closest > floor, closest, 0.0) if found else odds
            chosen.append(rows.take(xp.argsort(-priority)[:batch]))
            distances = Index.of(backend, chosen[-1], n_probes).search(rows, 1).distances[:, 0]
            closest, found = xp.minimum(closest, distances), found + batch
            advance(batch)
    return xp.concat(chosen)


class Outline(NamedTuple):
    """The first run's cells, before projection."""

    centers: Array
    # The mean squared distance of a cell's rows from its centre, and how many they are.
    spread: Array
    rows: Array


def unprojected(sample: Sample, cells: RunCells) -> Outline:
    """Measure the first run's cells on `sample`, reading the rows of a few at a time."""
    backend, xp, homes = cells.backend, cells.backend.xp, cells.homes[:, 0]
    count = int(xp.max(homes)) + 1
    order = backend.order(homes, count)
    bounds = xp.searchsorted(backend.gather(homes, order), backend.arange(count + 1))

    def part(cells: slice) -> Array:
        whole = cells == slice(0, count)
        rows = order if whole else order[int(bounds[cells.start]) : int(bounds[cells.stop])]
        labels, size = backend.gather(homes, rows) - cells.start, cells.stop - cells.start
        x, mass = sample.rows.take(rows), backend.gather(sample.mass, rows)
        shares = ratio(backend, mass, backend.gather(backend.totals(mass, labels, size), labels))
        centers = backend.segment_sum(x, labels, size, shares)
        offsets = backend.gather(centers, labels)
        offsets -= x
        spread = backend.totals(shares * backend.squared_norms(offsets), labels, size)
        return xp.concat([centers, spread[:, None]], axis=1)

    found = backend.joined_blocks(part, count, sample.rows.width * homes.shape[0] // count)
    centers, spread = (xp.asarray(x, copy=True) for x in (found[:, :-1], found[:, -1]))
    return Outline(centers, spread, backend.cast(bounds[1:] - bounds[:-1]))
