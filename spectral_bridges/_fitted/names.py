"""Numbering the clusters."""

import numpy as np

from .._algorithms.segments import ratio
from .._backends import Backend
from .._typing import Array, HostArray


def canonical_names(
    backend: Backend, labels: Array, count: int, mass: Array, position: Array
) -> Array:
    """Rank the clusters from the heaviest down; equal ones by their mean `position`."""
    xp = backend.xp
    sums = backend.segment_sum(xp.stack([mass, mass * position], axis=1), labels, count)
    by_position = xp.argsort(ratio(backend, sums[:, 1], sums[:, 0]))
    # Rounded, so that the order of additions cannot separate equal weights.
    shares = xp.round(sums[:, 0] / backend.clip(xp.sum(mass), backend.tiny) * (2**32 + 1 / 3))
    order = backend.gather(by_position, xp.argsort(-backend.gather(shares, by_position)))
    return backend.inverse_order(order)


def granted(wishes: HostArray) -> HostArray:
    """Number clusters from 0, each as it wishes if that is in range and no earlier one does.

    The others take the numbers that are left, in order.
    """
    count, names = len(wishes), np.full(len(wishes), -1)
    wanted, firsts = np.unique(wishes, return_index=True)
    fits = (wanted >= 0) & (wanted < count)
    names[firsts[fits]] = wanted[fits]
    names[names < 0] = np.setdiff1d(np.arange(count), names)
    return names


def continued_names(
    are: HostArray, were: HostArray, promised: HostArray
) -> tuple[HostArray, HostArray]:
    """Give each cluster the old number that most of its rows had; also flag those that got one.

    The numbers that are `promised`, where not -1, come first, and then the largest overlaps.
    """
    count, wishes = len(promised), promised.copy()
    shared = (were >= 0) & (were < count) & (are >= 0)
    pairs, overlaps = np.unique(are[shared] * count + were[shared], return_counts=True)
    taken = set(promised.tolist())
    for pair in pairs[np.argsort(-overlaps, kind="stable")].tolist():
        cluster, name = divmod(pair, count)
        if wishes[cluster] < 0 and name not in taken:
            wishes[cluster] = name
            taken.add(name)
    names = granted(wishes)
    return names, names == wishes
