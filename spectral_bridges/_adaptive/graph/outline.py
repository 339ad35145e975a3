"""The cells that the model keeps, measured on the rows as they were before projection."""

from typing import NamedTuple

from ..._algorithms.segments import by_label, means
from ..._typing import Array
from ..sample.drawing import Sample
from .cells import RunCells


class Outline(NamedTuple):
    """The first run's cells, before projection."""

    centers: Array
    # The mean squared distance of a cell's distinct rows from its centre, and how many they are.
    # Copies do not count here, or they would make the cell's other rows look far.
    spread: Array
    rows: Array


def unprojected(sample: Sample, cells: RunCells) -> Outline:
    """Measure the first run's cells on `sample`, reading the rows of a few at a time."""
    backend, xp, assignments = cells.backend, cells.backend.xp, cells.assignments[:, 0]
    count = int(xp.max(assignments)) + 1
    order, bounds = by_label(backend, assignments, count)

    def part(cells: slice) -> Array:
        whole = cells == slice(0, count)
        rows = order if whole else order[int(bounds[cells.start]) : int(bounds[cells.stop])]
        labels, size = backend.gather(assignments, rows) - cells.start, cells.stop - cells.start
        x, mass = sample.rows.take(rows), backend.gather(sample.mass, rows)
        centers = means(backend, x, labels, size, mass)
        distances = backend.distances_to(x, centers, labels)[:, None]
        spread = means(backend, distances, labels, size, xp.ones_like(mass))
        return xp.concat([centers, spread], axis=1)

    found = backend.joined_blocks(part, count, sample.rows.width * assignments.shape[0] // count)
    centers, spread = (xp.asarray(x, copy=True) for x in (found[:, :-1], found[:, -1]))
    return Outline(centers, spread, backend.cast(bounds[1:] - bounds[:-1]))
