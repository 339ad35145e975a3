"""The examples run, and print what they promise."""

import re

import numpy as np
import pytest
from helpers import ROOT, ari, default, run_python


def example(name):
    return run_python(f"docs/examples/{name}.py")


def test_digits():
    k_means, given, automatic = map(float, re.findall(r"(\d\.\d\d)  \(", example("digits")))
    assert min(given, automatic) > k_means


def test_the_demo_also_runs_on_torch():
    pytest.importorskip("torch")
    assert "a Tensor with 100% the same labels" in example("digits")


def test_choosing_k():
    output = example("choosing_k")
    assert "chosen: 6" in output
    assert "as pairs: [1000, 1000, 1000]" in output


def test_torch_embeddings():
    pytest.importorskip("torch")
    output = example("torch_embeddings")
    assert "torch.bfloat16 in, torch.int64 out" in output
    assert float(output.split()[-1]) > 0.7


def test_save_and_predict():
    pytest.importorskip("torch")
    expected = ["fitted: [0, 1]", "loaded: [0, 1]", "torch imported: False"]
    assert example("save_and_predict").splitlines() == expected


def test_the_readme_example_in_torch():
    pytest.importorskip("torch")
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    namespace = {}
    exec(code, namespace)
    assert ari(namespace["topics"], namespace["labels"]) == 1


def test_bertopics_contract(blobs):
    """It passes `y=`, puts `labels_` in a pandas column, and reads -1 as an outlier."""
    X = blobs[0][:, :5].astype(np.float32)
    model = default(4).fit(X, y=np.zeros(len(X)))
    assert model.labels_.dtype == np.int64
    assert set(model.labels_) == set(model.predict(X)) == {0, 1, 2, 3}
    assert model.partial_fit(X[:30]).labels_.shape == (30,)
