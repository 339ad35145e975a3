"""The examples run, and print what they promise."""

import doctest
import importlib.util
import inspect
import re
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ari, default, run_python, snippets


def example(name):
    return run_python(f"docs/examples/{name}.py")


def test_digits():
    k_means, *ours = map(float, re.findall(r"(\d\.\d\d)  \(", example("digits")))
    assert len(ours) == 3
    assert min(ours) > k_means


def test_the_demo_writes_a_plot(tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    run_python("docs/examples/digits.py", tmp_path / "demo.png")
    assert len(np.unique(pyplot.imread(tmp_path / "demo.png").reshape(-1, 4), axis=0)) > 100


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


def test_pseudo_labels():
    pytest.importorskip("torch")
    _, k_means, ours, resumed = example("pseudo_labels").splitlines()
    first, final, kept, _ = (float(x.rstrip("%")) for x in ours.split()[2:])
    assert final > max(first - 0.02, float(k_means.split()[2]))
    assert kept > 93
    assert resumed.endswith("True")


def test_save_and_predict():
    pytest.importorskip("torch")
    expected = ["fitted: [0, 1]", "loaded: [0, 1]", "torch imported: False"]
    assert example("save_and_predict").splitlines() == expected


@pytest.mark.parametrize("second", ["torch", "paper"])
def test_the_readme_examples(second):
    first, on_torch, by_paper = snippets("README.md")
    if second == "torch":
        pytest.importorskip("torch")
    namespace = {}
    for code in (first, on_torch if second == "torch" else by_paper):
        exec(code, namespace)
        assert ari(namespace["topics"], namespace.pop("labels")) == 1


def test_the_recipes():
    """Each starts from the page's first snippet alone, so it must have its own imports."""
    setup, *recipes = snippets("docs/recipes.md")

    def run(recipe):
        exec(setup + recipe, names := {})
        return SimpleNamespace(**names)

    unique, leaking, diverse, balanced, split, mislabelled = map(run, recipes)
    assert unique.kept.tolist() == list(range(3000))
    assert unique.counts.sum() == len(unique.X) == 3600
    assert ari(unique.topics, unique.labels) == 1
    assert np.flatnonzero(leaking.is_leaked).tolist() == list(range(500, 1100))
    assert len(set(diverse.subset)) == 100
    assert set(diverse.topics[diverse.subset]) == set(range(12))
    assert np.bincount(balanced.topics[balanced.subset]).tolist() == [20] * 12
    assert sorted([*split.train, *split.test]) == list(range(3600))
    assert not set(split.topics[split.train]) & set(split.topics[split.test])
    assert sorted(mislabelled.suspects[:30]) == list(range(30))


def test_the_snippets_of_the_training_page():
    torch = pytest.importorskip("torch")
    exec("".join(snippets("docs/training.md")), names := {})
    assert ari(names["topics"], names["labels"]) == 1
    assert torch.equal(names["classifier"](names["inputs"]), names["labels"])
    assert np.array_equal(names["resumed"].labels_, names["labels"])


NEEDS = {"": "numpy", ".parity": "numpy", ".plot": "plotly", ".distributed": "torch"}


@pytest.mark.parametrize("module", NEEDS)
def test_every_public_call_has_an_example_that_runs(module, tmp_path, monkeypatch):
    pytest.importorskip(NEEDS[module])
    monkeypatch.chdir(tmp_path)
    package = importlib.import_module(f"spectral_bridges{module}")
    public = {name: getattr(package, name) for name in package.__all__}
    calls = {name: value for name, value in public.items() if inspect.isfunction(value)}
    if estimator := public.get("SpectralBridges"):
        # scikit-learn adds the `set_..._request` methods.
        names = [name for name in vars(estimator) if not name.startswith(("_", "set_"))]
        calls |= {n: f for n in names if callable(f := getattr(estimator, n))}
        calls["SpectralBridges"] = estimator
    assert calls
    for name, call in calls.items():
        text = inspect.getdoc(call)
        sections = ["Attributes" if inspect.isclass(call) else "Returns", "Examples"]
        sections += ["Parameters"] * (list(inspect.signature(call).parameters) != ["self"])
        assert [s for s in sections if f"{s}\n---" not in text] == [], name
        if "import torch" in text and not importlib.util.find_spec("torch"):
            continue
        test = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
        failed, attempted = doctest.DocTestRunner().run(test)
        assert (failed, attempted > 0) == (0, True), name


def test_bertopics_contract(blobs):
    """It passes `y=`, puts `labels_` in a pandas column, and reads -1 as an outlier."""
    X = blobs[0][:, :5].astype(np.float32)
    model = default(4).fit(X, y=np.zeros(len(X)))
    assert model.labels_.dtype == np.int64
    assert set(model.labels_) == set(model.predict(X)) == {0, 1, 2, 3}
    assert model.partial_fit(X[:30]).labels_.shape == (30,)
