"""The groups of a cloud: the branches with the most volume, lifetime and cohesion, multiplied.

This is excess of mass (Campello, Moulavi and Sander, 2013), with the log of the resolution for
time. A branch's resolution is how many times more densely it is linked than chance would have it.
"""

import numpy as np

from ..._algorithms.tree import numbered
from ..._typing import HostArray
from .forest import Run

# The coarsest resolution that counts: all that is less similar is simply apart.
APART = 0.01
# Below one, so that two clusters beat their union when all three last alike.
VOLUME_POWER = 0.9
# Clusters that outlive this many powers of e, on average, need no other evidence.
DECISIVE_LIFE = 2.0


def cloud_groups(run: Run, finest: float, by_size: bool) -> tuple[HostArray, HostArray]:
    """Return each leaf's group, and whether its component's groups are beyond doubt.

    No resolution above `finest` counts. If that is set `by_size`, it is the same everywhere.
    """
    # A major component is read as if it were all the data.
    alone = np.where(run.major[run.components], run.components, -1)
    tree, size = run.tree, run.tree.n_leaves
    components, named = tree.common(run.components), tree.common(alone)
    volumes = tree.totals(run.volume)
    roots = tree.tops(named >= 0)
    scale = np.r_[np.bincount(alone[alone >= 0], run.volume[alone >= 0]), 1][named]

    similarity = np.exp(-np.r_[np.full(size, -np.inf), tree.heights])
    resolution = APART + np.where(components < 0, 0, similarity * scale)
    levels = -np.log(1 / (finest * (scale if by_size else scale**0.5)) + 1 / resolution)
    lives = np.zeros(len(levels))
    lives[tree.children] = levels[tree.children] - levels[size:, None]
    lives[roots[roots >= 0]] = 0

    cohesion = run.cohesion - volumes / scale  # Beyond what chance would keep inside.
    best = lives * (volumes / scale) ** VOLUME_POWER * cohesion
    whole = components >= 0
    for nodes, left, right in tree.upwards():
        divided = best[left] + best[right]
        whole[nodes] &= best[nodes] >= divided
        best[nodes] = np.maximum(best[nodes], divided)
    return numbered(tree.tops(whole)), (alone < 0) | (best[roots] > DECISIVE_LIFE)
