"""A fitted model: immutable, so threads can share it and a failed fit cannot touch it."""

from dataclasses import dataclass, replace
from typing import Any

from .._algorithms.segments import gathered, means
from .._algorithms.splits import Splits
from .._backends import Backend, in_float64, move, move_all, to_host
from .._typing import Array
from .clustering import Clustering, Memo, StoredFigures
from .encoder import Encoder
from .labelling import Labelling
from .names import canonical_names
from .votes import Cells


@dataclass(frozen=True)
class CellStatistics:
    """What the rows of each cell add up to."""

    # Rows of positive weight.
    counts: Array
    mass: Array
    # Weighted squared distances to the centre.
    inertia: Array
    # The weight of the rows that take their label from the cell, which noise does not.
    labelled_mass: Array


@dataclass(frozen=True)
class RowResults:
    """What the fit measured on the training rows."""

    # Masses are in this unit of the caller's weights.
    weight_unit: float
    # The rows' intrinsic dimension; and the iterations and runs that were made on them.
    dimension: float
    n_iter: int
    n_init: int = 1
    # The rest comes from the pass. `means` are the clusters', noise aside; a later cut has none.
    statistics: CellStatistics = CellStatistics(None, None, None, None)
    means: Array | None = None
    # One row for each training row, kept where the data lives.
    votes: Array = None


@dataclass(frozen=True)
class Model:
    encoder: Encoder
    clustering: Clustering
    rows: RowResults

    @property
    def backend(self) -> Backend:
        return self.encoder.backend

    @property
    def cells(self) -> Cells:
        return self.encoder.cells

    @property
    def labelling(self) -> Labelling:
        return self.clustering.labelling

    @property
    def n_clusters(self) -> int:
        return self.labelling.n_clusters

    @property
    def tree(self) -> Splits:
        """The ordered tree over the cells, of which their labels are a level."""

        def grow() -> Splits:
            with (backend := self.backend).context():
                labels = move(self.labelling.node_labels, backend)
                return self.clustering.graph.grow_tree(backend, self.cells.index.points, labels)

        return self.clustering.tree.get(grow)

    def centroids(self) -> Array:
        """Return the weighted mean of each cluster's cells."""
        with (backend := self.backend).context():
            mass = move(self.rows.statistics.mass, backend)
            labels = move(self.labelling.node_labels, backend)
            mass = backend.clip(backend.cast(mass), backend.tiny)
            return means(backend, self.cells.centers, labels, self.n_clusters, mass)

    def with_clustering(self, **changes: Any) -> "Model":
        return replace(self, clustering=replace(self.clustering, **changes))

    def with_rows(self, **changes: Any) -> "Model":
        return replace(self, rows=replace(self.rows, **changes))

    def moved(self, backend: Backend) -> "Model":
        """Return the model on another device, but for the votes, which stay with their rows."""
        return move_all(self.with_rows(votes=None), backend).with_rows(votes=self.rows.votes)

    def relabelled(self, labels: Array, count: int, tree: Splits | None) -> "Model":
        """Give the cells other clusters, a level of `tree`. Rows keep their home cells."""
        return self.with_rows(means=None).with_clustering(
            labelling=move_all(self.labelling.relabelled(labels, count), self.backend),
            choice=self.clustering.choice.of_another_level(),
            tree=Memo(tree),
            edited=None,
            known_rows=None,
            origins=None,
            stored=StoredFigures(),
        )

    def renamed(self, names: Array) -> "Model":
        """Give cluster k the number `names[k]`."""
        backend, stored = self.backend, self.clustering.stored
        names = move(names, backend)
        order, by_cluster = backend.inverse_order(names), (self.rows.means, self.clustering.origins)
        exact_means, origins = gathered(backend, move_all(by_cluster, backend), order)
        if stored.stability is not None:
            stored = replace(stored, stability=stored.stability[to_host(order)])
        labelling = move_all(self.labelling, backend).renamed(backend, names)
        model = self.with_rows(means=exact_means)
        return model.with_clustering(labelling=labelling, origins=origins, stored=stored)

    def heaviest_first(self) -> "Model":
        """Number the clusters from the heaviest down."""
        small, positions = in_float64(self.backend), self.backend.xp.sum(self.cells.centers, axis=1)
        by_cell = self.labelling.node_labels, self.rows.statistics.labelled_mass, positions
        labels, mass, positions = move_all(by_cell, small)
        mass, positions = small.cast(mass), small.cast(positions)
        return self.renamed(canonical_names(small, labels, self.n_clusters, mass, positions))
