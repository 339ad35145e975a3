"""The groups of a shape: as many as there are eigenvalues of its graph before they jump.

A long thin cluster has many small eigenvalues, but no jump after them.
"""

from functools import cache

import numpy as np

from ..._algorithms.spectrum import laplacian_eigenvalues
from ..._backends import Backend, in_float64, move
from ..._typing import HostArray
from ..graph.graph import Graph
from ..sample.local_scale import LocalScale
from .forest import Run

# More leaves than this would take too long to solve.
MAX_LEAVES = 1024
# A gap in the spectrum means something only where clusters would have this many leaves each.
LEAVES_A_CLUSTER = 3
# Eigenvalues below this share of what as many evenly spread cells would have all mean "apart".
EVEN_SHARE = 0.0025
# Gaps among many clusters are always narrower, so they are scaled by this power of K.
MANY_POWER = 0.25
# A gap this far beyond what even a line would show needs no other evidence. Chance alone makes
# gaps on a line, but hardly on a sheet, so the bar falls steeply with the dimension.
DECISIVE_ON_LINE, DECISIVE_ON_SHEET = 1.8, 0.29
# The bar for dividing a major component further than the spectrum of all of them does.
DECISIVE_WITHIN = 1.15
# The splits that the spectrum counts are sought among this many times as many of the highest.
SPLITS_CONSIDERED = 2


def shape_groups(
    backend: Backend, graph: Graph, run: Run, scale: LocalScale
) -> tuple[HostArray, HostArray]:
    """Return each leaf's group, and whether its component's groups are beyond doubt.

    `graph` holds the leaves of all runs.
    """
    tree, real = run.tree, run.sizeable()
    dimension = min(scale.dimension, 2)
    # The slow modes span many neighbours, and a curve that is not flat fills more space out there.
    wide_dimension = dimension if scale.flat else max(scale.wide_dimension, dimension)
    within = tree.order[tree.stages[tree.order] == 0][::-1]
    component_of_merge = tree.common(run.components)[tree.n_leaves + within]

    # For each merge: the share of its links that leave the less separate of its two sides.
    escaping = (1 - run.cohesion)[tree.children].max(axis=1)

    # Gaps part the spectrum too. So each major component is solved alone, once, and the minor
    # ones together.
    parts = np.where(run.major[run.components] | ~real, run.components, -1)
    spectrum = cache(lambda part: _eigenvalues(backend, graph, run, parts == part))

    def splits(chosen: HostArray) -> tuple[HostArray, HostArray, float]:
        """Return the merges to undo by the widest gap and by the clearest, and how clear it is."""
        components = np.unique(run.components[chosen])
        if not 2 < chosen.sum() <= MAX_LEAVES:
            return within[:0], within[:0], 0.0
        values = np.sort(np.concatenate([spectrum(part) for part in np.unique(parts[chosen])]))
        cells = run.n_cells * run.rows[chosen].sum() / run.rows.sum()
        *counts, clarity = _eigengaps(values, len(components), cells, wide_dimension)
        merges = within[np.isin(component_of_merge, components)]
        widest, clearest = (_top(merges, escaping[merges], k - len(components)) for k in counts)
        return widest, clearest, clarity

    undone, _, clarity = splits(real)
    sure = ~real | (clarity > max(DECISIVE_ON_LINE / dimension**3, DECISIVE_ON_SHEET))
    # The gaps between components can outshine the clusters within one.
    for component in np.flatnonzero(run.major):
        if not (chosen := run.components == component)[real].all():
            _, merges, clarity = splits(chosen)
            if clarity > DECISIVE_WITHIN:
                undone, sure = np.union1d(undone, merges), sure | chosen
    return tree.undone(np.r_[undone, np.flatnonzero(tree.stages > 0)]), sure


def _top(merges: HostArray, escaping: HostArray, count: int) -> HostArray:
    """Return the first `merges`, down to the last of the `count` whose sides are most separate.

    Those are the splits that the eigenvalues count. The tree may have slivers above them.
    """
    order = np.argsort(escaping[: SPLITS_CONSIDERED * (count + 1)], kind="stable")
    return merges[: order[: max(count, 0)].max(initial=-1) + 1]


def _eigenvalues(backend: Backend, graph: Graph, run: Run, chosen: HostArray) -> HostArray:
    kept, small = np.zeros(graph.count, bool), in_float64(backend)
    kept[run.first : run.first + len(chosen)] = chosen
    links = graph.links.among(backend, backend.from_host(kept), int(chosen.sum()))
    return small.to_host(laplacian_eigenvalues(small, move(links.dense(backend), small)))


def _eigengaps(
    values: HostArray, n_components: int, n_cells: float, dimension: float
) -> tuple[int, int, float]:
    """Return the K with the widest gap, the K whose gap most exceeds a line's, and that excess."""
    most = n_components - 1 + (len(values) - n_components + 1) // LEAVES_A_CLUSTER
    values = np.r_[values, 1][: max(most, 2) + 2]
    counts = np.arange(2, len(values))
    floors = EVEN_SHARE * (counts / n_cells) ** (2 / dimension)  # Weyl's law.
    gaps = np.log((values[2:] + floors) / (values[1:-1] + floors))
    held = np.maximum(1 - values[1:-1], 0)
    # On a line, the K-th eigenvalue grows as the square of K.
    excess = (gaps - 2 * np.log(counts / (counts - 1))) * held
    count = counts[np.argmax(gaps * held * counts**MANY_POWER)]
    return int(count), int(counts[excess.argmax()]), float(excess.max())
