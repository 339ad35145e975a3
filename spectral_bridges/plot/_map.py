"""The map of the rows, coloured by cluster."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from .._backends import to_host
from .._estimator import SpectralBridges
from .._fitted.map import embed
from .._fitted.model import Model
from .._fitted.prediction import predict
from .._typing import HostArray
from ._style import DISTINCT_COLORS, MAX_POINTS, NOISE_GREY, axes, palette

# At most this many of the largest clusters are named, as far as there is room.
MAX_NAMES = 150
# Clusters within this many of the nearest on the map get different colours.
NEARBY_CLUSTERS = 12
# The lines by which a name may move, in order. Right on a small cluster, it would hide it.
SHIFTS = (1, -1, 0)
# This many of a cluster's points are tried as the place for its name.
TRIED_POINTS = 200

Names = Sequence[str] | Mapping[int, str] | None


def plot_map(model: SpectralBridges, X: Any, names: Names = None, ax: Axes | None = None) -> Axes:
    """Draw `model.embed(X)`: each cluster in a colour, with its name, and noise in grey.

    A name that would cover the name of a larger cluster is left out.

    Parameters
    ----------
    model : SpectralBridges
        A fitted model.
    X : array of shape (n_rows, n_features)
        The rows to draw. Of more than 20,000, a sample is drawn.
    names : list or dict, optional
        A name for each cluster, or for some. The others show their numbers.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from spectral_bridges import SpectralBridges, plot
    >>> X, _ = make_moons(300, noise=0.05, random_state=0)
    >>> model = SpectralBridges(2, random_state=0).fit(X)
    >>> ax = plot.plot_map(model, X, names=["one moon", "the other"])
    """
    ax, titles = axes(ax, model), cluster_titles(names, model._model)
    source, fitted = model._open(X), model._model
    with source.backend.context():
        rows = source.sample(MAX_POINTS, seed=0)
        points, labels = to_host(embed(fitted, rows)), to_host(predict(fitted, rows))

    named, middles = cluster_middles(points, labels, MAX_NAMES)
    colors = np.r_[cluster_colors(len(titles), named, middles), [[*[NOISE_GREY] * 3, 1]]]
    order = np.argsort(labels >= 0, kind="stable")
    size = float(np.clip(25_000 / len(points), 3, 25))
    x, y = points[order].T
    ax.scatter(x, y, c=colors[labels[order]], s=size, linewidths=0, rasterized=True)
    ax.set(xticks=[], yticks=[], title=f"{model.n_clusters_} clusters")
    _write(ax, [titles[cluster] for cluster in named], middles)
    return ax


def cluster_titles(names: Names, model: Model) -> list[str]:
    count = model.n_clusters
    if names is None or isinstance(names, Mapping):
        return [str((names or {}).get(cluster, cluster)) for cluster in range(count)]
    # `keywords` cannot know of the last clusters if all their rows are noise.
    has_rows = to_host(model.rows.statistics.labelled_mass) > 0
    needed = to_host(model.labelling.node_labels)[has_rows].max(initial=-1) + 1
    if isinstance(names, str) or not needed <= len(names) <= count:
        raise ValueError(
            f"names must have an entry for each of the {count} clusters; "
            "pass that many, or a dict from cluster numbers to names."
        )
    return [*map(str, names), *map(str, range(len(names), count))]


def cluster_middles(points: HostArray, labels: HostArray, most: int) -> tuple[HostArray, HostArray]:
    """Return up to `most` of the largest clusters, and the place on the map to name each."""
    sizes = np.bincount(labels[labels >= 0])
    named = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), most)]
    return named, np.array([_middle(points[labels == cluster]) for cluster in named]).reshape(-1, 2)


def _middle(points: HostArray) -> HostArray:
    """Return the point that has half of the others closest, so that it lies amid the main body."""
    points = points[:: -(-len(points) // TRIED_POINTS)]
    distances = np.sort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)
    return np.asarray(points[distances[:, : len(points) // 2 + 1].sum(axis=1).argmin()])


def cluster_colors(count: int, named: HostArray, middles: HostArray) -> HostArray:
    """Once colours must repeat, give each cluster one that its neighbours on the map lack."""
    colors = palette(min(count, DISTINCT_COLORS))
    choices = np.arange(count) % len(colors)
    for rank in range(len(named) if count > len(colors) else 0):
        nearby = named[np.argsort(np.hypot(*(middles[:rank] - middles[rank]).T))[:NEARBY_CLUSTERS]]
        free = np.setdiff1d(np.arange(len(colors)), choices[nearby])
        choices[named[rank]] = free[rank % len(free)]
    return np.asarray(colors[choices])


def _write(ax: Axes, titles: list[str], middles: HostArray) -> None:
    """Write the titles in order, each inside the frame and where it covers no earlier one."""
    size = float(np.clip(45 / max(len(titles), 1) ** 0.4, 6.5, 10))
    ax.autoscale_view()
    # This settles the layout, and so the frame's size.
    ax.figure.figure.draw_without_rendering()
    # The margin allows for what the caller draws afterwards, which may shrink the frame.
    frame, to_points = ax.get_window_extent().expanded(0.96, 0.98), 72 / ax.figure.dpi
    taken: list[Bbox] = []
    for title, middle in zip(titles, middles, strict=True):
        text = ax.annotate(
            title,
            middle,
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=size,
            parse_math=False,
            in_layout=False,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )
        centred = text.get_window_extent()
        for shift in SHIFTS:
            box = centred.translated(0, shift * size / to_points)
            below, above = np.subtract(frame.min, box.min), np.subtract(box.max, frame.max)
            inwards = below.clip(0) - above.clip(0)
            if not (box := box.translated(*inwards)).count_overlaps(taken):
                text.set_position(tuple(np.subtract(box.min, centred.min) * to_points))
                taken.append(box)
                break
        else:
            text.remove()
