"""A fitted model: immutable, so threads can share it and a failed fit cannot touch it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from ._backends import Backend, move_all
from ._rows import Frame, Source, wrap
from ._stages.affinity import Census
from ._stages.cells import Cells
from ._stages.density import log_density
from ._stages.propagate import Verdict, label_rows, label_votes, memberships
from ._stages.spectral import Spectrum
from ._typing import Array

S = TypeVar("S", bound=Source)


@dataclass(frozen=True)
class Graph:
    """The cell graph: all that a cut into any number of clusters needs. In float64."""

    affinity: Array
    weights: Array
    # The main quantization's first, then those of the others.
    spectra: tuple[Spectrum, ...]
    census: Census
    # A coordinate of each cell, which orders clusters of equal weight.
    positions: Array
    # Whether the weights are the paper's, to be cut as in the paper.
    paper: bool
    # From 0 for shapes to 1 for high-dimensional data.
    soft: float
    # Evidence that there is more than one cluster.
    valley: float
    eigen_solver: str


@dataclass(frozen=True)
class Cut:
    verdict: Verdict
    n_clusters: int
    # The scores of K = 1, 2, ..., if K was chosen automatically.
    scores: Array | None = None


@dataclass(frozen=True)
class Model:
    precision: str
    frame: Frame
    cells: Cells
    dimension: float
    graph: Graph
    cut: Cut
    # One row for each training row, kept where the data lives.
    votes: Array
    weight_unit: float
    n_iter: int

    @property
    def n_voters(self) -> int:
        return int(self.votes.shape[1])

    def see(self, source: S) -> S:
        """Return `source` in the model's frame: the model moves, the data stays."""
        backend = source.backend.at_precision(self.precision)
        return source.framed(move_all(self.frame, backend), backend)

    def labels(self, backend: Backend) -> Array:
        """Label the training rows, without the data."""
        votes = replace(wrap(self.votes), backend=backend.at_precision(self.precision))
        return votes.map(partial(label_votes, self.cut.verdict))

    def predict(self, source: Source) -> Array:
        visit = partial(label_rows, self.cells, self.n_voters, self.cut.verdict)
        return self.see(source).map(visit)

    def predict_proba(self, source: Source) -> Array:
        cut = self.cut
        visit = partial(memberships, self.cells, self.n_voters, cut.verdict, cut.n_clusters)
        return self.see(source).map(visit)

    def score_samples(self, source: Source) -> Array:
        visit = partial(log_density, self.cells, self.graph.census, self.dimension)
        return self.see(source).map(visit)
