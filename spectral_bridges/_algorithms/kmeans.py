"""Lloyd's iterations for k-means."""

from collections.abc import Callable
from functools import partial

from .._backends import Backend, move
from .._data import Block, Rows, Scan, Source
from .._progress import progress
from .._typing import Array
from .distances import nearest_center

# Given the centres, returns a function that gives each row of a block its centre, and the columns
# that it holds for each row.
Assignment = tuple[Callable[[Block], Array], int]
Assigner = Callable[[Backend, Array], Assignment]


def to_nearest(backend: Backend, centers: Array) -> Assignment:
    width = backend.nearest_width(centers.shape[0])
    return lambda block: nearest_center(backend, block.x, centers), width


def lloyd(
    source: Source,
    centers: Array,
    max_iter: int,
    tol: float | None = None,
    *,
    assigner: Assigner = to_nearest,
    prior: float = 0.0,
    stage: str | None = None,
) -> tuple[Array, int]:
    """Move the (k, width) `centers` to their rows' means; return them and the iterations run.

    As in scikit-learn, it stops once the squared moves add up to at most `tol` times the mean
    variance of a feature. Without `tol` it never waits for the device. With `prior`, a centre
    counts for that many rows itself, which steadies it where rows are few.
    """
    backend, xp, n_iter = source.backend, source.backend.xp, 0
    with progress(stage, max_iter) as advance:
        while n_iter < max_iter:
            totals, mass = source.scan(partial(_assign_and_sum, assigner, centers)).sums
            if prior:
                totals, mass = totals + prior * centers, mass + prior
            means = backend.cast(totals / xp.where(mass > 0, mass, 1.0))
            previous, centers = centers, xp.where(mass > 0, means, centers)
            source, n_iter = source.trusted(), n_iter + 1
            advance(1)
            if tol is None:
                continue
            offsets = centers - xp.sum(totals, axis=0) / xp.sum(mass)
            variance = xp.mean(xp.sum(mass * offsets * offsets, axis=0)) / xp.sum(mass)
            if bool(xp.sum((centers - previous) ** 2) <= tol * variance):
                break
    return centers, n_iter


def cell_sums(backend: Backend, block: Block, cells: Array, count: int) -> tuple[Array, Array]:
    """Return the weighted sum of each cell's rows, and its weight as a column."""
    ones = backend.full((block.x.shape[0], 1), 1)
    return (
        backend.segment_sum(block.x, cells, count, block.weights),
        backend.segment_sum(ones, cells, count, block.weights),
    )


def _assign_and_sum(assigner: Assigner, centers: Array, part: Rows) -> Scan:
    backend, count = part.backend, centers.shape[0]
    assign, width = assigner(backend, move(centers, backend))

    def visit(block: Block) -> tuple[tuple[Array, Array], tuple[()]]:
        return cell_sums(backend, block, assign(block), count), ()

    return Scan(part.sweep(visit, width, lean=True)[0])
