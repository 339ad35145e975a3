"""Pictures of the graph of cells: its bridges, its spectrum and its tree."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from .._backends import move_all, to_host
from .._estimator import SpectralBridges
from .._fitted.prediction import predict
from .._typing import HostArray
from ._style import MAX_POINTS, NOISE_GREY, axes, palette

# Each cell shows its strongest bridges; the rest would hide them.
BRIDGES_A_CELL = 4
# More leaves than this leave no room for their names.
MAX_LEAVES = 36


def plot_bridges(model: SpectralBridges, X: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the cells and their bridges, thicker where stronger.

    With more than two features, the view is the principal plane of the centres.

    Parameters
    ----------
    model : SpectralBridges
        A fitted model.
    X : array of shape (n_rows, n_features), optional
        Rows, of which a sample is drawn behind the cells.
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
    >>> ax = plot.plot_bridges(model, X)
    """
    ax = axes(ax, model)
    centers, labels = to_host(model.node_centers_), to_host(model.node_labels_)
    middle, plane = _principal_plane(centers.astype(np.float64))
    nodes, colors = (centers - middle) @ plane, palette(model.n_clusters_)
    if X is not None:
        points, point_labels = _sample(model, X)
        size = float(np.clip(20_000 / len(points), 1, 12))
        spots = ((points - middle) @ plane).T
        ax.scatter(
            spots[0],
            spots[1],
            c=np.where(point_labels[:, None] < 0, NOISE_GREY, colors[point_labels]),
            s=size,
            alpha=0.45,
            linewidths=0,
            rasterized=True,
        )
    pairs, strengths = _strongest_bridges(model)
    strengths = np.clip(strengths / (np.quantile(np.r_[strengths, 0], 0.9) or 1), 0, 1) ** 3
    shades = np.column_stack([np.full((len(pairs), 3), 0.15), 0.85 * strengths])
    ax.add_collection(LineCollection(list(nodes[pairs]), linewidths=1.8 * strengths, colors=shades))
    size = float(np.clip(3000 / len(nodes), 2, 40))
    ax.scatter(
        nodes[:, 0],
        nodes[:, 1],
        c=colors[labels],
        s=size,
        edgecolors="0.15",
        linewidths=min(size / 15, 0.6),
        zorder=3,
    )
    name = "principal component" if centers.shape[1] > 2 else "feature"
    ax.set(xlabel=f"{name} 1", ylabel=f"{name} 2")
    ax.set_title(f"{model.n_nodes_} cells in {model.n_clusters_} clusters")
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def plot_spectrum(model: SpectralBridges, *, ax: Axes | None = None) -> Axes:
    """Draw the Laplacian's lowest eigenvalues, and mark the gap after the K-th.

    A wide gap supports that K. It is a check afterwards: K is not chosen from this spectrum.

    Parameters
    ----------
    model : SpectralBridges
        A fitted model.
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
    >>> ax = plot.plot_spectrum(model)
    """
    ax, k = axes(ax, model), model.n_clusters_
    values = to_host(model.eigenvalues_)[: max(2 * k + 1, 12)]
    ranks = np.arange(1, len(values) + 1)
    ax.plot(ranks[:k], values[:k], "o", color="C0", label=f"the K = {k} lowest")
    ax.plot(ranks[k:], values[k:], "o", color="0.6")
    if k < len(values):
        ax.axhspan(
            values[k - 1], values[k], color="C1", alpha=0.25, label=f"gap {model.eigengap_:.2f}"
        )
    # Logarithmic, as the gap is a ratio; linear near zero, where the first one lies.
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(values[:2].max(), 1e-8))))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="rank", ylabel="eigenvalue", title="Spectrum of the cell graph")
    ax.legend(loc="lower right")
    return ax


def plot_affinity(model: SpectralBridges, *, ax: Axes | None = None) -> Axes:
    """Draw the affinity matrix, with its cells ordered by cluster.

    Parameters
    ----------
    model : SpectralBridges
        A fitted model.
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
    >>> ax = plot.plot_affinity(model)
    """
    ax = axes(ax, model)
    labels, centers = to_host(model.node_labels_), to_host(model.node_centers_)
    middle, plane = _principal_plane(centers.astype(np.float64))
    order = np.lexsort(((centers - middle) @ plane[:, 0], labels))
    image = ax.imshow(to_host(model.affinity_matrix_)[np.ix_(order, order)], cmap="magma")
    for border in np.flatnonzero(np.diff(labels[order])) + 0.5:
        ax.axhline(border, color="white", linewidth=0.4)
        ax.axvline(border, color="white", linewidth=0.4)
    ax.figure.colorbar(image, ax=ax, label="bridge affinity")
    ax.set(xlabel="cell", ylabel="cell", title="Affinity, by cluster")
    return ax


def plot_tree(model: SpectralBridges, *, ax: Axes | None = None) -> Axes:
    """Draw the top of the cluster tree, with each of the model's clusters in a colour.

    Of very many clusters, each leaf stands for several, and says how many.

    Parameters
    ----------
    model : SpectralBridges
        A fitted model.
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
    >>> ax = plot.plot_tree(model)
    """
    ax, m, k = axes(ax, model), model.n_nodes_, model.n_clusters_
    merges, labels = to_host(model.linkage_matrix_), to_host(model.node_labels_)
    shown = min(k if k > MAX_LEAVES // 3 else 3 * k, MAX_LEAVES, m)
    children, first = merges[:, :2].astype(np.int64), 2 * m - shown
    # For every node: its weight, one of its cells' clusters, and the merges of clusters within it.
    mass = np.r_[
        to_host(model._model.rows.statistics.mass) * model._model.rows.weight_unit, np.zeros(m - 1)
    ]
    cluster = np.r_[labels, np.zeros(m - 1, np.int64)]
    joins = (np.arange(2 * m - 1) >= 2 * m - k) * 1
    for node, pair in enumerate(children, m):
        mass[node], cluster[node] = mass[pair].sum(), cluster[pair[0]]
        joins[node] += joins[pair].sum()
    leaves, pending = [], [2 * m - 2]
    while pending:
        node = pending.pop()
        pending.extend(children[node - m]) if node >= first else leaves.append(node)
    # By rank, since the heights of unlinked groups would flatten the rest.
    x, y = np.zeros(2 * m - 1), np.maximum(np.arange(2 * m - 1) - first + 1, 0)
    x[leaves], colors = np.arange(shown), np.where(joins[:, None] > 0, 0.35, palette(k)[cluster])
    colors[:, 3] = 1
    for node in range(first, 2 * m - 1):
        a, b = children[node - m]
        x[node] = (x[a] + x[b]) / 2
        ax.plot(x[[a, a, b, b]], y[[a, node, node, b]], color=colors[node], linewidth=1.3)
    ax.scatter(
        x[leaves],
        y[leaves],
        s=12 + 110 * mass[leaves] / mass[leaves].max(),
        c=colors[leaves],
        zorder=3,
    )
    if k <= shown:
        ax.axhline(shown - k + 0.5, color="0.5", linestyle="--", linewidth=0.8)
    names = [f"{joins[n] + 1} clusters" if joins[n] else f"#{cluster[n]}" for n in leaves]
    ticks = [f"{name} ({mass[n]:,.0f})" for name, n in zip(names, leaves, strict=True)]
    ax.set_xticks(x[leaves], ticks, rotation=90, fontsize=8)
    levels = np.unique(np.linspace(1, shown, 6).round()).astype(np.int64)
    ax.set_yticks(shown - levels + 0.5, list(map(str, levels)))
    ax.set(xlabel="cluster (rows)", ylabel="clusters at this level", title=f"{k} clusters")
    return ax


def plot_elbow(n_nodes: Iterable[int], inertia: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the inertia against the number of cells.

    Parameters
    ----------
    n_nodes : iterable of int
        The numbers of cells.
    inertia : array of shape (len(n_nodes),)
        The result of `inertia_curve(X, n_nodes)`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from spectral_bridges import plot
    >>> ax = plot.plot_elbow([10, 20, 40], [9.0, 4.0, 3.0])
    """
    values = inertia if isinstance(inertia, list | tuple) else to_host(inertia)
    ax = axes(ax)
    ax.plot(list(n_nodes), values, "o-")
    ax.set(xlabel="cells (n_nodes)", ylabel="inertia", title="Elbow method")
    ax.set_ylim(bottom=0)
    return ax


def _strongest_bridges(model: SpectralBridges) -> tuple[HostArray, HostArray]:
    home = model._model.backend
    with home.context():
        found = model._model.clustering.graph.bridges(home).strongest(home, BRIDGES_A_CELL)
    strengths, ends = (to_host(x).ravel() for x in found)
    pairs = np.sort(np.c_[np.arange(len(ends)) // BRIDGES_A_CELL, ends][strengths > 0], axis=1)
    pairs, once = np.unique(pairs, axis=0, return_index=True)
    return pairs, strengths[strengths > 0][once]


def _principal_plane(centers: HostArray) -> tuple[HostArray, HostArray]:
    """Return a point and two directions; data of one or two features keeps its own axes."""
    d = centers.shape[1]
    if d <= 2:
        return np.zeros(d), np.eye(d, 2)
    middle, plane = centers.mean(axis=0), np.zeros((d, 2))
    directions = np.linalg.svd(centers - middle, full_matrices=False)[2][:2]
    plane[:, : len(directions)] = directions.T
    return middle, plane


def _sample(model: SpectralBridges, X: Any) -> tuple[HostArray, HostArray]:
    """Return some rows, in the space of the centres, and their labels."""
    source, fitted = model._open(X), model._model
    with source.backend.context():
        rows = source.sample(MAX_POINTS, seed=0)
        frame = move_all(fitted.encoder.frame, rows.backend)
        points = frame.restore(rows.backend, fitted.encoder.framed(rows).loaded().data)
        return to_host(points), to_host(predict(fitted, rows))
