"""A fitted model: immutable, so threads can share it and a failed fit cannot touch it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, Protocol, TypeVar

from .._algorithms.edges import Edges
from .._algorithms.layout import Springs, relax, spectral_start, springs_of
from .._algorithms.splits import Splits
from .._backends import Backend, in_float64, move, move_all, select_backend, using_kernels
from .._data import Frame, Rows, Source, wrap
from .._typing import Array, HostArray
from .assignment import AssignedRows, CellStatistics, assign_rows
from .density import log_density
from .labelling import Labelling, confidence, label_votes, memberships
from .map import neighbourhood, place_rows
from .names import canonical_names
from .stability import RunTrees, measure_stability
from .votes import Cells

S = TypeVar("S", bound=Source)
Count = Callable[[Backend, Array, Labelling], Array]


class Structure(Protocol):
    """The graph of cells, as either method keeps it."""

    def links(self, backend: Backend) -> Edges:
        """Return the weights by which the cells were clustered."""

    def bridges(self, backend: Backend) -> Edges:
        """Return the paper's affinity."""

    def regions(self, backend: Backend) -> Array:
        """Label the cells by regions that are large enough for their weights to be no chance."""

    def grow_tree(self, backend: Backend, centers: Array, labels: Array) -> Splits:
        """Return an ordered tree of the cells that has `labels` as a level."""

    def with_copies(self, backend: Backend, index: Array) -> "Structure":
        """Add cells: `index` lists its own, then the one that each new one copies."""

    def eigenvalues(self, backend: Backend, n_clusters: int, solver: str) -> Array:
        """Return the lowest eigenvalues of the normalized Laplacian."""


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
    # Only from version 1 files: the spectrum that was cut.
    eigenvalues: HostArray | None = None


@dataclass(frozen=True)
class Model:
    precision: str
    frame: Frame
    cells: Cells
    dimension: float
    structure: Structure
    labelling: Labelling
    choice: Choice
    weight_unit: float
    n_iter: int
    n_init: int = 1
    # The number of clusters that the data shows, where it is known.
    natural: int | None = None
    # What measures stability; None with one run. An older file has only each cluster's figure.
    run_trees: RunTrees | None = None
    stored_stability: Array | None = None
    # The tree and the map, once they are fixed. Until then, each is worked out on first use.
    settled_tree: Splits | None = None
    settled_places: Array | None = None
    # For each cell, whether its cluster was made by hand; None if none was.
    edited: Array | None = None
    # These come from the pass. The means are of the training rows, so a later cut has none.
    statistics: CellStatistics = field(
        default_factory=partial(CellStatistics, None, None, None, None)
    )
    means: Array | None = None
    # One row for each training row, kept where the data lives.
    votes: Array = None

    @property
    def n_clusters(self) -> int:
        return self.labelling.n_clusters

    @property
    def home(self) -> Backend:
        """The backend that holds the cells; not a field, since a model must pickle."""
        with using_kernels(native=True):
            return select_backend(self.cells.centers).at_precision(self.precision)

    @cached_property
    def spacing(self) -> Array:
        """Each cell's squared distance to the nearest other; zero if it is alone."""
        with self.home.context():
            return self.cells.spacing(self.home)

    @cached_property
    def tree(self) -> Splits:
        """The ordered tree over the cells, of which their labels are a level."""
        if self.settled_tree is not None:
            return self.settled_tree
        home, points = self.home, self.cells.index.points
        with home.context():
            return self.structure.grow_tree(home, points, move(self.labelling.node_labels, home))

    @cached_property
    def eigenvalues(self) -> Array:
        if self.choice.eigenvalues is not None:
            return self.choice.eigenvalues
        with self.home.context():
            solver = self.choice.requested_solver
            return self.structure.eigenvalues(self.home, self.n_clusters, solver)

    @cached_property
    def places(self) -> Array:
        """(cells, 2): the map. It follows from the graph alone, so every cut has the same."""
        if self.settled_places is not None:
            return self.settled_places
        home = self.home
        with home.context():
            start = spectral_start(home, self.structure.links(home), self.cells.index.points)
            return relax(home, self.springs(home), start)

    def springs(self, backend: Backend) -> Springs:
        """Return what draws the cells together on the map."""
        points = backend.cast(move(self.cells.index.points, backend))
        return springs_of(backend, self.structure.links(backend), points)

    @cached_property
    def stability(self) -> Array | None:
        """Each cluster's stability; None if it cannot be measured."""
        if self.run_trees is None:
            return self.stored_stability
        with self.home.context():
            labels = self.labelling.node_labels
            return measure_stability(self.home, self.run_trees, labels, self.n_clusters)

    def settled(self) -> "Model":
        """Fix the tree and the map if they have been worked out, so that copies keep them."""
        known = vars(self)
        tree, places = (
            known.get("tree", self.settled_tree),
            known.get("places", self.settled_places),
        )
        return replace(self, settled_tree=tree, settled_places=places)

    def moved(self, backend: Backend) -> "Model":
        """Return the model on another device, but for the votes, which stay with their rows."""
        return replace(move_all(replace(self.settled(), votes=None), backend), votes=self.votes)

    def with_rows(self, found: AssignedRows) -> "Model":
        return replace(self, statistics=found.statistics, means=found.means, votes=found.votes)

    def relabelled(self, labels: Array, count: int, tree: Splits | None) -> "Model":
        """Give the cells other clusters, a level of `tree`. Rows keep their home cells."""
        labelling = replace(self.labelling, node_labels=labels, n_clusters=count, shares=None)
        return replace(
            self.settled(),
            labelling=move_all(labelling, self.home),
            choice=replace(self.choice, candidates=None, scores=None),
            settled_tree=tree,
            stored_stability=None,
            edited=None,
            means=None,
        )

    def renamed(self, names: Array) -> "Model":
        """Give cluster k the number `names[k]`."""
        home, labelling = self.home, move_all(self.labelling, self.home)
        names = move(names, home)
        order = home.inverse_order(names)
        means, stability = (
            None if x is None else home.gather(move(x, home), order)
            for x in (self.means, self.stored_stability)
        )
        shares = labelling.shares
        labelling = replace(
            labelling,
            node_labels=home.gather(names, labelling.node_labels),
            shares=None if shares is None else home.xp.take(shares, order, axis=1),
        )
        return replace(self.settled(), labelling=labelling, means=means, stored_stability=stability)

    def named(self) -> "Model":
        """Number the clusters from the heaviest down."""
        small, positions = in_float64(self.home), self.home.xp.sum(self.cells.centers, axis=1)
        mass, positions = (small.cast(move(x, small)) for x in (self.statistics.mass, positions))
        labels = move(self.labelling.node_labels, small)
        return self.renamed(canonical_names(small, labels, self.n_clusters, mass, positions))

    def see(self, source: S) -> S:
        """Return `source` in the model's frame: the model moves, the data stays."""
        backend = source.backend.at_precision(self.precision)
        return source.framed(move_all(self.frame, backend), backend)

    def cast_votes(self, rows: Rows) -> Array:
        """Return each row's votes for its nearest cells."""
        rows, cells = self.see(rows), self.cells
        return rows.per_row(
            lambda block: cells.votes(rows.backend, block), cells.width(rows.backend), lean=True
        )

    def with_votes_of(self, source: Source) -> "Model":
        """Return the model with `source` for its training rows."""
        votes = assign_rows(self.see(source), self.cells, self.labelling).votes
        return replace(self.settled(), votes=votes)

    def labels(self, backend: Backend) -> Array:
        """Label the training rows, without the data."""
        return self._recount(backend, label_votes)

    def probabilities(self, backend: Backend) -> Array:
        return self._recount(backend, confidence)

    def predict(self, source: Source) -> Array:
        cells = self.cells if self.labelling.limits is not None else self.cells.without_sparsity()
        return self.see(source).map(partial(_count_rows, cells, self.labelling, label_votes))

    def predict_proba(self, source: Source) -> Array:
        voters = min(max(self.cells.voters, 2), self.cells.count)
        cells = replace(self.cells.without_sparsity(), voters=voters)
        labelling = replace(self.labelling, voters=voters)
        return self.see(source).map(partial(_count_rows, cells, labelling, memberships))

    def score_samples(self, source: Source) -> Array:
        visit = partial(log_density, self.cells, self.statistics, self.spacing, self.dimension)
        return self.see(source).map(visit)

    def embed(self, source: Source) -> Array:
        return self.see(source).map(self._placer())

    def place(self, rows: Rows) -> Array:
        """Return `embed` of some rows, but in the backend's own kind of array."""
        return self._placer()(self.see(rows))

    def _placer(self) -> Callable[[Rows], Array]:
        with self.home.context():
            reach = neighbourhood(self.home, self.cells, self.places)
        return partial(place_rows, self.cells, self.places, reach)

    def _recount(self, backend: Backend, count: Count) -> Array:
        votes = replace(wrap(self.votes), backend=backend.at_precision(self.precision))
        return votes.map(partial(_count_votes, self.labelling, count))


def _counting_width(labelling: Labelling, count: Count) -> int:
    """Every two votes are compared, and disagreement doubles the votes."""
    pairs = (4 if count is label_votes else 8) * labelling.voters**2
    if labelling.shares is not None:
        return max(pairs, labelling.voters * labelling.n_clusters)
    return max(pairs, 16, 2 * labelling.n_clusters * (count is memberships))


def _count_rows(cells: Cells, labelling: Labelling, count: Count, part: Rows) -> Array:
    backend = part.backend
    cells, labelling = move_all((cells, labelling), backend)
    width = max(cells.width(backend), _counting_width(labelling, count))
    return part.per_row(
        lambda block: count(backend, cells.votes(backend, block), labelling), width, lean=True
    )


def _count_votes(labelling: Labelling, count: Count, part: Rows) -> Array:
    backend, votes = part.backend, part.data
    labelling = move_all(labelling, backend)
    dtype = backend.dtype if count is confidence else backend.xp.int64
    results = backend.full((part.n_rows,), 0, dtype)
    for rows, found in backend.map_blocks(
        lambda rows: count(backend, votes[rows, ...], labelling),
        part.n_rows,
        2 * _counting_width(labelling, count),
    ):
        results[rows] = found
    return results
