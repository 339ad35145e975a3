"""The figure of `explore`. `browser_checks.py` opens it in a browser."""

import re

import numpy as np
import pytest
from helpers import default, themes

pytest.importorskip("plotly")
from spectral_bridges import plot
from spectral_bridges._backends import to_host


def test_each_layer_draws_every_row_at_its_place(lib):
    X = themes(30, 20, 0.3)[0]
    model = default(4).fit(lib(X))
    figure = plot.explore(model, lib(X), [f"text {row}" for row in range(600)], list("abcd"))
    shown = [trace for trace in figure.data if trace.visible]
    assert sorted(trace.name for trace in shown) == list("abcd")
    places, labels = model.embed(X), model.predict(X)
    for trace in shown:
        rows = np.flatnonzero(labels == "abcd".index(trace.name))
        assert list(trace.text) == [f"row {row}<br>text {row}" for row in rows]
        np.testing.assert_allclose(np.c_[trace.x, trace.y], places[rows], atol=0.01)
    buttons = figure.layout.updatemenus[0].buttons
    for button, layer in zip(buttons, model.cluster_layers_, strict=True):
        style = button.args[0]
        drawn = np.logical_and(style["visible"], style["marker.opacity"])
        sizes = [len(figure.data[index].x) for index in np.flatnonzero(drawn)]
        assert sum(sizes) == 600
        assert sizes[0] == np.bincount(to_host(layer)).max()


def test_a_text_is_stored_once_and_every_layer_has_names():
    X, topic = themes(30, 20, 0.3)
    texts = [f"theme{y // 5} topic{y} 0{row}0" for row, y in enumerate(topic)]
    figure = plot.explore(default(4).fit(X), X, texts)
    assert figure.to_json().count(texts[123]) == 1
    assert all(re.search("theme|topic", trace.name) for trace in figure.data)
    unread = plot.explore(default(4).fit(X), X, names=list("wxyz"))
    assert all(re.fullmatch(r"(\d+: )?[w-z]( and more)?", trace.name) for trace in unread.data)


def test_many_rows_are_sampled_and_keep_their_own_texts(moons, monkeypatch):
    monkeypatch.setattr("spectral_bridges.plot._explore.MAX_ROWS", 100)
    figure = plot.explore(default(2).fit(moons[0]), moons[0], [f"moon {y}" for y in moons[1]])
    assert figure.layout.title.text == "100 of 1,200 rows"
    kinds = [{text[-1] for text in trace.text} for trace in figure.data if trace.visible]
    assert sorted(map(sorted, kinds)) == [["0"], ["1"]]


def test_the_wrong_number_of_texts_is_refused(moons):
    with pytest.raises(ValueError, match="texts"):
        plot.explore(default(2).fit(moons[0]), moons[0], ["one"])
