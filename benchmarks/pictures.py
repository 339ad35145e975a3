"""Draw the pictures of the docs. The two maps embed texts as the tutorial does."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.cluster.hierarchy import dendrogram
from sklearn.datasets import load_digits, make_blobs, make_circles, make_moons

from benchmarks.harness import command_line
from spectral_bridges import SpectralBridges, inertia_curve, keywords, plot

IMAGES = Path("docs/images")


def shapes() -> np.ndarray:
    moons = make_moons(1400, noise=0.06, random_state=0)[0] + np.array([2.5, 0.1])
    rings = make_circles((900, 400), noise=0.05, factor=0.45, random_state=0)[0]
    blobs, _ = make_blobs(
        400, centers=[[1.9, -0.75], [4.9, -0.75]], cluster_std=0.12, random_state=0
    )
    return np.concatenate([moons, rings, blobs])


@cache
def _tutorial() -> tuple[SpectralBridges, Any, list[str]]:
    from docs.examples.tutorial import docstrings, embed_texts

    embeddings = embed_texts(texts := docstrings())
    model = SpectralBridges(metric="cosine", noise=True, random_state=0).fit(embeddings)
    return model, embeddings, texts


def readme() -> None:
    (model, embeddings, texts), X = _tutorial(), shapes()
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(12, 5), layout="constrained", width_ratios=(3, 2)
    )
    plot.plot_map(model, embeddings, keywords(texts, model.labels_, n_words=2), ax=left)
    left.set_title(f"{len(texts):,} docstrings of Python's library, embedded by all-MiniLM-L6-v2")
    plot.plot_bridges(SpectralBridges(random_state=0).fit(X), X, ax=right)
    right.set(title="Shapes, with no parameters either", xticks=[], yticks=[])
    figure.savefig(IMAGES / "map.png", dpi=100)


def steps() -> None:
    """Two moons that nearly touch, hidden among 30 columns of noise."""
    rng, flat = np.random.default_rng(0), make_moons(700, noise=0.13, random_state=0)[0]
    X = flat @ np.linalg.qr(rng.normal(size=(30, 2)))[0].T + rng.normal(0, 0.04, (700, 30))
    model = SpectralBridges(2, random_state=0).fit(X)
    fitted, colors = model._model, plt.get_cmap("tab20")
    points, centers = (
        x @ fitted.cells.basis[:, :-3:-1]
        for x in (X - X.mean(axis=0), model.node_centers_ - X.mean(axis=0))
    )
    cells = np.linalg.norm(X[:, None] - model.node_centers_, axis=2).argmin(axis=1)
    # Single runs, in the consensus's colours; the one that strays most comes first.
    runs = [SpectralBridges(2, n_init=1, random_state=seed).fit_predict(X) for seed in range(4)]
    runs = [run if np.mean(run == model.labels_) > 0.5 else 1 - run for run in runs]
    strayest = min(runs, key=lambda labels: np.mean(labels == model.labels_))

    figure, axes = plt.subplots(2, 4, figsize=(12, 5.2), layout="constrained")
    panels = {
        "1. Sample (two of 30 columns)": (X[:, :2], "0.4"),
        "2. Project": (points, "0.4"),
        "3. Cells": (points, colors(cells % 20)),
        "4. Links": (centers, "0.2"),
        "5. Tree": None,
        "6. Cut, by one run": (points, colors(2 * strayest)),
        f"7. Consensus of {model.n_init_} runs": (centers, colors(2 * model.node_labels_)),
        "8, 9. Borders, votes (pale: unsure)": (
            points,
            np.c_[colors(2 * model.labels_)[:, :3], model.probabilities_**4],
        ),
    }
    for ax, (title, drawn) in zip(axes.flat, panels.items(), strict=True):
        if drawn is None:
            tree = model.linkage_matrix_
            dendrogram(tree, 40, "lastp", color_threshold=tree[-1, 2], no_labels=True, ax=ax)
        else:
            ax.scatter(*drawn[0].T, color=drawn[1], s=9, linewidths=0)
        ax.set(title=title, xticks=[], yticks=[])
    for ends in np.argwhere(np.triu(model.affinity_matrix_) > 0.08):
        axes[0, 3].plot(*centers[ends].T, color="C0", linewidth=0.5, zorder=0)
    figure.savefig(IMAGES / "steps.png", dpi=90)


def plots() -> None:
    model = SpectralBridges(random_state=0).fit(shapes())
    digits, counts = load_digits().data, [5, 10, 20, 40, 80, 160, 320]
    figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    plot.plot_bridges(SpectralBridges(10, random_state=0).fit(digits), digits, ax=axes[0, 0])
    plot.plot_spectrum(model, ax=axes[0, 1])
    plot.plot_tree(model, ax=axes[1, 0])
    plot.plot_elbow(counts, inertia_curve(digits, counts, random_state=0), ax=axes[1, 1])
    figure.savefig(IMAGES / "plots.png", dpi=80)


def _compare(name: str, X: np.ndarray, choices: list[dict[str, Any]]) -> None:
    """Draw the clusters of `X` under each choice of parameters."""
    figure, axes = plt.subplots(1, len(choices), figsize=(11, 2.9), layout="constrained")
    for ax, choice in zip(axes, choices, strict=True):
        model = SpectralBridges(random_state=0, **choice).fit(X)
        colors = plt.get_cmap("tab20")(2 * model.labels_ % 20 + model.labels_ // 10 % 2)
        colors[model.labels_ < 0] = (0, 0, 0, 1)
        ax.scatter(*X.T, color=colors, s=min(6, 20_000 / len(X)), linewidths=0)
        title = ", ".join(f"{key}={value!r}" for key, value in choice.items()) or "The default"
        ax.set(title=title, xlabel=f"K = {model.n_clusters_}", xticks=[], yticks=[])
        ax.set_aspect("equal", "datalim")
    figure.savefig(IMAGES / f"{name}.png", dpi=80)


def parameters() -> None:
    rng = np.random.default_rng(0)
    places = [[0, 0], [1.5, 0.2], [0.7, 1.4], [6, 0], [7.4, 0.5], [3.6, 3], [7, 3]]
    X = make_blobs(
        [900, 300, 300, 400, 400, 300, 30], centers=places, cluster_std=0.22, random_state=0
    )[0]
    _compare("n_clusters", X, [{}, {"n_clusters": (2, 5)}, {"n_clusters": 12}])
    _compare("sizes", X, [{}, {"min_cluster_size": 500}, {"max_cluster_size": 350}])
    X = np.concatenate([shapes(), rng.uniform([-1.6, -1.6], [5.6, 1.6], (200, 2))])
    _compare("noise", X, [{}, {"noise": True}])
    angles = rng.choice([0.3, 1.6, 2.8], 3000) + rng.normal(0, 0.07, 3000)
    lengths = rng.choice([1, 3], 3000) + rng.normal(0, 0.15, 3000)
    X = lengths[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    _compare("metric", X, [{}, {"metric": "cosine"}])
    _compare("max_samples", shapes(), [{"max_samples": size} for size in (200, 600, 3000)])


def explore() -> None:
    """It needs Playwright, and the path of a Chromium in the variable CHROMIUM."""
    from playwright.sync_api import sync_playwright

    model, embeddings, texts = _tutorial()
    figure = plot.explore(model, embeddings, texts, keywords(texts, model.labels_, n_words=2))
    with sync_playwright() as playwright:
        arguments = ["--enable-unsafe-swiftshader", "--use-angle=swiftshader"]
        browser = playwright.chromium.launch(executable_path=os.environ["CHROMIUM"], args=arguments)
        page = browser.new_page(viewport={"width": 1100, "height": 770})
        page.set_content(figure.to_html())
        page.wait_for_selector(".legendtext")
        page.screenshot(path=IMAGES / "explore.png")


def main() -> None:
    pictures = {draw.__name__: draw for draw in (readme, explore, steps, plots, parameters)}
    for name in command_line(__doc__, pictures, data=False).parse_args().only:
        pictures[name]()


if __name__ == "__main__":
    main()
