"""`python -m benchmarks.hardware`, rehearsed on the CPU."""

import json
import os
import time

import numpy as np
import pytest
from helpers import ROOT, run_python
from sklearn.metrics import adjusted_rand_score

torch = pytest.importorskip("torch")

COMMAND = ("-m", "benchmarks.hardware")
BROKEN_JOBS = """
import os, time
from benchmarks.hardware.jobs import record

def hang(options):
    record("Fits", seconds=1)
    time.sleep(600)

def crash(options):
    record("Fits", seconds=1)
    print("last words", flush=True)
    os._exit(7)
"""


@pytest.fixture(autouse=True)
def _benchmarks_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)


def test_a_rehearsal_with_torch_runs_every_part(tmp_path):
    from benchmarks.data import groups

    data, report = groups(np.full(3, 100), 16), tmp_path / "report.json"
    (tmp_path / "embeddings").mkdir()
    np.savez(tmp_path / "embeddings" / "groups.npz", X=data.X, y=data.y)
    output = run_python(
        *COMMAND, tmp_path, "--device=cpu", "--quick", "--json", report, timeout=500
    )
    results = json.loads(report.read_text())["results"]
    passed = " | ".join(row["check"] for row in results if row.get("outcome") == "passed")
    for name in ("parity,", "parity on", "tests,", "side stream", "gloo rank", "lack of memory"):
        assert name in passed
    fits = [row for row in results if row["table"] == "Fits"]
    assert len({(row["method"], row["dtype"]) for row in fits}) == 4
    assert all(row["ARI"] > 0.5 and row["warm s"] > 0 for row in fits)
    real = [row["ARI"] for row in results if row["table"] == "Real embeddings"]
    assert real == pytest.approx([1, 1], abs=0.02)
    assert "k-means, K = 1000" in output
    assert "0 FAILED" in output


def test_a_device_that_torch_lacks_is_a_failure():
    output = run_python(*COMMAND, "--device", "cuda:99", status=1)
    assert "torch finds the device | FAILED" in output


@pytest.mark.parametrize(("name", "cause"), [("hang", "was stopped"), ("crash", "7\nlast words")])
def test_a_broken_job_keeps_its_results_with_or_without_torch(tmp_path, name, cause):
    from benchmarks.hardware.jobs import Job, Options, run_job

    (tmp_path / "broken.py").write_text(BROKEN_JOBS)
    job = Job(f"broken:{name}", (), {"PYTHONPATH": os.fspath(tmp_path)})
    kept, failure = run_job(job, Options("cpu", True, None), time.monotonic() + 4)
    assert kept == {"table": "Fits", "seconds": 1}
    assert failure["outcome"] == "FAILED"
    assert cause in failure["detail"]


def test_the_peer_and_the_score_in_torch_are_right():
    from sklearn.cluster import KMeans

    from benchmarks.hardware.k_means import SUMMERS, k_means
    from benchmarks.hardware.timings import ari, generated

    X, y = generated("cpu", (600, 12), "float32")
    expected = KMeans(7, init=X[:7].numpy(), max_iter=4, tol=0).fit_predict(X.numpy())
    for add in SUMMERS:
        labels = k_means(X, 7, 5, add)
        np.testing.assert_array_equal(labels, expected)
    assert ari(y, labels) == pytest.approx(adjusted_rand_score(y, expected))
