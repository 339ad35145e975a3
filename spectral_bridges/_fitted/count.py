"""The pass over all the rows, which completes a model."""

from dataclasses import replace

import numpy as np

from .._adaptive.local_scale import Texture
from .._adaptive.sample import MIN_GROUP
from .._backends import Backend
from .._data import Rows, Source
from .._typing import Array
from .model import Hierarchy, Model
from .votes import survey


def count_votes(
    source: Source, sample: Rows, model: Model, limits: Array | None = None
) -> tuple[Model, Array]:
    """Pass over the rows; with `limits`, also return those that their cells do not account for."""
    backend, cells = source.backend, model.cells
    if cells.noise:
        usual = survey(sample, cells, model.verdict)
        model = replace(
            model, surroundings=source.agree(backend.xp.stack([usual.census.mass, usual.sparsity]))
        )
    found = survey(source, cells, model.verdict, limits)
    model = replace(
        model,
        census=found.census,
        means=found.means,
        votes=found.votes,
        weight_unit=source.weight_unit,
    )
    return model.named(backend), found.far and found.far.rows


def explained(backend: Backend, model: Model, texture: Texture) -> Array:
    """Return the squared distance that each cell accounts for; a stray's accounts for nothing."""
    assert isinstance(model.structure, Hierarchy)
    groups = model.structure.groups.groups[model.structure.groups.pieces]
    real = np.bincount(groups, model.structure.graph.rows)[groups] >= MIN_GROUP
    radii = backend.clip(model.cells.radii, max(texture.spacing, float(np.finfo(np.float32).tiny)))
    return texture.gap * radii * backend.cast(backend.from_host(real))
