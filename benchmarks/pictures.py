"""Draw the pictures of the README and the API page, from generated data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs, make_circles, make_moons

from spectral_bridges import SpectralBridges, inertia_curve, plot

IMAGES = Path("docs/images")


def shapes() -> np.ndarray:
    moons = make_moons(1400, noise=0.06, random_state=0)[0] + np.array([2.5, 0.1])
    rings = make_circles((900, 400), noise=0.05, factor=0.45, random_state=0)[0]
    blobs = make_blobs(400, centers=[[1.9, -0.75], [4.9, -0.75]], cluster_std=0.12, random_state=0)[
        0
    ]
    return np.concatenate([moons, rings, blobs])


def main() -> None:
    X = shapes()
    model = SpectralBridges(random_state=0).fit(X)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.1), layout="constrained")
    k_means = KMeans(model.n_clusters_, random_state=0).fit_predict(X)
    left.scatter(*X.T, c=plt.get_cmap("tab10")(k_means), s=6, linewidths=0)
    left.set_aspect("equal", adjustable="datalim")
    left.set_title(f"k-means, told K = {model.n_clusters_}")
    plot.plot_bridges(model, X, ax=right).set_title("Spectral Bridges, with no parameters")
    for ax in (left, right):
        ax.set_axis_off()
    figure.savefig(IMAGES / "bridges.png", dpi=110)

    digits, counts = load_digits().data, [5, 10, 20, 40, 80, 160, 320]
    figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    plot.plot_bridges(SpectralBridges(10, random_state=0).fit(digits), digits, ax=axes[0, 0])
    plot.plot_spectrum(model, ax=axes[0, 1])
    plot.plot_tree(model, ax=axes[1, 0])
    plot.plot_elbow(counts, inertia_curve(digits, counts, random_state=0), ax=axes[1, 1])
    figure.savefig(IMAGES / "plots.png", dpi=80)


if __name__ == "__main__":
    main()
