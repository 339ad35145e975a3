"""The default method's stages. Each takes the data on a device, and returns what to compare."""

import numpy as np

from .._adaptive.consensus.borders import smooth_borders
from .._adaptive.consensus.ensemble import Ensemble
from .._adaptive.consensus.spectral import join_runs
from .._adaptive.consensus.walk import Walk
from .._adaptive.graph.affinity import link_affinity
from .._adaptive.graph.candidates import build_graph
from .._adaptive.graph.cells import follow_neighbours
from .._adaptive.linking import propose_edges
from .._adaptive.noise.cells import find_noise
from .._adaptive.plan import MAX_ROUNDS
from .._adaptive.tree.forest import grow_forest
from .._algorithms.layout import relax, spectral_start
from .._algorithms.search import Index
from .._backends import Backend, move
from .._fitted.map import cell_places, springs
from .._fitted.stability import measure_stability
from .._settings import Settings
from .._typing import Array, HostArray
from ._problem import Problem

LIST_LENGTH, PROBES = 16, 8
# The consensus gets runs of this many clusters, which mislabel this share of their rows.
CLUSTERS, MISLABELLED = 6, 0.2
# A layout is chaotic, so that rounding would soon decide it.
LAYOUT_STEPS = 3


def _joined(backend: Backend, *parts: Array) -> HostArray:
    """Scale each part to add up to one, so that none drowns the others."""
    flat = [backend.to_host(part).ravel().astype(np.float64) for part in parts]
    return np.concatenate([part / (np.abs(part).sum() or 1) for part in flat])


def batched_matmul(X: Array, problem: Problem) -> Array:
    rng = np.random.default_rng(0)
    with problem.steps_beside(X) as (backend, steps):
        x = steps.view.projected.rows.data
        tiles, lists = (
            backend.from_host(rng.integers(x.shape[0], size=size))
            for size in ((40, 24), (8, LIST_LENGTH))
        )
        owners = backend.from_host(np.sort(rng.integers(8, size=40)))
        return backend.batched_matmul(
            x, tiles, backend.xp.matrix_transpose(backend.gather(x, lists)), owners
        )


def routed_search(X: Array, problem: Problem) -> Array:
    """Return the distances to the nearest cells, through lists however few the cells are."""
    centers = problem.steps.cells.centers
    ids = np.r_[np.argsort(centers[:, -1]), np.full(-len(centers) % LIST_LENGTH, -1)]
    with problem.steps_beside(X) as (backend, steps):
        lists = backend.from_host(ids.reshape(-1, LIST_LENGTH))
        index = Index.listed(backend, steps.cells.centers, lists, PROBES)
        return index.search(steps.view.projected.rows, 3).distances


def cells(X: Array, problem: Problem) -> Array:
    """Return each row's distance to its centre, in two new runs."""
    with problem.steps_beside(X) as (backend, (view, *_)):
        rng = np.random.default_rng(0)
        found = follow_neighbours(view.projected, view.evidence, 2, view.plan.joining_share, rng)
        keys = backend.repeatable_products(view.sample.rows.data, view.sample.rows.data)
        return _joined(backend, found.distances(found.assignments), keys)


def sparse_graph(X: Array, problem: Problem) -> Array:
    with problem.steps_beside(X) as (backend, (view, cells, *_)):
        candidates = propose_edges(view, cells)
        graph = build_graph(cells, candidates, view.link_plan.geometry).first_run(backend)
        affinity = link_affinity(cells, candidates, graph.links, 2.0)
        weights = (graph.links.weights, graph.gapless, affinity)
        return _joined(backend, *(graph.links.weighted(x).dense(backend) for x in weights))


def tree(X: Array, problem: Problem) -> Array:
    """Return each run's heights, and the sizes of its components."""
    with problem.steps_beside(X) as (_, (view, cells, _, candidates, forest)):
        geometry, leaves = view.link_plan.geometry, (forest.leaves, forest.graph.count)
        graph = build_graph(cells, candidates, geometry)
        runs = grow_forest(cells, graph, *leaves, geometry, view.evidence.scale.group_rows).runs
    sizes = [np.log(np.bincount(run.components)[run.components]) for run in runs]
    return np.concatenate([*(np.sort(run.tree.heights) for run in runs), *sizes])


def _disagreeing(problem: Problem, backend: Backend) -> tuple[Array, Ensemble]:
    """Return labels of the first run's cells, and runs that stray from them."""
    rng, cells = np.random.default_rng(0), problem.steps.cells
    count, shape = len(problem.steps.outline.rows), cells.assignments.shape
    agreed = np.argsort(np.argsort(cells.centers[:count, -1])) * min(CLUSTERS, count) // count
    n_clusters = int(agreed.max()) + 1
    wrong = rng.random(shape) < MISLABELLED
    labels = np.where(wrong, rng.integers(n_clusters, size=shape), agreed[cells.assignments[:, :1]])
    labels = backend.from_host(labels + n_clusters * np.arange(shape[1]))
    weights = backend.full(shape[:1], 1, backend.wide)
    return backend.from_host(agreed), Ensemble(backend, labels, [n_clusters] * shape[1], weights)


def consensus(X: Array, problem: Problem) -> Array:
    """Return the eigenvalues, and the size of each row's cluster."""
    with problem.steps_beside(X) as (backend, _):
        ensemble = _disagreeing(problem, backend)[1]
        settings = Settings(ensemble.counts[0], eigen_solver=problem.options["eigen_solver"])
        found = join_runs(ensemble, settings)
        sizes = backend.totals(ensemble.weights, found.labels, found.n_clusters)
        return _joined(backend, found.eigenvalues, backend.gather(sizes, found.labels))


def stability(X: Array, problem: Problem) -> Array:
    with problem.steps_beside(X) as (backend, steps):
        agreed, ensemble = _disagreeing(problem, backend)
        found = ensemble.dissent(steps.cells.assignments[:, 0], agreed, ensemble.counts[0])
        model, overlaps = problem.model._model, np.zeros(1)
        if model.clustering.run_trees is not None:
            labels = model.labelling.node_labels
            overlaps = measure_stability(
                backend, model.clustering.run_trees, labels, model.n_clusters
            )
        return np.r_[_joined(backend, *found), np.nan_to_num(overlaps)]


def propagation(X: Array, problem: Problem) -> Array:
    """Return the labels that smoothing leads to."""
    with problem.steps_beside(X) as (backend, (view, cells, _, candidates, _)):
        agreed, ensemble = _disagreeing(problem, backend)
        graph = build_graph(cells, candidates, view.link_plan.geometry)
        count = ensemble.counts[0]
        units = backend.arange(agreed.shape[0])
        walk = Walk(graph, cells.assignments, range(cells.n_runs), MAX_ROUNDS)
        return smooth_borders(backend, walk, ensemble.labels[:, 0], agreed, count, units).labels


def noise(X: Array, problem: Problem) -> Array:
    with problem.steps_beside(X) as (backend, (view, cells, outline, candidates, forest)):
        by_neighbours = view.link_plan.geometry.noise_by_neighbours
        found = find_noise(cells, outline, candidates, forest, view.evidence, by_neighbours)
        return backend.xp.where(found.cells[: found.limits.shape[0]], -1, found.limits)


def layout(X: Array, problem: Problem) -> Array:
    """Return the spectral start, and where a few steps lead from the reference's map."""
    fitted = problem.model._model
    with problem.steps_beside(X) as (backend, _):
        links = fitted.clustering.graph.links(backend)
        points, places = (
            backend.cast(move(x, backend)) for x in (fitted.cells.index.points, cell_places(fitted))
        )
        moves = relax(backend, springs(fitted, backend), places, LAYOUT_STEPS) - places
        return _joined(
            backend, backend.squared_norms(spectral_start(backend, links, points)), moves
        )
