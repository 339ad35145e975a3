"""The map to browse, as a Plotly figure."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.transforms import Bbox

from .._backends import to_host
from .._estimator import SpectralBridges
from .._fitted.attributes import layers
from .._fitted.map import embed
from .._fitted.prediction import predict
from .._keywords import WordCounts
from .._parameters import check_texts
from .._typing import HostArray
from ._map import SHIFTS, Names, cluster_colors, cluster_middles, cluster_titles
from ._style import NOISE_GREY

# More rows than this make the page slow to open, so a sample of them is drawn.
MAX_ROWS = 100_000
# A text is cut to this many characters, in lines of this width.
MAX_CHARACTERS, LINE_WIDTH = 240, 60
# In each layer, this many of the largest clusters get an entry in the legend. The rest share one.
MAX_ENTRIES = 60
# This many of the largest have their name on the map, as far as there is room, and cut this short.
MAX_NAMES, MAX_NAME_CHARACTERS = 40, 60
# In pixels: the page's height, the map's least width and height, and the size of a name's letters.
HEIGHT, LEAST_MAP_PIXELS, CHARACTER_PIXELS, LINE_PIXELS = 750, (620, 620), 7.5, 20
SMALLER, OTHER_HOVER = "smaller clusters", "cluster %{customdata}<br>%{text}<extra></extra>"


def explore(
    model: SpectralBridges, X: Any, texts: Iterable[str | None] | None = None, names: Names = None
) -> Any:
    """Return the map of `model.embed(X)` as a Plotly figure. It needs the "explore" extra.

    Hover shows a row's cluster, number and text. Drag to zoom, click an entry of the
    legend to hide a cluster, and choose a layer of `cluster_layers_` from the menu. Of more than
    100,000 rows a sample is drawn. Texts and names are shown as they are, never as markup.

    Parameters
    ----------
    model : SpectralBridges
        A fitted model.
    X : array of shape (n_rows, n_features)
        The rows to draw; they need not be those of the fit.
    texts : iterable of str, optional
        One text for each row. The first 240 characters are shown.
    names : list or dict, optional
        A name for each of the model's clusters, or for some. By default, and in other
        layers, clusters are named by the `keywords` of their texts.

    Returns
    -------
    plotly.graph_objects.Figure
        `figure.show()` opens it, and `figure.write_html(path)` writes one file that works offline.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from spectral_bridges import SpectralBridges, plot
    >>> X, digits = load_digits(return_X_y=True)
    >>> model = SpectralBridges(10, random_state=0).fit(X)
    >>> figure = plot.explore(model, X, texts=[f"a handwritten {digit}" for digit in digits])
    >>> figure.layout.title.text
    '1,797 rows'
    """
    try:
        import plotly.graph_objects as go
    except ImportError as error:
        raise ImportError(
            'plot.explore needs Plotly; install it, or the "explore" extra.'
        ) from error
    source, fitted = model._open(X), model._model
    titles = cluster_titles(names, fitted)
    texts = None if texts is None else check_texts(texts, source.n_rows)
    with source.backend.context():
        numbers, drawn = source.numbered_sample(MAX_ROWS, seed=0)
        points = to_host(embed(fitted, drawn)).astype(np.float32)
        cuts = [(layer, to_host(predict(layer, drawn))) for layer in layers(fitted)]
    texts = None if texts is None else [texts[row] for row in numbers.tolist()]
    active = [layer is fitted for layer, _ in cuts].index(True)
    own, words = cuts[active][1], None if texts is None else WordCounts(texts)
    if names is None and words is not None:
        titles = words.names(own, fitted.n_clusters)
    hovers = np.array([f"row {row}" for row in numbers.tolist()], object)
    if texts is not None:
        hovers += np.array([f"<br>{_as_text(text)}" for text in texts], object)

    # Only the model's own layer holds the texts. Under another it turns invisible, and still
    # answers the mouse.
    layer_traces, annotations = [], []
    for layer, labels in cuts:
        shown = titles
        if layer is not fitted:
            shown = _layer_titles(labels, layer.n_clusters, words, own, titles if names else None)
        named, middles = cluster_middles(points, labels, MAX_ENTRIES)
        colors = cluster_colors(layer.n_clusters, named, middles)
        layer_traces.append(_traces(points, labels, [*map(_as_text, shown)], named, colors))
        annotations.append(_annotations([shown[k] for k in named[:MAX_NAMES]], middles, points))
    for trace, rows in layer_traces[active]:
        trace |= {"text": hovers[rows], "hoverinfo": "text+name", "visible": True}
        if trace["name"] == SMALLER:
            trace["text"] = (
                np.array([f"{_as_text(x)}<br>" for x in titles], object)[own[rows]] + hovers[rows]
            )
    traces = [
        (trace, rows, index) for index, some in enumerate(layer_traces) for trace, rows in some
    ]

    def button(chosen: int) -> dict[str, Any]:
        (layer, labels), is_other = cuts[chosen], chosen != active
        is_hidden = [is_other and index == active for _, _, index in traces]
        style = {
            "visible": [index in (chosen, active) for _, _, index in traces],
            "showlegend": [not hidden for hidden in is_hidden],
            "marker.opacity": [1 - hidden for hidden in is_hidden],
            "hoverlabel.bgcolor": ["white" if hidden else None for hidden in is_hidden],
            "hovertemplate": [OTHER_HOVER * hidden for hidden in is_hidden],
            "customdata": [
                labels[rows].tolist() * hidden
                for (_, rows, _), hidden in zip(traces, is_hidden, strict=True)
            ],
        }
        arguments = [style, {"annotations": annotations[chosen]}]
        return {"label": f"{layer.n_clusters} clusters", "method": "update", "args": arguments}

    buttons = [*map(button, range(len(cuts)))]
    of_all = f" of {source.n_rows:,}" if len(points) < source.n_rows else ""
    layout = {
        "title": {"text": f"{len(points):,}{of_all} rows"},
        "template": "plotly_white",
        "height": HEIGHT,
        "xaxis": {"visible": False},
        "yaxis": {"visible": False, "scaleanchor": "x"},
        "margin": {"l": 10, "r": 10, "t": 50, "b": 10},
        "legend": {"itemsizing": "constant"},
        "hovermode": "closest",
        "annotations": annotations[active],
        "updatemenus": [{"buttons": buttons, "active": active, "x": 0, "xanchor": "left", "y": 1}],
    }
    return go.Figure([trace for trace, _, _ in traces], layout)


def _layer_titles(
    labels: HostArray, count: int, words: WordCounts | None, own: HostArray, names: list[str] | None
) -> list[str]:
    """Name another layer's clusters by their words, or else after the `own` clusters in them."""
    if words is not None:
        return [f"{k}: {name}" for k, name in enumerate(words.names(labels, count))]
    titles = [str(k) for k in range(count)]
    for k in np.unique(labels[labels >= 0]) if names else ():
        inside = np.bincount(own[labels == k])
        titles[k] += f": {(names or [])[inside.argmax()]}" + " and more" * int(
            inside.max() < inside.sum()
        )
    return titles


def _as_text(text: str) -> str:
    """Escape a user's text, since Plotly reads tags and entities in it, and break it into lines."""
    # Lone surrogates cannot be written to a file.
    text = " ".join(text[: 4 * MAX_CHARACTERS].encode(errors="replace").decode().split())
    text = text if len(text) <= MAX_CHARACTERS else text[: MAX_CHARACTERS - 1] + "…"
    lines = textwrap.wrap(text, LINE_WIDTH) if len(text) > LINE_WIDTH else [text]
    # A pair of dollar signs would start a formula, and `%{` a template.
    return "<br>".join(
        html.escape(line, quote=False).replace("$", "&#36;").replace("%{", "&#37;{")
        for line in lines
    )


def _traces(
    points: HostArray, labels: HostArray, titles: list[str], named: HostArray, colors: HostArray
) -> list[tuple[dict[str, Any], HostArray]]:
    """Return a layer's traces with their rows: the noise, each `named` cluster, and the others."""
    size = float(np.clip(280 / len(points) ** 0.5, 2.5, 8))
    shades = [to_hex(color) for color in colors]

    def trace(name: str, rows: HostArray, color: Any) -> tuple[dict[str, Any], HostArray]:
        x, y = points[rows].T
        return {
            "type": "scattergl",
            "mode": "markers",
            "name": name,
            "x": x,
            "y": y,
            "hoverinfo": "skip",
            "hoverlabel": {"namelength": -1},
            "marker": {"size": size, "color": color},
            "visible": False,
            "showlegend": True,
        }, rows

    found = [trace(titles[k], labels == k, shades[k]) for k in named]
    if (rest := (labels >= 0) & ~np.isin(labels, named)).any():
        found.append(trace(SMALLER, rest, [shades[k] for k in labels[rest]]))
    if (noise := labels < 0).any():
        found.insert(0, trace("noise", noise, to_hex(str(NOISE_GREY))))
    return found


def _annotations(titles: list[str], middles: HostArray, points: HostArray) -> list[dict[str, Any]]:
    """Write the titles in order, each where it covers no earlier one even on a narrow page."""
    scale = np.min(LEAST_MAP_PIXELS / np.ptp(points, axis=0).clip(1e-9))
    taken, found = list[Bbox](), []
    for title, (x, y) in zip(titles, middles.tolist(), strict=False):
        short = " ".join(title.split())
        short = short if len(short) <= MAX_NAME_CHARACTERS else short[:MAX_NAME_CHARACTERS] + "…"
        width = CHARACTER_PIXELS * sum(1 + (east_asian_width(c) == "W") for c in f"{short} ")
        for shift in SHIFTS:
            left, bottom = scale * x - width / 2, scale * y + (shift - 1 / 2) * LINE_PIXELS
            if not (box := Bbox.from_bounds(left, bottom, width, LINE_PIXELS)).count_overlaps(
                taken
            ):
                taken.append(box)
                place = {"x": x, "y": y + shift * LINE_PIXELS / scale, "showarrow": False}
                found.append({"text": _as_text(short), "bgcolor": "rgba(255,255,255,0.7)", **place})
                break
    return found
