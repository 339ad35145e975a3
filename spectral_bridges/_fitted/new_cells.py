"""Adding cells to a fitted model, for rows that its own cells cannot speak for."""

from dataclasses import replace
from functools import partial

from .._algorithms.segments import gathered
from .._backends import Backend, map_arrays, move
from .._typing import Array
from .clustering import Memo
from .map import cell_places
from .model import Model


def with_new_cells(backend: Backend, model: Model, centers: Array, hosts: Array) -> Model:
    """Add cells at the (count, d) `centers`, each otherwise like its cell in `hosts`.

    A new cell keeps its own rows, and has no links. The pass has not counted any rows in it.
    """
    xp, cells, clustering, n_old = backend.xp, model.cells, model.clustering, model.cells.count
    index = xp.concat([backend.arange(n_old), hosts])
    is_new = backend.arange(index.shape[0]) >= n_old

    def zeroed(values: Array) -> Array:
        return None if values is None else xp.where(is_new, 0.0, values)

    # Relabelling drops the shares of a version 1 model, as any edit does.
    labelling = model.labelling.relabelled(model.labelling.node_labels, model.n_clusters)
    by_cell = labelling, cells.radii, model.rows.statistics, clustering.edited
    labelling, radii, statistics, edited = gathered(backend, by_cell, index)
    anchors = None if labelling.anchors is None else labelling.anchors | is_new
    points = xp.concat([cells.index.points, cells.projected(backend, centers)])
    centers, search = xp.concat([cells.centers, centers]), cells.index.extended(backend, points)
    cells = replace(cells, centers=centers, index=search, radii=zeroed(radii))
    clustering = replace(
        clustering,
        labelling=replace(labelling, anchors=anchors, disagreement=zeroed(labelling.disagreement)),
        graph=clustering.graph.with_copies(backend, index),
        tree=Memo((tree := clustering.tree.value) and tree.with_leaves(backend.to_host(hosts))),
        places=Memo(source=partial(_copied_places, model.with_rows(votes=None), index)),
        edited=edited,
    )
    rows = replace(model.rows, statistics=map_arrays(zeroed, statistics))
    return Model(replace(model.encoder, cells=cells), clustering, rows)


def _copied_places(model: Model, index: Array) -> Array:
    """New cells lie on their hosts, so that the map stays as it is."""
    return model.backend.gather(cell_places(model), move(index, model.backend))
