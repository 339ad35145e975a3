"""Density peaks, by which the paper's graph counts clusters that leave no gap in its spectrum."""

import numpy as np
import pytest
from sklearn.datasets import make_blobs

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import in_float64, move_all, select_backend
from spectral_bridges._fitted.assignment import CellStatistics
from spectral_bridges._paper.peaks import count_peaks


def peaks_on_a_line(lib, counts):
    """Cells of one width in a row, so that the density is their count."""
    counts, places = np.asarray(counts, float), np.arange(len(counts))
    weights = 0.5 ** np.abs(places[:, None] - places)
    backend = in_float64(select_backend(lib(counts)))
    line = (weights, CellStatistics(counts, counts, counts / 12), np.ones(len(counts)))
    return count_peaks(backend, *move_all(line, backend), dimension=1.0)


@pytest.mark.parametrize(
    ("heights", "expected"),
    [
        ([500] * 9, 1),
        ([100, 200, 400, 800], 1),
        ([800, 100, 400, 100, 900], 3),
        ([800, 100, 800], 2),
        ([800, 700, 800], 1),  # Too shallow.
        ([8, 2, 8], 1),  # As deep as 800 to 200, but from too few rows.
        ([800, 200, 800], 2),
        ([800, 0, 800], 2),
        ([900] + [400] * 40 + [500], 1),  # The higher peak is hundreds of cells away.
    ],
)
def test_peaks_of_a_known_profile(lib, heights, expected):
    assert peaks_on_a_line(lib, np.repeat(heights, 8)) == expected


def peaks_of(X, weights=None):
    model = SpectralBridges(1, M=1e4, random_state=0).fit(X, sample_weight=weights)
    return model._model.structure.peaks


@pytest.mark.parametrize("n", [3000, 300_000])
@pytest.mark.parametrize("shape", ["normal", "uniform"])
@pytest.mark.parametrize("weighted", [False, True])
def test_one_cloud_has_one_peak(shape, n, weighted):
    rng = np.random.default_rng(0)
    weights = rng.exponential(size=n) if weighted else None
    assert peaks_of(getattr(rng, shape)(size=(n, 2)), weights) == 1


def test_overlapping_gaussians_have_a_peak_each():
    centers = 4.0 * np.indices((4, 4)).reshape(2, -1).T
    assert peaks_of(make_blobs(20_000, centers=centers, random_state=0)[0]) == 16
