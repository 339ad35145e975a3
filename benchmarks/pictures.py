"""Draw the pictures of the docs. That of the README embeds texts as the tutorial does."""

from pathlib import Path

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


def readme() -> None:
    from docs.examples.tutorial import docstrings, embed_texts

    texts, X = docstrings(), shapes()
    embeddings = embed_texts(texts)
    model = SpectralBridges(metric="cosine", noise=True, random_state=0).fit(embeddings)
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


def main() -> None:
    pictures = {draw.__name__: draw for draw in (readme, steps, plots)}
    for name in command_line(__doc__, pictures, data=False).parse_args().only:
        pictures[name]()


if __name__ == "__main__":
    main()
