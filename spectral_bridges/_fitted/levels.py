"""Choosing levels of a model's ordered tree: for a K, a range, a least size, and the layers."""

import warnings
from dataclasses import replace

import numpy as np

from .._algorithms.splits import Splits
from .._backends import to_host
from .._settings import Settings
from .._typing import HostArray
from .model import Model
from .sizes import as_large_as_can_be, large_enough, sizes_of, small_enough

# Beyond this many powers of e, branches are simply apart, and their heights are arbitrary.
MAX_LIFETIME = 12.0
# The least size when none is asked for: a cluster must have a row.
SOME_WEIGHT = float(np.finfo(np.float32).tiny)
MAX_LAYERS = 6
# A level is clear if it lasts this many powers of e. Layers' counts differ by at least this ratio.
CLEAR_LIFETIME, LAYER_STEP = 3.0, 6 / 5
# The bands of K, as multiples of the model's own, that give the layers which clear levels leave
# over. The last three get their turn only where others are empty, as they are below a small K.
LAYER_BANDS = ((1 / 2, 1), (1, 2), (0, 1 / 2), (2, 6), (0, 1 / 4), (6, 20), (20, 100))
# The band of the finest layer, as shares of the cells. There a few dozen rows can be a cluster.
FINEST_BAND = (1 / 7, 1 / 5)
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
    backend = model.backend
    mass = backend.cast(model.rows.statistics.labelled_mass, backend.wide)
    unit, count = model.rows.weight_unit, min(settings.n_clusters or 0, model.cells.count)
    least, most = settings.least_mass(unit), settings.most_mass(unit)
    preferred = count or preferred or model.clustering.automatic_count or 0
    low, high = (count, count) if count else settings.bounds or (1, model.cells.count)
    low = min(low, model.cells.count)
    if is_allowed := low <= preferred <= high:
        model = at_level(model, preferred)
    sizes = to_host(backend.totals(mass, model.labelling.node_labels, model.n_clusters))
    if not (is_allowed and sizes.min() > 0 and least <= sizes.min() and sizes.max() <= most):
        tree, weights = model.tree, to_host(mass).astype(np.float64)
        if count:
            chosen = as_large_as_can_be(tree, weights, least or SOME_WEIGHT, count - 1)
        else:
            chosen = _automatic_splits(tree, weights, least, (low, high), preferred, settings)
        if sizes_of(tree, chosen, weights).max() > most:
            chosen = small_enough(tree, chosen, weights, least, most, high - 1)
        _warn_of_sizes(sizes_of(tree, chosen, weights), least, most, high, settings)
        if not np.array_equal(chosen, np.arange(model.n_clusters - 1)):
            tree, count = tree.moved_first(chosen), len(chosen) + 1
            model = model.relabelled(tree.level(count), count, tree)
    automatic = not settings.n_clusters or settings.bounds is not None
    choice = replace(model.clustering.choice, automatic=automatic, bounds=settings.bounds)
    return model.with_clustering(choice=choice).heaviest_first()


def _automatic_splits(
    tree: Splits,
    weights: HostArray,
    least: float,
    bounds: tuple[int, int],
    preferred: int,
    settings: Settings,
) -> HostArray:
    """Take the `preferred` level if it is allowed, or else the longest-lived that is."""
    low, high = bounds
    allowed = large_enough(tree, weights, least or SOME_WEIGHT, low - 1)
    if len(allowed) + 1 < low and not least:
        return as_large_as_can_be(tree, weights, SOME_WEIGHT, low - 1)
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
    return allowed[: low - 1 + int(np.argmax(scores[low : high + 1]))]


def _warn_of_sizes(
    sizes: HostArray, least: float, most: float, high: int, settings: Settings
) -> None:
    given = f"n_clusters={settings.bounds or settings.n_clusters}"
    if (n_small := np.sum(sizes < least)) and (settings.n_clusters or len(sizes) > 1):
        rival = given if settings.n_clusters else f"max_cluster_size={settings.max_cluster_size:g}"
        warnings.warn(
            f"{n_small} cluster(s) are below min_cluster_size={settings.min_cluster_size:g}, since "
            f"{rival} comes first and leaves no room for them; change one of the two.",
            stacklevel=2,
        )
    if n_large := np.sum(sizes > most):
        cause = (
            f"{given} comes first; raise one of the two"
            if len(sizes) == high and (settings.n_clusters or settings.bounds)
            else "equal rows, or the rows of one cell, cannot be parted; drop the copies, or "
            "raise it or n_nodes"
        )
        warnings.warn(
            f"{n_large} cluster(s) exceed max_cluster_size={settings.max_cluster_size:g}, since "
            f"{cause}.",
            stacklevel=2,
        )


def lifetimes(heights: HostArray) -> HostArray:
    """Return how long the level after each split lasts: until the next split of the list."""
    return np.asarray(np.clip(-np.diff(heights, append=heights[-1:]), 0, MAX_LIFETIME))


def _level_scores(lives: HostArray) -> HostArray:
    """Score each K, from 0 on. Levels of many clusters are always shorter, which is made up for."""
    return np.asarray(np.r_[0, 0, lives * np.sqrt(np.arange(len(lives)) + 2)])


def layer_counts(model: Model) -> tuple[HostArray, HostArray]:
    """Return the model's K and then those of its other layers, with their shares of the best score.

    Every clear level is a layer. Then each band of scales that has none gives its longest-lived.
    """
    tree, count = model.tree, model.n_clusters
    lives = lifetimes(tree.heights)
    scores, ks = _level_scores(lives), np.arange(tree.n_leaves + 1)
    low, high = model.clustering.choice.bounds or (1, tree.n_leaves)
    is_open = (ks >= max(low, 2)) & (ks <= min(high, max(tree.n_leaves // MIN_MEAN_CELLS, 2)))
    is_clear, found = np.r_[0, 0, lives] >= CLEAR_LIFETIME, [count]

    def take_best(flags: HostArray) -> None:
        for k in found:
            flags = flags & ((ks * LAYER_STEP <= k) | (ks >= k * LAYER_STEP))
        if len(found) < MAX_LAYERS and len(choices := ks[flags & is_open]):
            found.append(int(choices[scores[choices].argmax()]))

    for _ in range(MAX_LAYERS - 2):
        take_best(is_clear)
    finest = np.clip(np.multiply(FINEST_BAND, tree.n_leaves), 2 * count, None)
    for start, stop in (finest, *np.multiply(LAYER_BANDS, count)):
        if not any(start < k <= stop for k in found[1:]):
            take_best((start < ks) & (ks <= stop))
    others = sorted(found[1:], key=lambda k: -scores[k])
    best = scores[[count, *others]].max() or 1
    return np.array([count, *others], np.int64), np.r_[1, scores[others] / best]
