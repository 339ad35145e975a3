"""From votes to labels: the graph of cells, their ordered tree, and its chosen level."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Generic, Protocol, TypeVar

from .._algorithms.edges import Edges
from .._algorithms.splits import Splits
from .._backends import Backend
from .._typing import Array, HostArray
from .labelling import Labelling
from .stability import RunTrees

T = TypeVar("T")


class CellGraph(Protocol):
    """The graph of cells, as either method keeps it."""

    def links(self, backend: Backend) -> Edges:
        """Return the weights by which the cells were clustered."""

    def bridges(self, backend: Backend) -> Edges:
        """Return the paper's affinity."""

    def regions(self, backend: Backend) -> Array:
        """Label the cells by regions that are large enough for their weights to be no chance."""

    def grow_tree(self, backend: Backend, centers: Array, labels: Array) -> Splits:
        """Return an ordered tree of the cells that has `labels` as a level."""

    def with_copies(self, backend: Backend, index: Array) -> "CellGraph":
        """Add cells: `index` lists its own, then the one that each new one copies."""

    def eigenvalues(self, backend: Backend, n_clusters: int, solver: str) -> Array:
        """Return the lowest eigenvalues of the normalized Laplacian."""


class Memo(Generic[T]):
    """A result that is worked out on first use. Copies of the record that holds it share it."""

    def __init__(self, value: T | None = None, source: Callable[[], T] | None = None) -> None:
        # A `source` gives a result that the holder could not work out by itself.
        self.value, self.source = value, source

    def get(self, compute: Callable[[], T]) -> T:
        if self.value is None:
            self.value = (self.source or compute)()
        return self.value


@dataclass(frozen=True)
class Choice:
    """How the number of clusters was chosen, and by which solver."""

    on_host: ClassVar[bool] = True

    # The solver that was asked for, and the one that ran in the fit, if any did.
    requested_solver: str = "auto"
    solver: str | None = None
    # Whether the data chose K, and within which bounds.
    automatic: bool = False
    bounds: tuple[int, int] | None = None
    # The values of K and their scores, best first; None where they are read off the tree.
    candidates: HostArray | None = None
    scores: HostArray | None = None

    def of_another_level(self) -> "Choice":
        return replace(self, candidates=None, scores=None)


@dataclass(frozen=True)
class StoredFigures:
    """What an older file holds in place of what it was measured on. A new cut leaves it behind."""

    on_host: ClassVar[bool] = True

    # Each cluster's stability, up to version 3; the spectrum that was cut, in version 1.
    stability: HostArray | None = None
    eigenvalues: HostArray | None = None


@dataclass(frozen=True)
class Clustering:
    graph: CellGraph
    labelling: Labelling
    choice: Choice
    # The K that n_clusters="auto" gives, where it is known.
    automatic_count: int | None = None
    # What measures stability; None with one run.
    run_trees: RunTrees | None = None
    # The ordered tree, of which the labels are a level, and the (cells, 2) places on the map.
    tree: Memo[Splits] = field(default_factory=Memo)
    places: Memo[Array] = field(default_factory=Memo)
    # For each cell, whether the user made its cluster; None if that is so for none.
    edited: Array | None = None
    # The rows that `guide` was given, as they came. Their classes are the labels that they get.
    known_rows: Array | None = None
    # For each cluster, its number before the last edit or recut, or -1.
    origins: Array | None = None
    stored: StoredFigures = StoredFigures()
