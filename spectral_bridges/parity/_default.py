"""The default method's stages, each started from the reference's inputs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._adaptive.bridges import Graph, build_graph
from .._adaptive.cells import Index, Neighbours, Placed, find_centers, nearest_rows, place
from .._adaptive.local_scale import ROUTES, Texture, probe
from .._adaptive.sample import Sample, distinct
from .._adaptive.strategy import choose_strategy
from .._adaptive.tree import grow
from .._backends import HOST, Backend, move
from .._data import Rows, wrap
from .._estimator import SpectralBridges
from .._paper.weights import PAPER_CONTRAST
from .._settings import Settings
from .._typing import Array, HostArray

ROWS = 2048
PAGE_SIZE = 16


@dataclass(frozen=True)
class Problem:
    """The inputs of every stage, taken from the reference so that errors cannot pile up."""

    data: HostArray
    options: dict[str, Any]

    @property
    def metric(self) -> Any:
        return self.options["metric"]

    @cached_property
    def model(self) -> SpectralBridges:
        return SpectralBridges(**self.options).fit(self.data)

    @cached_property
    def coarse(self) -> SpectralBridges:
        """A model with few enough cells for the stage functions."""
        return SpectralBridges(**self.options, M=PAPER_CONTRAST).fit(self.data)

    @cached_property
    def placed(self) -> tuple[Placed, Texture]:
        """Some projected rows, in cells."""
        fitted, rng = self.model._model, np.random.default_rng(0)
        rows = fitted.see(wrap(self.data)).sample(ROWS, seed=0).loaded(fitted.cells.basis)
        sample = distinct(rows, rows.n_rows, rng)
        sample = Sample(sample.rows.loaded(), sample.mass, sample.copies)
        texture = probe(sample)
        strategy = choose_strategy(texture.dimension)
        near = nearest_rows(sample.rows, strategy.rows, texture.routes)
        centers, homes, _ = find_centers(sample, near, texture, Settings(), rng)
        return place(sample, centers, homes, near, strategy.cells, texture.routes), texture

    def beside(self, X: Array, name: str) -> Array:
        """Return one of the coarse model's arrays on the device of `X`."""
        backend = wrap(X).backend
        with backend.context():
            return backend.export(move(getattr(self.coarse, name), backend))


@contextmanager
def _on_device(X: Array, problem: Problem) -> Iterator[tuple[Backend, Placed]]:
    backend, (sample, centers, cells, rows) = wrap(X).backend, problem.placed[0]

    def moved(x: HostArray) -> Array:
        return backend.from_host(x.astype(backend.precision) if x.dtype.kind == "f" else x)

    with backend.context():
        held = Rows(backend, moved(sample.rows.data), checked=True)
        there = Sample(held, moved(sample.mass), moved(sample.copies))
        near = rows and Neighbours(*map(moved, rows))
        yield backend, Placed(there, moved(centers), Neighbours(*map(moved, cells)), near)


def batched_matmul(X: Array, problem: Problem) -> Array:
    rng = np.random.default_rng(0)
    with _on_device(X, problem) as (backend, placed):
        x, xp = placed.sample.rows.data, backend.xp
        tiles, pages = (
            backend.from_host(rng.integers(x.shape[0], size=size))
            for size in ((40, 24), (8, PAGE_SIZE))
        )
        owners = backend.from_host(np.sort(rng.integers(8, size=40)))
        return backend.batched_matmul(
            x, tiles, xp.matrix_transpose(backend.gather(x, pages)), owners
        )


def routed_search(X: Array, problem: Problem) -> Array:
    """Return the distances to the nearest cells, through pages however few the cells are."""
    centers = problem.placed[0].centers
    ids = np.r_[np.argsort(centers[:, -1]), np.full(-len(centers) % PAGE_SIZE, -1)].reshape(
        -1, PAGE_SIZE
    )
    with _on_device(X, problem) as (backend, placed):
        index = Index.paged(backend, placed.centers, backend.from_host(ids), ROUTES)
        return index.search(placed.sample.rows, 3).distances


def _graph(X: Array, problem: Problem) -> Graph:
    texture = problem.placed[1]
    with _on_device(X, problem) as (_, placed):
        return build_graph(placed, choose_strategy(texture.dimension).offer, texture, 2.0)


def sparse_graph(X: Array, problem: Problem) -> Array:
    graph = _graph(X, problem)
    return np.stack(
        [part.toarray() / (part.sum() or 1) for part in (graph.links, graph.firm, graph.affinity)]
    )


def tree(X: Array, problem: Problem) -> Array:
    links = _graph(X, problem).links
    with HOST.context():
        return np.r_[0.0, np.sort(grow(links, links.sum(axis=1)).heights)]
