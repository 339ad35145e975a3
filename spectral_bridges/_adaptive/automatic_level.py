"""The clusters that a fit with K given would have chosen by itself, as a level of its tree."""

from dataclasses import replace

import numpy as np

from .._algorithms.segments import plurality
from .._algorithms.tree import numbered
from .._backends import HOST, to_host
from .._fitted.model import Model
from .._settings import Settings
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
    backend, firsts = model.backend, np.cumsum([0, *map(len, runs.groups[:-1])])
    leaves = runs.leaves + backend.from_host(firsts)
    ones = backend.full(runs.cells.shape, 1, backend.wide)
    of_rows, n_groups, *_ = join_runs(Ensemble.of(backend, runs.groups, leaves, ones), settings)
    none = backend.full((model.cells.count,), -1, backend.xp.int64)
    groups = to_host(plurality(backend, runs.cells, of_rows, ones, none, n_groups))
    mass = np.where(groups >= 0, mass, 0)
    # A cluster without a row in the sample joined later, and stays apart.
    apart = -1 - np.arange(count)
    if n_groups <= count:
        labels = plurality(HOST, given, groups.clip(0), mass, apart, n_groups)[given]
    else:
        parts = numbered(given, groups + 1)
        sizes, wholes = (np.bincount(x, mass)[x] for x in (parts, groups + 1))
        largest = plurality(HOST, given, parts, mass, apart, len(parts))[given]
        labels = np.where(sizes > MIN_SIDE_SHARE * wholes, parts, largest)
    labels = numbered(labels + count)
    count = int(labels.max()) + 1
    model = model.relabelled(labels, count, model.tree.with_level(labels))
    return model.with_clustering(automatic_count=count, run_trees=replace(runs, groups=None))
