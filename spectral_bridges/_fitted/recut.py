"""Cutting a model's graph into clusters, at the fit or later."""

from dataclasses import replace

import numpy as np

from .._adaptive.cut import choose, find_groups
from .._adaptive.strategy import STRATEGIES
from .._backends import Backend, in_float64, to_host
from .._paper import graph as dense
from .._settings import Settings
from .._typing import Array
from .model import Cut, Hierarchy, Model


def recut(backend: Backend, model: Model, settings: Settings) -> Model:
    """Cut again, without the data."""
    if (settings.n_clusters or 1) > model.cells.count:
        raise ValueError(
            f"n_clusters={settings.n_clusters} exceeds the model's {model.cells.count} cells; "
            "ask for fewer clusters, or fit again with a larger n_nodes."
        )
    structure = model.structure
    if isinstance(structure, Hierarchy):
        if structure.groups.min_cluster_size != settings.min_cluster_size:
            structure = regrouped(structure, settings)
        cut = cut_tree(structure, settings)[0]
    else:
        structure, cut = cut_dense(
            backend, structure, model.census.mass, model.weight_unit, settings
        )
    return replace(model, structure=structure, cut=cut, means=None).named(backend)


def cut_tree(hierarchy: Hierarchy, settings: Settings) -> tuple[Cut, int]:
    reading = STRATEGIES[hierarchy.strategy].reading
    labels, anchors, natural, candidates, scores = choose(
        hierarchy.graph, reading, hierarchy.groups, settings
    )
    return Cut(labels, anchors, candidates, scores, eigen_solver=settings.eigen_solver), natural


def cut_dense(
    backend: Backend, graph: dense.DenseGraph, mass: Array, unit: float, settings: Settings
) -> tuple[dense.DenseGraph, Cut]:
    graph, labels, scores = dense.cut_graph(
        in_float64(backend), graph, settings, to_host(mass).sum() * unit
    )
    cut = Cut(to_host(labels), eigen_solver=graph.eigen_solver)
    if scores is None:
        return graph, cut
    order = np.argsort(-to_host(scores), kind="stable")
    return graph, replace(cut, candidates=order + 1, scores=to_host(scores)[order])


def regrouped(hierarchy: Hierarchy, settings: Settings) -> Hierarchy:
    """Find the groups again, for other links or sizes; the evidence of clusters stands."""
    old, reading = hierarchy.groups, STRATEGIES[hierarchy.strategy].reading
    return replace(
        hierarchy, groups=find_groups(hierarchy.graph, reading, settings, lambda _: old.structured)
    )
