"""The plots draw the model's own numbers."""

import re

import numpy as np
import pytest
from helpers import default, groups

from spectral_bridges import inertia_curve
from spectral_bridges._backends import to_host

plt = pytest.importorskip("matplotlib.pyplot")
from spectral_bridges import plot  # noqa: E402


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def test_bridges(lib, moons, ax):
    model = default(2).fit(lib(moons[0]))
    assert plot.plot_bridges(model, lib(moons[0]), ax=ax) is ax
    points, bridges, nodes = ax.collections
    np.testing.assert_allclose(points.get_offsets(), moons[0], atol=1e-5)
    np.testing.assert_allclose(nodes.get_offsets(), to_host(model.node_centers_))
    centers, affinity = to_host(model.node_centers_).tolist(), to_host(model.affinity_matrix_)
    strengths = [
        affinity[tuple(map(centers.index, ends.tolist()))] for ends in bridges.get_segments()
    ]
    assert (np.diff(np.array(bridges.get_linewidths())[np.argsort(strengths)]) >= 0).all()


def test_the_principal_plane_keeps_distances_of_flat_data(moons, ax):
    X = moons[0] @ np.linalg.qr(np.random.default_rng(0).normal(size=(6, 2)))[0].T
    drawn = plot.plot_bridges(default(2).fit(X), X, ax=ax).collections[0].get_offsets()
    np.testing.assert_allclose(
        *(np.linalg.norm(x - x[0], axis=1) for x in (np.array(drawn), X)), atol=1e-9
    )


def test_spectrum_affinity_and_elbow(blobs, ax):
    model = default(4).fit(blobs[0])
    np.testing.assert_array_equal(
        plot.plot_spectrum(model, ax=ax).lines[0].get_ydata(), model.eigenvalues_[:4]
    )
    image, size = plot.plot_affinity(model).images[0].get_array(), np.sum(model.node_labels_ == 0)
    assert image[:size, :size].mean() > 3 * image[:size, size:].mean()
    curve = inertia_curve(blobs[0], [2, 4, 8], random_state=0)
    np.testing.assert_array_equal(
        plot.plot_elbow([2, 4, 8], curve).lines[0].get_xydata(), np.c_[[2, 4, 8], curve]
    )


@pytest.mark.parametrize(("count", "leaves"), [(5, 15), (500, 36)])
def test_tree(count, leaves, ax):
    X, _ = groups([6000 // count] * count, 64, 0.3)
    assert plot.plot_tree(default().fit(X), ax=ax) is ax
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert len(names) == leaves
    assert sum(int(re.search(r"\((.*)\)", name)[1].replace(",", "")) for name in names) == 6000
    shown = {name.split()[0] for name in names if name.startswith("#")}
    assert len(shown) + sum(int(name.split()[0]) for name in names if "clusters" in name) == count


@pytest.mark.parametrize("X", [np.zeros((5, 3)), np.arange(9.0)[:, None]])
def test_degenerate_models(X, ax):
    model = default(1).fit(X)
    assert len(plot.plot_bridges(model, X, ax=ax).collections[0].get_offsets()) == len(X)
    assert plot.plot_spectrum(model).lines
    assert plot.plot_affinity(model).images
    assert plot.plot_tree(model).collections


def test_the_map_colours_clusters_and_greys_noise(lib, ax):
    X = lib(groups([150] * 3 + [1] * 10, 64, 0.4)[0])
    model = default(noise=True).fit(X)
    assert plot.plot_map(model, X, names=["cats", "$5 or $6", "dogs"], ax=ax) is ax
    assert {text.get_text() for text in ax.texts} == {"cats", "$5 or $6", "dogs"}
    colors, counts = np.unique(ax.collections[0].get_facecolors(), axis=0, return_counts=True)
    assert sorted(counts) == [10, 150, 150, 150]
    assert np.ptp(colors[counts.argmin(), :3]) == 0
    drawn, places = np.array(ax.collections[0].get_offsets()), to_host(model.embed(X))
    np.testing.assert_allclose(np.sort(drawn, axis=0), np.sort(places, axis=0), atol=1e-4)


def test_a_map_of_many_rows_and_clusters_stays_legible():
    X = groups([300] * 100, 32, 0.5)[0]
    model = default().fit(X)
    ax = plot.plot_map(model, X)
    assert len(ax.collections[0].get_offsets()) == 20_000
    assert len(ax.texts) > 50
    with pytest.raises(ValueError, match="each of the 100 clusters"):
        plot.plot_map(model, X, names=["one"])
    plt.close("all")


def test_long_names_stay_inside_the_frame_and_on_their_clusters(ax):
    X, _ = groups([150] * 8, 20, 0.5)
    model = default(8).fit(X)
    plot.plot_map(model, X, [f"a rather long name {cluster}" for cluster in range(8)], ax=ax)
    ax.figure.canvas.draw()
    frame, pixels = ax.get_window_extent().padded(1), ax.transData.transform(model.embed(X))
    assert len(ax.texts) >= 6
    for text in ax.texts:
        box, own = text.get_window_extent(), pixels[model.labels_ == int(text.get_text()[-1])]
        assert frame.count_contains(box.corners()) == 4
        assert box.padded(box.height).count_contains(own) > 0
