"""Adding cells to a fitted model, for rows that its own cells cannot speak for."""

from dataclasses import replace
from functools import partial

from .._backends import Backend, map_arrays, move
from .._typing import Array
from .clustering import Memo
from .map import cell_places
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
        labelling.relabelled(copied(labelling.node_labels), labelling.n_clusters),
        fitted_clusters=copied(labelling.fitted_clusters),
        anchors=None if labelling.anchors is None else copied(labelling.anchors) | is_new,
        limits=copied(labelling.limits),
        disagreement=copied(labelling.disagreement, 0.0),
        second_choices=copied(labelling.second_choices),
    )
    clustering, tree = model.clustering, model.clustering.tree.value
    clustering = replace(
        clustering,
        labelling=labelling,
        graph=clustering.graph.with_copies(backend, index),
        tree=Memo(tree and tree.with_leaves(backend.to_host(hosts))),
        places=Memo(source=partial(_copied_places, model.with_rows(votes=None), index)),
        edited=copied(clustering.edited),
    )
    statistics = map_arrays(lambda values: copied(values, 0.0), model.rows.statistics)
    rows = replace(model.rows, statistics=statistics)
    return Model(replace(model.encoder, cells=cells), clustering, rows)


def _copied_places(model: Model, index: Array) -> Array:
    """New cells lie on their hosts, so that the map stays as it is."""
    return model.backend.gather(cell_places(model), move(index, model.backend))
