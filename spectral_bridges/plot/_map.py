"""The map of the rows, coloured by cluster."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from .._backends import to_host
from .._data import open_source
from .._estimator import SpectralBridges
from .._typing import HostArray
from ._style import DISTINCT_COLORS, MAX_POINTS, NOISE_GREY, axes, palette

# Only so many of the largest clusters are named, as far as there is room.
MAX_NAMES = 150
# Clusters within this many of the nearest on the map get different colours.
NEARBY_CLUSTERS = 12
# The lines by which a name may move, in order. Right on a small cluster, it would hide it.
SHIFTS = (1, -1, 0, 2, -2)


def plot_map(
    model: SpectralBridges,
    X: Any,
    names: Sequence[str] | Mapping[int, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw `model.embed(X)`: each cluster in a colour, with its number, and noise in grey.

    `names` replaces the numbers: one for each cluster, or a dict for some. Of more than
    20,000 rows a sample is drawn. A name that would cover a larger cluster's is left out.
    """
    ax, titles = axes(ax, model), _titles(names, model.n_clusters_)
    source, fitted = open_source(X), model._model
    model._check_features(X, source)
    with source.backend.context():
        rows = source.sample(MAX_POINTS, seed=0)
        points, labels = to_host(fitted.embed(rows)), to_host(fitted.predict(rows))

    sizes = np.bincount(labels[labels >= 0], minlength=len(titles))
    named = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), MAX_NAMES)]
    middles = np.array([_middle(points[labels == cluster]) for cluster in named]).reshape(-1, 2)
    colors = np.r_[_colors(len(titles), named, middles), [[*[NOISE_GREY] * 3, 1]]]
    order = np.argsort(labels >= 0, kind="stable")
    size = float(np.clip(25_000 / len(points), 3, 25))
    x, y = points[order].T
    ax.scatter(x, y, c=colors[labels[order]], s=size, linewidths=0, rasterized=True)
    ax.set(xticks=[], yticks=[], title=f"{model.n_clusters_} clusters")
    _write(ax, [titles[cluster] for cluster in named], middles)
    return ax


def _titles(names: Sequence[str] | Mapping[int, str] | None, count: int) -> list[str]:
    if names is None or isinstance(names, Mapping):
        return [str((names or {}).get(cluster, cluster)) for cluster in range(count)]
    if isinstance(names, str) or len(names) != count:
        raise ValueError(
            f"names must have an entry for each of the {count} clusters; "
            "pass that many, or a dict from cluster numbers to names."
        )
    return [str(name) for name in names]


def _middle(points: HostArray) -> HostArray:
    """Return one of the points, since a curved or scattered cluster's median may lie outside it."""
    return np.asarray(points[np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()])


def _colors(count: int, named: HostArray, middles: HostArray) -> HostArray:
    """Once colours must repeat, give each cluster one that its neighbours on the map lack."""
    colors = palette(min(count, DISTINCT_COLORS))
    choices = np.arange(count) % len(colors)
    for rank in range(len(named) if count > len(colors) else 0):
        nearby = named[np.argsort(np.hypot(*(middles[:rank] - middles[rank]).T))[:NEARBY_CLUSTERS]]
        free = np.setdiff1d(np.arange(len(colors)), choices[nearby])
        choices[named[rank]] = free[rank % len(free)]
    return np.asarray(colors[choices])


def _write(ax: Axes, titles: list[str], middles: HostArray) -> None:
    """Write the titles in order, each where it covers no earlier one."""
    size = float(np.clip(45 / max(len(titles), 1) ** 0.4, 6.5, 10))
    ax.autoscale_view()
    to_points = 72 / ax.figure.dpi
    boxes = np.empty((0, 3))  # The middle and half the width of each title, in points.
    for title, middle in zip(titles, middles, strict=True):
        (x, y), half = ax.transData.transform(middle) * to_points, 0.3 * size * len(title)
        for shift in SHIFTS:
            beside = np.abs(boxes[:, 0] - x) < boxes[:, 2] + half
            if not (beside & (np.abs(boxes[:, 1] - y - shift * size) < size)).any():
                boxes = np.r_[boxes, [[x, y + shift * size, half]]]
                ax.annotate(
                    title,
                    middle,
                    (0, shift * size),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=size,
                    parse_math=False,
                    path_effects=[withStroke(linewidth=2.5, foreground="white")],
                )
                break
