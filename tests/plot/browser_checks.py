"""The page of `plot.explore`, used in headless Chromium with the network off."""

import os

import numpy as np
import pytest
from helpers import ROOT, default, groups, themes
from matplotlib.transforms import Bbox
from playwright.sync_api import sync_playwright

from spectral_bridges import plot

SCREENSHOTS = ROOT / "build" / "browser"
MARKUP = "<b>x</b> &amp; </script><img src=x onerror=alert(1)> $a$"
FIGURE = "document.querySelector('.js-plotly-plot')"


@pytest.fixture
def show(tmp_path, request):
    with sync_playwright() as playwright:
        arguments = ["--enable-unsafe-swiftshader", "--use-angle=swiftshader"]
        browser = playwright.chromium.launch(executable_path=os.environ["CHROMIUM"], args=arguments)
        page = browser.new_context(offline=True, viewport={"width": 1100, "height": 750}).new_page()
        problems = []
        for event in ("pageerror", "dialog", "requestfailed"):
            page.on(event, lambda problem: problems.append(problem))

        def open_page(figure):
            figure.write_html(tmp_path / "map.html")
            page.goto((tmp_path / "map.html").as_uri())
            page.wait_for_selector(".legendtext")
            return page

        yield open_page
        page.screenshot(path=SCREENSHOTS / f"{request.node.name}.png")
        assert problems == []


def hover(page, place):
    """Move the mouse to a place on the map, and return what pops up."""
    to_pixels = f"""([x, y]) => {{
        const box = {FIGURE}.getBoundingClientRect(), {{xaxis, yaxis}} = {FIGURE}._fullLayout;
        return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
    }}"""
    page.mouse.move(*page.evaluate(to_pixels, place.tolist()), steps=3)
    return page.wait_for_selector(".hovertext").text_content()


def drawn_rows(page):
    shown = f"{FIGURE}._fullData.filter(trace => trace.visible === true && trace.marker.opacity)"
    return sum(page.evaluate(f"{shown}.map(trace => trace.x.length)"))


def test_texts_and_names_stay_text(show):
    X = themes(30, 20, 0.3)[0]
    model = default(4).fit(X)
    page = show(plot.explore(model, X, [MARKUP] * len(X), [MARKUP, "b", "c", "d"]))
    assert MARKUP in page.locator(".legendtext").all_text_contents()
    assert MARKUP in page.locator(".annotation-text").all_text_contents()
    row = np.flatnonzero(model.labels_ == 0)[0]
    assert hover(page, model.embed(X)[row]).count(MARKUP) == 2
    assert page.locator("img").count() == 0


def test_hide_switch_and_zoom(show):
    X = themes(30, 20, 0.3)[0]
    page = show(plot.explore(default(4).fit(X), X))
    page.locator(".legendtoggle").first.click()
    page.wait_for_function(f"{FIGURE}.data.some(trace => trace.visible === 'legendonly')")
    assert drawn_rows(page) == 450
    page.locator(".updatemenu-header").click()
    page.locator(".updatemenu-dropdown-button", has_text="20 clusters").click()
    page.wait_for_function("document.querySelectorAll('.legendtext').length === 20")
    assert drawn_rows(page) == 600
    width = f"{FIGURE}._fullLayout.xaxis.range.reduce((low, high) => high - low)"
    before = page.evaluate(width)
    page.mouse.move(300, 200)
    page.mouse.down()
    page.mouse.move(700, 550, steps=5)
    page.mouse.up()
    page.wait_for_function(f"{width} < {0.8 * before}")


def test_another_layer_shows_texts_and_names_that_do_not_overlap(show):
    X, topic = themes(30, 20, 0.3)
    model = default(4).fit(X)
    page = show(plot.explore(model, X, [f"a rather longwinded topic{y}" for y in topic]))
    page.locator(".updatemenu-header").click()
    page.locator(".updatemenu-dropdown-button", has_text="20 clusters").click()
    page.wait_for_function("document.querySelectorAll('.legendtext').length === 20")
    popup = hover(page, model.embed(X)[0])
    assert "topic0" in popup
    assert f"cluster {model.recut(20).labels_[0]}" in popup
    boxes = [x.bounding_box().values() for x in page.locator(".annotation-text").all()]
    boxes = [Bbox.from_bounds(*box) for box in boxes]
    assert len(boxes) >= 8
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_hundred_thousand_rows(show):
    X, y = groups([2500] * 40, 32, 0.8)
    model = default(40).fit(X)
    page = show(plot.explore(model, X, [f"of group {group}." for group in y]))
    assert drawn_rows(page) == 100_000
    row = model.exemplars(X, 1)[0, 0]
    assert f"of group {y[row]}." in hover(page, model.embed(X[[row]])[0])
