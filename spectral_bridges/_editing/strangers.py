"""Strangers: rows that belong to no cluster of a model, though one is always nearest."""

from typing import NamedTuple

import numpy as np

from .._algorithms.segments import medians
from .._backends import HOST, to_host
from .._data import Block, Rows
from .._fitted.model import Model
from .._typing import Array, HostArray

# A median deviation among cells, times this, is about the standard deviation among rows.
DEVIATIONS_A_MEDIAN = 1.8
# Rows from another source lie further out than those of the fit: up to twice the squared
# distance, or this many deviations if that is less. Chance adds this many standard errors.
LOOSENESS, LOOSE_DEVIATIONS, STANDARD_ERRORS = np.log(2), 4.0, 1.2


class Strangeness(NamedTuple):
    # For each row: the log of its squared distance from its cell, less what is usual in its
    # cluster; and the standard deviation of that among the cluster's own rows.
    excess: HostArray
    deviation: HostArray

    def of_strangers(self, groups: HostArray) -> HostArray:
        """Flag the rows of the `groups` that lie too far out, on average."""
        sizes = np.bincount(groups)[groups]
        excess, deviation = (np.bincount(groups, x)[groups] / sizes for x in self)
        allowed = np.minimum(LOOSENESS, LOOSE_DEVIATIONS * deviation)
        return np.asarray(excess > allowed + STANDARD_ERRORS * deviation / np.sqrt(sizes))


def strangeness(model: Model, rows: Rows) -> Strangeness:
    framed, cells = model.encoder.framed(rows), model.cells

    def visit(block: Block) -> tuple[tuple[()], tuple[Array, Array]]:
        near, distance = cells.locate(framed.backend, block, 1)
        return (), (near.ids[:, 0], distance)

    own, distances = map(to_host, framed.sweep(visit, cells.width(framed.backend), lean=True)[1])
    labels, radii = to_host(model.labelling.node_labels), _log_radii(model)
    usual = medians(HOST, radii, labels, model.n_clusters)[labels]
    scatter = medians(HOST, np.abs(radii - usual), labels, model.n_clusters)[labels]
    # Even the distances within one Gaussian vary by the second term.
    deviations = np.maximum(DEVIATIONS_A_MEDIAN * scatter, np.sqrt(2 / cells.centers.shape[1]))
    # A stranger among the training rows has drawn its cell's centre to itself, but widened it.
    excess = np.maximum(np.log(distances.astype(np.float64) + HOST.tiny), radii[own]) - usual[own]
    return Strangeness(excess, deviations[own])


def _log_radii(model: Model) -> HostArray:
    """Return the log of the squared distance that a new row of each cell's kind would have."""
    statistics = model.rows.statistics
    counts, mass, inertia, spacing = (
        to_host(x).astype(np.float64)
        for x in (statistics.counts, statistics.mass, statistics.inertia, model.encoder.spacing)
    )
    measured = inertia / np.maximum(mass, HOST.tiny) * (counts + 1) / np.maximum(counts - 1, 1)
    # A cell of one row, or of its copies, has no width but the room around it.
    is_point = (counts <= 1) | (measured <= model.backend.eps * spacing)
    return np.asarray(np.log(np.where(is_point, spacing, measured) + HOST.tiny))
