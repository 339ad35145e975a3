"""Adding cells to a fitted model, for rows that its own cells cannot speak for."""

from dataclasses import replace

from .._backends import Backend, map_arrays
from .._typing import Array
from .model import Model


def with_new_cells(backend: Backend, model: Model, centers: Array, hosts: Array) -> Model:
    """Add cells at the (count, d) `centers`, each otherwise like its cell in `hosts`.

    A new cell keeps its own rows, and has no links. The pass has not counted any rows in it.
    """
    xp, cells, labelling, n_old = backend.xp, model.cells, model.labelling, model.cells.count
    index = xp.concat([backend.arange(n_old), hosts])
    is_new = backend.arange(index.shape[0]) >= n_old

    def copied(values: Array, new_value: float | None = None) -> Array:
        if values is None:
            return None
        values = backend.gather(values, index)
        return values if new_value is None else xp.where(is_new, new_value, values)

    points = xp.concat([cells.index.points, cells.projected(backend, centers)])
    cells = replace(
        cells,
        centers=xp.concat([cells.centers, centers]),
        index=cells.index.extended(backend, points),
        radii=copied(cells.radii, 0.0),
    )
    labelling = replace(
        labelling,
        node_labels=copied(labelling.node_labels),
        fitted_clusters=copied(labelling.fitted_clusters),
        anchors=None if labelling.anchors is None else copied(labelling.anchors) | is_new,
        limits=copied(labelling.limits),
        disagreement=copied(labelling.disagreement, 0.0),
        second_choices=copied(labelling.second_choices),
        shares=copied(labelling.shares),
    )
    tree = model.settled_tree
    return replace(
        model,
        cells=cells,
        labelling=labelling,
        structure=model.structure.with_copies(backend, index),
        statistics=map_arrays(lambda values: copied(values, 0.0), model.statistics),
        settled_tree=tree and tree.with_leaves(backend.to_host(hosts)),
        settled_places=copied(model.settled_places),
        edited=copied(model.edited),
    )
