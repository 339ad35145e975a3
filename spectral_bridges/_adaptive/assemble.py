"""Putting the steps' results together as a model."""

from dataclasses import replace

from .._algorithms.hubs import moved_out
from .._algorithms.search import Index
from .._algorithms.segments import means
from .._backends import Backend
from .._data import Frame
from .._fitted.assignment import AssignedRows
from .._fitted.labelling import Labelling
from .._fitted.model import Choice, Model
from .._fitted.votes import OWN_CELL, Cells
from .._settings import Settings
from .._typing import Array
from .affinity import link_affinity
from .bridges import Offers
from .cells import Outline, RunCells
from .clusters import Clusters
from .hierarchy import Hierarchy
from .sizes import absorb_small
from .strategy import CLOUDS
from .view import View


def assemble(
    view: View,
    frame: Frame,
    cells: RunCells,
    outline: Outline,
    offers: Offers,
    limits: Array,
    clusters: Clusters,
    settings: Settings,
) -> Model:
    """Keep the first run's cells and graph, labelled by the consensus."""
    backend, graph, consensus = cells.backend, clusters.graph, clusters.consensus
    count, by_rank, dimension = graph.count, view.strategy is CLOUDS, view.scale.dimension
    centers, _, rows = outline
    # A centre lies nearer to its own few rows than to others like them.
    others = backend.clip(rows - 1, 1.0)
    radii = backend.totals(offers.own_distances, cells.homes[:, 0], count) * rows / others**2
    points = moved_out(backend, centers @ view.basis, view.shell)
    index, voters = Index.of(backend, points, view.n_probes), min(view.strategy.voters, count)

    hierarchy = Hierarchy(
        graph=graph,
        strategy=view.strategy.name,
        affinity=link_affinity(cells, offers, graph.links, settings.p),
        pieces=clusters.pieces,
        parts=clusters.parts,
        limits=limits,
        natural=clusters.natural,
        smallest=settings.smallest,
        structured=clusters.structured,
    )
    labelling = Labelling(
        node_labels=consensus.labels,
        n_clusters=consensus.n_clusters,
        voters=voters,
        fitted_clusters=consensus.labels if by_rank else None,
        anchors=clusters.anchors if by_rank else None,
        limits=hierarchy.limits if settings.noise else None,
        disagreement=clusters.disagreement,
        second_choices=clusters.second_choices,
    )
    values = None if consensus.eigenvalues is None else backend.to_host(consensus.eigenvalues)
    return Model(
        precision=backend.precision,
        frame=frame,
        cells=Cells(centers, view.basis, index, voters, radii, by_rank, OWN_CELL, view.shell),
        dimension=dimension,
        structure=hierarchy,
        labelling=labelling,
        choice=Choice(
            settings.eigen_solver, consensus.solver, not settings.n_clusters, agreement=values
        ),
        weight_unit=view.sample.rows.weight_unit,
        n_iter=cells.n_iter,
        n_init=cells.n_runs,
        stability=clusters.stability,
    )


def finished(backend: Backend, model: Model, found: AssignedRows, settings: Settings) -> Model:
    """Add the pass's results. Only now are the clusters' sizes known for certain."""
    model = model.with_rows(found)
    if settings.smallest:
        hierarchy = model.structure
        assert isinstance(hierarchy, Hierarchy)
        labels, least = model.labelling.node_labels, settings.least_mass(model.weight_unit)
        names = absorb_small(backend, hierarchy.links(backend), labels, found.mass, least)
        count = int(backend.xp.max(names)) + 1
        if count < model.n_clusters:
            model = model.relabelled(backend.gather(names, labels), count)
            centers = backend.xp.where(found.mass[:, None] > 0, found.means, 0.0)
            model = replace(
                model,
                means=means(backend, centers, names, count, found.mass),
                structure=replace(hierarchy, natural=count),
            )
    return model.named()
