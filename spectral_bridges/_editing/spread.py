"""Spreading classes from a few known rows over the graph of cells.

This is Poisson learning (Calder, Cook, Thorpe and Slepčev, 2020), which, unlike label propagation,
works with one or two known rows a class. Every class has the same charge, however many of its rows
are known. The method's sinks are then alike for all classes, so they are left out.
"""

import numpy as np

from .._algorithms.segments import plurality, ratio
from .._algorithms.splits import Groups
from .._algorithms.tree import numbered
from .._backends import HOST, to_host
from .._fitted.model import Model
from .._fitted.votes import unpacked
from .._typing import Array, HostArray

# The steps of the walk. More would let large classes drown small ones.
STEPS = 40
# The fit's borders are evidence too, so a link across one counts for only this much.
BORDER_WEIGHT = 0.3
# At most this many classes compete in one district of the tree, which bounds time and memory.
MAX_RIVALS = 128


def spread(model: Model, votes: Array, classes: HostArray, is_open: HostArray) -> HostArray:
    """Return a class for each cell that `is_open`, given the known rows' `votes` and `classes`."""
    backend, n_classes = model.backend, int(classes.max()) + 1
    labels, homes = map(
        to_host, (model.labelling.node_labels, model.labelling.homes(backend, votes))
    )
    districts = _districts(model, homes, classes)
    # A column of the potential stands for another class in each district.
    keys, rivals = np.unique(districts[homes] * n_classes + classes, return_inverse=True)
    firsts = np.searchsorted(keys, districts * n_classes)
    columns = rivals - firsts[homes]

    cells, strengths = map(to_host, unpacked(backend, votes[:, : model.cells.n_votes]))
    charges = strengths / (strengths.sum(axis=1) * np.bincount(classes)[classes])[:, None]
    is_heard = (districts[cells] == districts[homes, None]) & (columns[:, None] < MAX_RIVALS)
    sources = np.zeros((len(labels), min(columns.max() + 1, MAX_RIVALS)), backend.precision)
    np.add.at(sources, (cells[is_heard], columns[np.nonzero(is_heard)[0]]), charges[is_heard])
    winners = _winners(model, sources, np.where(is_open, districts, -1))

    # Beyond a gap, a cell hears from no known row. It takes the commonest class in its cluster.
    none, ones = np.zeros(model.n_clusters, np.int64), np.ones(len(homes))
    commonest = plurality(HOST, labels[homes], classes, ones, none, n_classes)
    heard = keys[np.where(winners >= 0, firsts + winners, 0)] % n_classes
    return np.asarray(np.where(winners >= 0, heard, commonest[labels]))


def _districts(model: Model, homes: HostArray, classes: HostArray) -> HostArray:
    """Label the cells by the largest branches of the tree with at most `MAX_RIVALS` classes."""
    count = model.cells.count
    groups, held = Groups(count), [set[int]() for _ in range(count)]
    for cell, name in zip(homes.tolist(), classes.tolist(), strict=True):
        held[cell].add(name)
    for pair in model.tree.pairs[::-1].tolist():
        one, other = sorted(map(groups.find, pair), key=lambda root: -len(held[root]))
        if not (added := held[other] - held[one]) or len(held[one]) + len(added) <= MAX_RIVALS:
            groups.join(one, other)
            held[one] |= added
    return numbered(np.array([groups.find(cell) for cell in range(count)]))


def _winners(model: Model, sources: HostArray, districts: HostArray) -> HostArray:
    """Walk within the `districts` from 0 on; return each cell's highest column, or -1 for none."""
    backend, xp, count = model.backend, model.backend.xp, model.cells.count
    links = model.clustering.graph.links(backend)
    here, there = links.at_ends(backend, backend.from_host(districts))
    is_inner = links.inside(backend, model.labelling.node_labels)
    weights = xp.where(is_inner, links.weights, BORDER_WEIGHT * links.weights)
    links = links.weighted(xp.where((here == there) & (here >= 0), weights, 0.0))
    (starts, ends, weights), degrees = links.both_ways(backend), links.degrees(backend)
    odds = backend.cast(ratio(backend, weights, backend.gather(degrees, starts)))
    walk = backend.sparse(starts, ends, odds, (count, count))
    # A cell without links holds on to what it gets, as if it had a faint loop.
    usual = backend.clip(xp.mean(degrees), backend.eps**2)
    gains = backend.cast(usual / (degrees + usual * backend.eps))
    potential = charges = backend.from_host(sources) * gains[:, None]
    for _ in range(STEPS):
        potential = charges + walk(potential)
    return to_host(xp.where(xp.max(potential, axis=1) > 0, xp.argmax(potential, axis=1), -1))
