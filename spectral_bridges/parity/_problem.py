"""The reference's results, from which every stage starts so that errors cannot pile up."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._adaptive.graph.candidates import Candidates
from .._adaptive.graph.cells import RunCells
from .._adaptive.graph.outline import Outline
from .._adaptive.linking import link_rows
from .._adaptive.plan import plan_fit
from .._adaptive.sample.drawing import Sample, distinct
from .._adaptive.sample.local_scale import measure_scale
from .._adaptive.tree.forest import Forest
from .._adaptive.tree.groups import find_groups
from .._adaptive.view import View, project
from .._backends import HOST, Backend, map_arrays, move
from .._data import wrap
from .._estimator import SpectralBridges
from .._paper.weights import PAPER_CONTRAST
from .._settings import Settings
from .._typing import Array, HostArray

# The default's steps are compared on this many rows.
ROWS = 2048


class Steps(NamedTuple):
    view: View
    cells: RunCells
    outline: Outline
    candidates: Candidates
    forest: Forest


@dataclass(frozen=True)
class Problem:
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
    def steps(self) -> Steps:
        rng, settings = np.random.default_rng(0), Settings()
        with HOST.context():
            rows = self.model._model.encoder.framed(wrap(self.data)).sample(ROWS, seed=0).loaded()
            sample = distinct(rows, rows.n_rows)
            sample = Sample(sample.rows.loaded(), sample.mass)
            scale = measure_scale(sample.rows, settings.group_rows)
            view = project(
                sample, scale, plan_fit(sample.rows.n_rows, rows.n_rows, scale, settings)
            )
            cells, outline, candidates, graph = link_rows(view, settings, rng)
            geometry = view.link_plan.geometry
            forest = find_groups(cells, graph, view.evidence, geometry, settings)
            return Steps(view, cells, outline, candidates, forest)

    @contextmanager
    def steps_beside(self, X: Array) -> Iterator[tuple[Backend, Steps]]:
        """Yield the backend of `X`, and the steps' results on its device and in its precision."""
        backend, (view, cells, outline, candidates, forest) = wrap(X).backend, self.steps

        def narrowed(x: HostArray) -> Array:
            return backend.from_host(x.astype(backend.precision) if x.dtype.kind == "f" else x)

        def held(sample: Sample) -> Sample:
            return replace(sample, rows=replace(sample.rows, backend=backend))

        with backend.context():
            view, cells, outline, candidates = map_arrays(
                narrowed, (view, cells, outline, candidates)
            )
            view = view._replace(sample=held(view.sample), projected=held(view.projected))
            view = view._replace(evidence=view.evidence._replace(rows=view.sample.rows))
            cells = replace(cells, sample=view.projected)
            forest = map_arrays(backend.from_host, forest)
            yield backend, Steps(view, cells, outline, candidates, forest)

    def beside(self, X: Array, name: str) -> Array:
        """Return one of the coarse model's arrays on the device of `X`."""
        backend = wrap(X).backend
        with backend.context():
            return backend.export(move(getattr(self.coarse, name), backend))
