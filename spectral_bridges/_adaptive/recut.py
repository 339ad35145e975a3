"""Another cut of a fitted hierarchy, without the data."""

from dataclasses import replace

from .._backends import HOST, move_all
from .._fitted.model import Choice, Model
from .._fitted.recut import at_level, count_within
from .._settings import Settings
from .clusters import find_clusters
from .groups import find_groups
from .hierarchy import Hierarchy
from .local_scale import LocalScale
from .sizes import absorb_small
from .strategy import STRATEGIES


def recut(model: Model, hierarchy: Hierarchy, settings: Settings) -> Model:
    """Take a level of the tree. Only a new `min_cluster_size` makes a new tree."""
    backend = model.home
    hierarchy = move_all(hierarchy, backend)
    model = replace(model, structure=hierarchy, labelling=move_all(model.labelling, backend))
    if settings.n_clusters is None and (
        settings.smallest != hierarchy.smallest or not hierarchy.natural
    ):
        model, hierarchy = reread(model, hierarchy, settings)
    limits = hierarchy.limits if settings.noise else None
    natural = hierarchy.natural or model.n_clusters
    count = settings.n_clusters or count_within(model, natural, settings.bounds)
    agreement = (
        HOST.full((natural,), 1) if model.choice.agreement is None else model.choice.agreement
    )
    choice = Choice(
        settings.eigen_solver,
        model.choice.solver,
        not settings.n_clusters,
        settings.bounds,
        agreement=agreement,
    )
    cut = at_level(model, count, choice)
    return replace(cut, labelling=replace(cut.labelling, limits=limits))


def reread(model: Model, hierarchy: Hierarchy, settings: Settings) -> tuple[Model, Hierarchy]:
    """Find the clusters of the one graph that the model keeps; the evidence for them stands."""
    backend, graph = model.home, hierarchy.graph
    grouping = find_groups(
        backend,
        graph,
        model.cells.index.points,
        STRATEGIES[hierarchy.strategy],
        LocalScale(settings.group_rows, model.dimension),
        settings,
        lambda found, sure: [found.groups[0] * (sure[0] | hierarchy.structured)],
    )
    found = find_clusters(
        backend, graph, grouping, backend.arange(graph.count)[:, None], graph.rows, settings
    )
    labels, count = found.consensus.labels, found.consensus.n_clusters
    mass = backend.totals(move_all(model.statistics.mass, backend), labels, count)
    names = absorb_small(backend, graph.links, labels, mass, settings.least_mass(model.weight_unit))
    count = int(backend.xp.max(names)) + 1
    hierarchy = replace(
        hierarchy, pieces=found.pieces, parts=found.parts, natural=count, smallest=settings.smallest
    )
    model = model.relabelled(backend.gather(names, labels), count)
    choice = replace(model.choice, agreement=None)
    return replace(model, structure=hierarchy, choice=choice, settled_tree=None), hierarchy
