"""The map to browse, as a Plotly figure."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from .._backends import to_host
from .._estimator import SpectralBridges
from .._fitted.attributes import layers
from .._fitted.map import embed
from .._fitted.prediction import predict
from .._parameters import check_texts
from .._typing import HostArray
from ._map import Names, cluster_colors, cluster_middles, cluster_titles
from ._style import NOISE_GREY

# More rows than this make the page slow to open, so a sample of them is drawn.
MAX_ROWS = 100_000
# A text is cut to this many characters, in lines of this width.
MAX_CHARACTERS, LINE_WIDTH = 240, 60
# In each layer, this many of the largest clusters get an entry in the legend. The rest share one.
MAX_ENTRIES = 60
# This many of the largest have their name on the map.
MAX_NAMES = 30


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
        A name for each of the model's clusters, or for some. Other layers show numbers.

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
        numbers, rows = source.numbered_sample(MAX_ROWS, seed=0)
        points = to_host(embed(fitted, rows)).astype(np.float32)
        cuts = [(layer, to_host(predict(layer, rows))) for layer in layers(fitted)]
    hovers = np.array(
        [
            f"row {row}" + (f"<br>{_as_text(texts[row])}" if texts else "")
            for row in numbers.tolist()
        ],
        object,
    )

    traces, annotations = [], []
    for layer, labels in cuts:
        shown = titles if layer is fitted else cluster_titles(None, layer)
        shown = [_as_text(title) for title in shown]
        named, middles = cluster_middles(points, labels, MAX_ENTRIES)
        colors = cluster_colors(layer.n_clusters, named, middles)
        traces.append(_traces(points, labels, hovers, shown, named, colors, layer is fitted))
        annotations.append(
            [
                _annotation(shown[k], middle)
                for k, middle in zip(named[:MAX_NAMES], middles, strict=False)
            ]
        )
    owners = [index for index, layer_traces in enumerate(traces) for _ in layer_traces]
    buttons = [
        {
            "label": f"{layer.n_clusters} clusters",
            "method": "update",
            "args": [
                {"visible": [owner == index for owner in owners]},
                {"annotations": annotations[index]},
            ],
        }
        for index, (layer, _) in enumerate(cuts)
    ]
    active = [layer is fitted for layer, _ in cuts].index(True)
    of_all = f" of {source.n_rows:,}" if len(points) < source.n_rows else ""
    layout = {
        "title": {"text": f"{len(points):,}{of_all} rows"},
        "template": "plotly_white",
        "xaxis": {"visible": False},
        "yaxis": {"visible": False, "scaleanchor": "x"},
        "margin": {"l": 10, "r": 10, "t": 50, "b": 10},
        "legend": {"itemsizing": "constant"},
        "hovermode": "closest",
        "annotations": annotations[active],
        "updatemenus": [{"buttons": buttons, "active": active, "x": 0, "xanchor": "left", "y": 1}],
    }
    return go.Figure([trace for layer_traces in traces for trace in layer_traces], layout)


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
    points: HostArray,
    labels: HostArray,
    hovers: HostArray,
    titles: list[str],
    named: HostArray,
    colors: HostArray,
    visible: bool,
) -> list[dict[str, Any]]:
    """Return one layer's traces: the noise, each of the `named` clusters, and all the others."""
    size = float(np.clip(600 / len(points) ** 0.5, 2.5, 8))
    shades = [to_hex(color) for color in colors]

    def trace(
        name: str, chosen: HostArray, texts: HostArray, marker: dict[str, Any]
    ) -> dict[str, Any]:
        x, y = points[chosen].T
        return {
            "type": "scattergl",
            "mode": "markers",
            "name": name,
            "x": x,
            "y": y,
            "text": texts,
            "hoverinfo": "text+name",
            "hoverlabel": {"namelength": -1},
            "marker": {"size": size, **marker},
            "visible": visible,
            "showlegend": True,
        }

    found = [
        trace(titles[k], labels == k, hovers[labels == k], {"color": shades[k]}) for k in named
    ]
    if (rest := (labels >= 0) & ~np.isin(labels, named)).any():
        texts = np.array([f"{titles[k]}<br>" for k in labels[rest]], object) + hovers[rest]
        found.append(
            trace("smaller clusters", rest, texts, {"color": [shades[k] for k in labels[rest]]})
        )
    if (noise := labels < 0).any():
        found.insert(0, trace("noise", noise, hovers[noise], {"color": to_hex(str(NOISE_GREY))}))
    return found


def _annotation(title: str, middle: HostArray) -> dict[str, Any]:
    x, y = middle.tolist()
    return {"text": title, "x": x, "y": y, "showarrow": False, "bgcolor": "rgba(255,255,255,0.6)"}
