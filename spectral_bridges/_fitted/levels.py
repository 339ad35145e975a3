"""Choosing levels of a model's ordered tree: for a K, a range, a least size, and the layers."""

from dataclasses import replace

import numpy as np

from .._backends import to_host
from .._settings import Settings
from .._typing import HostArray
from .model import Model

# Beyond this many powers of e, branches are simply apart, and their heights are arbitrary.
MAX_LIFETIME = 12.0
MAX_LAYERS = 6
# The bands of K, as multiples of the model's own, from which its other layers come. The last two
# get their turn only where the first ones are empty, as they are below a small K.
LAYER_BANDS = ((1 / 2, 5 / 6), (6 / 5, 2), (1 / 4, 1 / 2), (2, 6), (0, 1 / 4), (6, 20), (20, 100))
# A layer's clusters have at least this many cells, on average.
MIN_MEAN_CELLS = 3


def at_level(model: Model, count: int) -> Model:
    """Return the model with the `count` clusters of that level, in no particular order."""
    if count == model.n_clusters:
        return model
    return model.relabelled(model.tree.level(count), count, model.tree)


def at_chosen_level(model: Model, settings: Settings, preferred: int | None = None) -> Model:
    """Return the model at the level that `settings` asks for, numbered from the heaviest down.

    With K automatic, the level is `preferred`, or else the model's own, if that is allowed.
    """
    if settings.n_clusters:
        model = at_level(model, min(settings.n_clusters, model.cells.count))
    else:
        model = _at_automatic_level(model, settings, preferred or model.clustering.automatic_count)
    automatic = not settings.n_clusters or settings.bounds is not None
    return model.with_clustering(
        choice=replace(model.clustering.choice, automatic=automatic, bounds=settings.bounds)
    ).heaviest_first()


def _at_automatic_level(model: Model, settings: Settings, preferred: int | None) -> Model:
    """Take the `preferred` level if it is allowed, or else the longest-lived that is."""
    n_cells = model.cells.count
    low, high = settings.bounds or (1, n_cells)
    low = min(low, n_cells)
    if preferred and low <= preferred <= high and not settings.smallest:
        return at_level(model, preferred)

    tree, least = model.tree, settings.least_mass(model.rows.weight_unit)
    weights = to_host(model.rows.statistics.labelled_mass).astype(np.float64)
    allowed = tree.leaving_at_least(weights, least) if least else np.arange(n_cells - 1)
    if len(allowed) + 1 < low:  # Only then may a size come before the order of the splits.
        allowed = tree.with_all_that_fit(allowed, weights, least)
    if len(allowed) + 1 < low:
        raise ValueError(
            f"n_clusters={settings.bounds} and min_cluster_size={settings.min_cluster_size:g} "
            f"cannot both hold: only {len(allowed) + 1} cluster(s) of that size were found. "
            "Lower one of them."
        )
    if preferred:
        # Small clusters join their neighbours. If most rows are in such, the level itself is lost.
        sizes = np.bincount(tree.level(preferred), weights)
        count = 1 + int(np.sum(allowed < preferred - 1))
        if low <= count <= high and 2 * sizes[sizes >= least].sum() > sizes.sum():
            low = high = count
        elif low <= count:
            high = min(high, count)
    scores = _level_scores(lifetimes(tree.heights)[allowed])
    chosen = allowed[: low - 1 + int(np.argmax(scores[low : high + 1]))]
    tree = tree.moved_first(chosen)
    if len(chosen) + 1 == model.n_clusters and np.array_equal(chosen, np.arange(len(chosen))):
        return model
    return model.relabelled(tree.level(len(chosen) + 1), len(chosen) + 1, tree)


def lifetimes(heights: HostArray) -> HostArray:
    """Return how long the level after each split lasts: until the next split of the list."""
    return np.asarray(np.clip(-np.diff(heights, append=heights[-1:]), 0, MAX_LIFETIME))


def _level_scores(lives: HostArray) -> HostArray:
    """Score each K, from 0 on. Levels of many clusters are always shorter, which is made up for."""
    return np.asarray(np.r_[0, 0, lives * np.sqrt(np.arange(len(lives)) + 2)])


def layer_counts(model: Model) -> tuple[HostArray, HostArray]:
    """Return the model's K and then those of its other layers, with their shares of the best score.

    Each band of scales gives its longest-lived level.
    """
    tree, count = model.tree, model.n_clusters
    scores = _level_scores(lifetimes(tree.heights))
    low, high = model.clustering.choice.bounds or (1, tree.n_leaves)
    low, high = max(low, 2), min(high, max(tree.n_leaves // MIN_MEAN_CELLS, 2), tree.n_leaves)
    bands = [(max(int(a * count) + 1, low), min(int(b * count), high)) for a, b in LAYER_BANDS]
    found = [a + int(scores[a : b + 1].argmax()) for a, b in bands if a <= b]
    others = sorted(found[: MAX_LAYERS - 1], key=lambda k: -scores[k])
    best = scores[[count, *others]].max() or 1
    return np.array([count, *others], np.int64), np.r_[1, scores[others] / best]
