"""A spanning tree of the leaves: for each merge, the strongest link between its two sides."""

import numpy as np

from .._backends import Backend
from .._typing import Array, HostArray
from .edges import Edges
from .segments import best_of, rounded
from .tree import Tree


def strongest_links(backend: Backend, links: Edges, trees: list[Tree]) -> list[HostArray]:
    """Return, for each merge of each tree, the strongest link between its two sides: (merges, 2).

    `links` joins the leaves of all the trees, numbered in one sequence. Where the two sides have
    no link, any leaf of each stands in.
    """
    xp, firsts = backend.xp, np.cumsum([0, *(tree.n_leaves for tree in trees)])
    merges = _merges_of_links(backend, links, trees, firsts[:-1])
    weights = rounded(backend, links.between(backend).weights)
    none = backend.full((links.n_nodes,), -1, xp.int64)
    # The numbers of links may be too large for `best_of`, so the two ends are chosen in turn.
    best, starts = best_of(backend, weights, links.starts, merges, none)
    is_chosen = weights == backend.gather(best, merges)
    is_chosen = is_chosen & (links.starts == backend.gather(starts, merges))
    ends = best_of(backend, xp.where(is_chosen, weights, 0.0), links.ends, merges, none)[1]
    found = np.split(backend.to_host(xp.stack([starts, ends], axis=1)), firsts[1:-1])
    return [
        np.where(pairs[:-1] < 0, tree.first_leaves[tree.children], pairs[:-1] - first)
        for tree, first, pairs in zip(trees, firsts[:-1], found, strict=True)
    ]


def _merges_of_links(backend: Backend, links: Edges, trees: list[Tree], firsts: HostArray) -> Array:
    """Return the merge that first joins each link's two ends, counted from its tree's first leaf.

    With the leaves in drawing order, a merge lies between every two neighbours. A link's merge is
    the latest of those between its ends, which a table of range maxima finds in one step.
    """
    xp, shifted = backend.xp, list(zip(trees, firsts, strict=True))
    places = np.concatenate([tree.drawing_order + first for tree, first in shifted])
    table = [np.concatenate([np.r_[tree.seams, 0] + first for tree, first in shifted])]
    spans = 2 ** np.arange(max(tree.n_leaves for tree in trees).bit_length())
    for span in spans[:-1]:
        table.append(np.maximum(table[-1], np.roll(table[-1], -span)))
    maxima, spans = backend.from_host(np.concatenate(table)), backend.from_host(spans)

    here, there = links.at_ends(backend, backend.from_host(places))
    low, high = xp.minimum(here, there), xp.maximum(here, there)
    row = backend.clip(xp.searchsorted(spans, high - low, side="right") - 1, 0)
    last = xp.maximum(high - backend.gather(spans, row), low)
    return xp.maximum(*(backend.gather(maxima, row * len(places) + start) for start in (low, last)))
