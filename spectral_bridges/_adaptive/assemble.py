"""Putting the steps' results together as a model."""

from dataclasses import replace

from .._algorithms.hubs import moved_out
from .._algorithms.search import Index
from .._algorithms.segments import means
from .._backends import Backend
from .._data import Frame
from .._fitted.ballots import OWN_CELL, Cells
from .._fitted.model import Choice, Model
from .._fitted.survey import Survey
from .._fitted.verdict import Verdict
from .._settings import Settings
from .._typing import Array
from .affinity import link_affinity
from .bridges import Offers
from .cells import Outline, Quantizations
from .clusters import Clusters
from .hierarchy import Hierarchy
from .sizes import absorb_small
from .strategy import CLOUDS
from .view import View


def assemble(
    view: View,
    frame: Frame,
    cells: Quantizations,
    outline: Outline,
    offers: Offers,
    limits: Array,
    clusters: Clusters,
    settings: Settings,
) -> Model:
    """Keep the first member's cells and graph, labelled by the consensus."""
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
    verdict = Verdict(
        node_labels=consensus.labels,
        n_clusters=consensus.n_clusters,
        voters=voters,
        constituencies=consensus.labels if by_rank else None,
        anchors=clusters.anchors if by_rank else None,
        limits=hierarchy.limits if settings.noise else None,
        dissent=clusters.dissent,
        rivals=clusters.rivals,
    )
    values = None if consensus.eigenvalues is None else backend.to_host(consensus.eigenvalues)
    return Model(
        precision=backend.precision,
        frame=frame,
        cells=Cells(centers, view.basis, index, voters, radii, by_rank, OWN_CELL, view.shell),
        dimension=dimension,
        structure=hierarchy,
        verdict=verdict,
        choice=Choice(
            settings.eigen_solver, consensus.solver, not settings.n_clusters, agreement=values
        ),
        weight_unit=view.sample.rows.weight_unit,
        n_iter=cells.n_iter,
        n_init=cells.n_members,
        stability=clusters.stability,
    )


def finished(backend: Backend, model: Model, found: Survey, settings: Settings) -> Model:
    """Add the pass's results. Only now are the clusters' sizes known for certain."""
    model = model.surveyed(found)
    if settings.smallest:
        hierarchy = model.structure
        assert isinstance(hierarchy, Hierarchy)
        labels, least = model.verdict.node_labels, settings.least_mass(model.weight_unit)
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
