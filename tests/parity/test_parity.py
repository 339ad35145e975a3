"""The parity check passes on what is right, and fails on what is wrong."""

import json
import sys

import numpy as np
import pytest
from helpers import default, run_python

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host
from spectral_bridges._backends._numpy import NumpyBackend
from spectral_bridges.parity import _check, check_parity
from spectral_bridges.parity.__main__ import main


def test_every_backend_agrees(lib):
    report = check_parity(backends=[lib.name], dtypes=lib.target.dtypes[:2])
    assert {result.backend for result in report.results} == {lib.name}
    assert report.passed, str(report)
    embedded = {result.stage for result in report.results if result.data == "cosine embeddings"}
    assert embedded >= {"batched matmul", "sparse graph", "tree", "automatic K", "score_samples"}
    assert embedded >= {"consensus", "stability", "noise", "layout", "embed"}


@pytest.mark.parametrize("d", [2, 5, 140])
def test_float64_labels_are_identical_even_without_structure(lib, method, d):
    X = np.random.default_rng(d).normal(size=(500, d))
    model = SpectralBridges(6, method=method, n_init=1 if method == "paper" else 2, random_state=d)
    np.testing.assert_array_equal(
        to_host(model.fit_predict(lib(X, "float64"))), model.fit_predict(X)
    )


def _break(monkeypatch, name, spoil):
    """Spoil a kernel, except while the reference is computed."""
    right, timed, spoiled = getattr(NumpyBackend, name), _check._timed, []

    def wrong(self, *arguments):
        result = right(self, *arguments)
        return spoil(result) if spoiled else result

    def watched(stage, target, *rest):
        spoiled[:] = [True] * (target.name != "numpy")
        try:
            return timed(stage, target, *rest)
        finally:
            spoiled.clear()

    monkeypatch.setattr(NumpyBackend, name, wrong)
    monkeypatch.setattr(_check, "_timed", watched)


@pytest.mark.parametrize(
    ("kernel", "spoil", "stage"),
    [
        ("bridge_sums", lambda powers: powers * 1.2, "affinity"),
        ("bridge_sums", lambda powers: powers * np.nan, "affinity"),
        ("segment_sum", lambda sums: sums + 0.5, "lloyd step"),
        ("nearest", lambda found: (found[0], np.roll(found[1], 1, axis=0)), "propagate"),
        ("batched_matmul", lambda products: products * 1.001, "batched matmul"),
        ("top_k_of", lambda found: (found[0] - 0.1, found[1]), "routed search"),
        ("distances_to", lambda products: products + 0.3, "sparse graph"),
        ("row_products", lambda products: products + 0.3, "cells"),
        ("order", lambda order: np.roll(order, 1), "cells"),
        (
            "segment_sum",
            lambda sums: sums * np.linspace(0.2, 5, len(sums))[:, None].astype("f"),
            "tree",
        ),
        ("nearest", lambda found: (found[0], np.roll(found[1], 1, axis=0)), "predict_proba"),
        ("nearest", lambda found: (found[0], np.roll(found[1], 1, axis=0)), "automatic K"),
        ("squared_norms", lambda norms: norms * 1.5, "score_samples"),
        (
            "totals",
            lambda sums: sums * np.linspace(0.5, 2, len(sums), dtype=sums.dtype),
            "stability",
        ),
        ("segment_max", lambda largest: np.roll(largest, 1), "stability"),
        ("unique_inverse", lambda found: (found[0], np.roll(found[1], 1)), "sparse graph"),
        ("sparse", lambda times: lambda dense: times(dense)[::-1], "consensus"),
        ("sparse", lambda times: lambda dense: times(dense)[::-1], "propagation"),
        ("components", lambda roots: np.arange(len(roots)), "tree"),
        ("inverse_order", lambda places: np.roll(places, 1), "routed search"),
        ("repeatable_products", lambda products: products[::-1], "cells"),
        ("squared_norms", lambda norms: norms * 1.5, "noise"),
        ("partial_eigh", lambda found: (found[0], np.roll(found[1], 1, axis=1)), "layout"),
        ("eigenvalues", lambda values: values * 0.99, "eigenvalues"),
        ("nearest", lambda found: 1 / 0, "fit adaptive"),
    ],
)
def test_a_wrong_kernel_is_caught(monkeypatch, blobs, kernel, spoil, stage):
    _break(monkeypatch, kernel, spoil)
    report = check_parity(blobs[0][:400], n_clusters=4, backends="numpy", dtypes="float32")
    assert stage in {result.stage for result in report.results if not result.passed}
    assert not report.passed
    assert "MISMATCH" in str(report)


def test_native_torch_kernels_are_really_compared(monkeypatch, blobs):
    pytest.importorskip("torch")
    from spectral_bridges._backends._torch import TorchBackend

    right = TorchBackend.eigh
    monkeypatch.setattr(TorchBackend, "eigh", lambda self, matrix: right(self, matrix**2))
    names = ["torch:cpu", "torch:cpu-native"]
    report = check_parity(blobs[0][:400], n_clusters=4, backends=names, dtypes="float64")
    failed = {(result.backend, result.stage) for result in report.results if not result.passed}
    assert ("torch:cpu-native", "eigenvectors") in failed
    assert {backend for backend, _ in failed} == {"torch:cpu-native"}


def test_the_command(tmp_path, blobs, monkeypatch, capsys):
    np.save(tmp_path / "X.npy", blobs[0][:400])
    arguments = [str(tmp_path / "X.npy"), "--backend", "numpy", "--dtype", "float32"]
    table = run_python("-m", "spectral_bridges.parity", *arguments)
    assert "tolerance" in table
    assert "23 checks agree, 0 do not" in table
    _break(monkeypatch, "bridge_sums", lambda powers: powers * 2)
    assert main(arguments) == 1
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["--backend", "cupy:cuda"]) == 2
    assert "SKIPPED: cupy is not installed" in capsys.readouterr().out


def test_the_json_report(tmp_path, blobs, capsys):
    np.save(tmp_path / "X.npy", blobs[0][:400])
    arguments = [str(tmp_path / "X.npy"), "--backend", "numpy", "--dtype", "float32", "--json"]
    assert main(arguments) == 0
    printed = json.loads(capsys.readouterr().out)
    assert main([*arguments, str(tmp_path / "report.json")]) == 0
    for report in (printed, json.loads((tmp_path / "report.json").read_text())):
        assert report["passed"]
        assert report["versions"]["numpy"] == np.__version__
        assert report["devices"]["numpy:cpu"]
        assert all(
            r["difference"] <= r["tolerance"] and r["seconds"] > 0 for r in report["results"]
        )


@pytest.mark.parametrize(
    "arguments",
    [
        ["--json", "rows.npy"],
        ["missing.npy"],
        [__file__],
        ["--backend", "mlx"],
        ["--backend", "numpy:gpu"],
    ],
)
def test_the_command_refuses(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "; pass " in capsys.readouterr().err


def test_float32_finds_the_float64_clusters(lib, moons, method):
    expected = default(2, method=method).fit_predict(moons[0][:-1])
    labels = default(2, method=method).fit_predict(lib(moons[0][:-1], "float32"))
    np.testing.assert_array_equal(to_host(labels), expected)
