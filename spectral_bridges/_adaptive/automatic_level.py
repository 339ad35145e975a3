"""The clusters that a fit with K given would have chosen by itself, as a level of its tree."""

import numpy as np

from .._algorithms.segments import plurality
from .._algorithms.tree import numbered
from .._backends import HOST, to_host
from .._fitted.model import Model
from .._fitted.stability import RunGroups, RunTrees
from .._settings import Settings
from .._typing import HostArray
from .consensus.ensemble import Ensemble
from .consensus.spectral import join_runs

# A group that straddles a border of the model gets a cluster on each side with this share of it.
MIN_SIDE_SHARE = 0.3


def with_automatic_level(model: Model, settings: Settings) -> Model:
    """Join the runs' own groups, and make a level of those that nests with the model's clusters."""
    runs = model.clustering.run_trees
    if runs is None or runs.groups is None:
        return model
    given, count = to_host(model.labelling.node_labels), model.n_clusters
    mass = to_host(model.rows.statistics.mass).astype(np.float64)
    groups, n_groups = _groups_of_cells(model, runs, runs.groups, settings)
    mass = np.where(groups >= 0, mass, 0)
    # A cluster without a row in the sample joined later, and stays apart.
    apart = -1 - np.arange(count)
    if n_groups <= count:
        labels = plurality(HOST, given, groups.clip(0), mass, apart, n_groups)[1][given]
    else:
        parts = numbered(given, groups + 1)
        sizes, wholes = (np.bincount(x, mass)[x] for x in (parts, groups + 1))
        largest = plurality(HOST, given, parts, mass, apart, len(parts))[1][given]
        labels = np.where(sizes > MIN_SIDE_SHARE * wholes, parts, largest)
    labels = numbered(labels + count)
    count = int(labels.max()) + 1
    return model.relabelled(labels, count, model.tree.with_level(labels)).with_clustering(
        automatic_count=count, run_trees=RunTrees(runs.cells, runs.leaves, runs.trees)
    )


def _groups_of_cells(
    model: Model, runs: RunTrees, groups: RunGroups, settings: Settings
) -> tuple[HostArray, int]:
    """Return each cell's group in the consensus, or -1 if it has no row; and how many there are."""
    backend, xp = model.backend, model.backend.xp
    counts = [int(labels.max()) + 1 for labels in groups.labels]
    by_run = [
        backend.gather(backend.from_host(labels + sum(counts[:run])), runs.leaves[:, run])
        for run, labels in enumerate(groups.labels)
    ]
    ones = backend.full(runs.cells.shape, 1, backend.wide)
    found = join_runs(Ensemble(backend, xp.stack(by_run, axis=1), counts, ones), settings)
    none = backend.full((model.cells.count,), -1, xp.int64)
    of_cells = plurality(backend, runs.cells, found.labels, ones, none, found.n_clusters)[1]
    return to_host(of_cells), found.n_clusters
