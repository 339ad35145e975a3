"""Version 3 files: stability by cell, and a binary tree of merges if the model was cut again."""

import math
from collections.abc import Mapping

import numpy as np

from .._algorithms.tree import Tree
from .._backends import HOST
from .._fitted.labelling import Labelling
from .._fitted.votes import VOTE_LEVELS
from .._parameters import check_count
from .._typing import HostArray
from ._reader import Header, Reader

RENAMED = {
    "link_firm": "link_gapless",
    "pieces": "leaves",
    "parts": "components",
    "constituencies": "fitted_clusters",
    "dissent": "disagreement",
    "rivals": "second_choices",
}


def upgrade(header: Header, arrays: Mapping[str, HostArray]) -> tuple[Header, dict[str, HostArray]]:
    """Return the same model as version 4 would store it."""
    read, new = Reader(arrays), {RENAMED.get(name, name): x for name, x in arrays.items()}
    m, n_clusters = len(read.floats("centers", None, None)), header["n_clusters"]
    labels = read.labels("node_labels", m, check_count("n_clusters", n_clusters))
    new["labelled_mass"] = _labelled_mass(header, read, labels)
    if "stability" in read:
        mass = np.maximum(read.floats("mass", m, low=0), HOST.tiny)
        totals = np.bincount(labels, mass * read.floats("stability", m))
        new["stability"] = np.clip(totals / np.bincount(labels, mass), 0, 1)
    if "tree_children" in read:
        tree = _tree(read, m)
        order = tree.order[::-1]
        new["split_pairs"] = tree.first_leaves[tree.children[order]]
        new["split_heights"] = tree.heights[order]
    dense_natural = n_clusters if header["automatic"] else None
    return header | {"natural": header["graph"].get("natural", dense_natural)}, new


def _labelled_mass(header: Header, read: Reader, labels: HostArray) -> HostArray:
    """Count the votes again. They hold no weights, so a row takes its cell's mean weight."""
    m, n_votes = len(labels), check_count("voters", header["voters"])
    votes = read.integers("votes", None, None, below=math.inf)
    if votes[:, :n_votes].max(initial=0) >= m * VOTE_LEVELS:
        raise ValueError("votes has values out of range")
    labelling = Labelling(
        labels,
        header["n_clusters"],
        n_votes,
        fitted_clusters=read.labels("constituencies", m, m) if "constituencies" in read else None,
        anchors=read.flags("anchors", m) if "anchors" in read else None,
        limits=read.limits(m) if header["noise"] else None,
        disagreement=read.optional("dissent", m),
        second_choices=read.labels("rivals", m, m) if "dissent" in read else None,
    )
    nearest, mass = votes[:, 0] // VOTE_LEVELS, read.floats("mass", m, low=0)
    rows = np.bincount(nearest, minlength=m)
    weights = labelling.but_noise(HOST, votes, (mass / np.maximum(rows, 1))[nearest])
    homes = (
        HOST.joined_blocks(lambda x: labelling.homes(HOST, votes[x]), len(votes), 8 * n_votes**2)
        if len(votes)
        else nearest
    )
    # A stream's votes cover only its last batch, so cells without any keep their own weight.
    return np.asarray(np.bincount(homes, weights, m) + mass * (rows == 0))


def _tree(read: Reader, m: int) -> Tree:
    children = read.integers("tree_children", m - 1, 2, below=2 * m - 2)
    if len(np.unique(children)) < children.size or (m + np.arange(m - 1) <= children.T).any():
        raise ValueError("tree_children is no tree")
    stages, rounds = (
        read.integers(f"tree_{name}", m - 1, below=math.inf) for name in ("stages", "rounds")
    )
    return Tree(children, stages, read.floats("tree_heights", m - 1), rounds)
