"""A fitted model: immutable, so threads can share it and a failed fit cannot touch it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, TypeVar

import numpy as np

from .._adaptive.bridges import Graph
from .._adaptive.cut import Groups, canonical_names, coarse_eigenvalues
from .._backends import HOST, Backend, move, move_all, select_backend, to_host, using_kernels
from .._data import Frame, Rows, Source, wrap
from .._paper.graph import DenseGraph
from .._paper.spectral import modes_to_keep
from .._typing import Array, HostArray
from .votes import (
    Cells,
    Census,
    Verdict,
    confidence,
    label_votes,
    log_density,
    memberships,
    noise_limits,
)

S = TypeVar("S", bound=Source)
Count = Callable[[Backend, Array, Verdict], Array]


@dataclass(frozen=True)
class Hierarchy:
    """The default method's graph, and the groups that it shows."""

    on_host: ClassVar[bool] = True

    graph: Graph
    strategy: str
    groups: Groups


@dataclass(frozen=True)
class Cut:
    """The cells' clusters, and how they were chosen."""

    on_host: ClassVar[bool] = True

    labels: HostArray
    anchors: HostArray | None = None
    # With K automatic, the values of K and their scores, best first.
    candidates: HostArray | None = None
    scores: HostArray | None = None
    # Only from version 1 files: how a vote for each cell is divided, and the spectrum that was cut.
    shares: HostArray | None = None
    eigenvalues: HostArray | None = None
    eigen_solver: str = "auto"

    @property
    def n_clusters(self) -> int:
        return int(self.labels.max()) + 1 if self.shares is None else self.shares.shape[1]


@dataclass(frozen=True)
class Model:
    precision: str
    frame: Frame
    cells: Cells
    dimension: float
    structure: Hierarchy | DenseGraph
    cut: Cut
    weight_unit: float
    n_iter: int
    n_init: int = 1
    # With `noise`: (2, cells), each cell's weight in the sample, and the sum of its sparsity.
    surroundings: Array | None = None
    # These come from the pass. The means are of the training rows, so a later cut has none.
    census: Census = field(default_factory=partial(Census, None, None, None))
    means: Array | None = None
    # One row for each training row, kept where the data lives.
    votes: Array = None

    @cached_property
    def verdict(self) -> Verdict:
        cut, cells, limits = self.cut, self.cells, None
        if self.surroundings is not None:
            mass, sparsity = to_host(self.surroundings)
            limits = noise_limits(cut.labels, mass, sparsity, self.dimension)
        anchors = cut.anchors if cells.by_rank else None
        verdict = Verdict(cut.labels, cut.n_clusters, cells.voters, anchors, limits, cut.shares)
        with self._home.context():
            return move_all(verdict, self._home)

    @property
    def _home(self) -> Backend:
        """The backend that holds the cells; not a field, since a model must pickle."""
        with using_kernels(native=True):
            return select_backend(self.cells.centers).at_precision(self.precision)

    @cached_property
    def spacing(self) -> Array:
        """Each cell's squared distance to the nearest other; zero if it is alone."""
        with self._home.context():
            return self.cells.spacing(self._home)

    @cached_property
    def eigenvalues(self) -> HostArray:
        if isinstance(self.structure, DenseGraph):
            return to_host(self.structure.spectrum.values)
        if self.cut.eigenvalues is not None:
            return self.cut.eigenvalues
        size = modes_to_keep(self.cut.n_clusters, self.cells.count)
        return coarse_eigenvalues(self.structure.graph.links, size, self.cut.eigen_solver)

    def renamed(self, names: HostArray) -> "Model":
        """Give cluster k the number `names[k]`."""
        means, home = self.means, self._home
        if means is not None:
            means = home.gather(move(means, home), home.from_host(np.argsort(names)))
        return replace(self, cut=replace(self.cut, labels=names[self.cut.labels]), means=means)

    def named(self, backend: Backend) -> "Model":
        """Number the clusters from the heaviest down."""
        positions = backend.xp.sum(move(self.cells.centers, backend), axis=1)
        keys = (to_host(x).astype(np.float64) for x in (self.census.mass, positions))
        return self.renamed(canonical_names(HOST, self.cut.labels, *keys))

    def see(self, source: S) -> S:
        """Return `source` in the model's frame: the model moves, the data stays."""
        backend = source.backend.at_precision(self.precision)
        return source.framed(move_all(self.frame, backend), backend)

    def labels(self, backend: Backend) -> Array:
        """Label the training rows, without the data."""
        return self._recount(backend, label_votes)

    def probabilities(self, backend: Backend) -> Array:
        return self._recount(backend, confidence)

    def predict(self, source: Source) -> Array:
        return self.see(source).map(partial(_count_rows, self.cells, self.verdict, label_votes))

    def predict_proba(self, source: Source) -> Array:
        cells = replace(self.cells, voters=min(max(self.cells.voters, 2), self.cells.count))
        verdict = replace(self.verdict, voters=cells.voters)
        return self.see(source).map(partial(_count_rows, cells, verdict, memberships))

    def score_samples(self, source: Source) -> Array:
        visit = partial(log_density, self.cells, self.census, self.spacing, self.dimension)
        return self.see(source).map(visit)

    def _recount(self, backend: Backend, count: Count) -> Array:
        votes = replace(wrap(self.votes), backend=backend.at_precision(self.precision))
        return votes.map(partial(_count_votes, self.verdict, count))


def _count_rows(cells: Cells, verdict: Verdict, count: Count, part: Rows) -> Array:
    backend = part.backend
    cells, verdict = move_all((cells, verdict), backend)
    width = max(cells.width(backend), verdict.n_clusters * (count is memberships))
    return part.per_row(lambda block: count(backend, cells.ballots(backend, block), verdict), width)


def _count_votes(verdict: Verdict, count: Count, part: Rows) -> Array:
    backend, votes = part.backend, part.data
    verdict = move_all(verdict, backend)
    # Several int64 temporaries a voter.
    width = 16 * (verdict.voters if verdict.shares is None else verdict.n_clusters)
    results = backend.full(
        (part.n_rows,), 0, backend.dtype if count is confidence else backend.xp.int64
    )
    for rows, found in backend.map_blocks(
        lambda rows: count(backend, votes[rows, ...], verdict), part.n_rows, width
    ):
        results[rows] = found
    return results
