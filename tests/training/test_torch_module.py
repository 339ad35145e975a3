"""`to_torch` gives `predict` as a module."""

import copy
import io
from functools import cache

import numpy as np
import pytest
import scipy.sparse
from helpers import ROOT, default, groups
from sklearn.datasets import load_digits, make_moons

from spectral_bridges import SpectralBridges

torch = pytest.importorskip("torch")

DIGITS = load_digits()
CLOUD = groups([3000] * 4 + [1] * 40, 24, 1.3)[0]
SMALL_GROUPS = groups([6] * 9000, 32, 0.5)[0]
MOONS = make_moons(1500, noise=0.08, random_state=0)[0]
KNOWN = np.where(np.arange(len(CLOUD)) < 30, np.arange(len(CLOUD)) % 5, -1)
CASES = {
    "lists": (CLOUD, lambda X: default(12, metric="cosine", noise=True).fit(X)),
    "second search": (SMALL_GROUPS, lambda X: default().fit(X)),
    "guided": (CLOUD, lambda X: default(4, noise=True).fit(X).guide(X, KNOWN).split(0, 2)),
    "shape": (MOONS * 1e9 + 1e12, lambda X: default(5, noise=True).fit(X).merge([0, 1])),
    "paper": (DIGITS.data, lambda X: default(10, method="paper", noise=True).fit(X)),
    "rbf": (MOONS, lambda X: default(2, kernel="rbf").fit(X)),
    "laplacian": (MOONS, lambda X: default(2, kernel="laplacian", method="paper").fit(X)),
    "one row": (MOONS[:1], lambda X: default().fit(X)),
}


@cache
def fitted(case):
    """Return a model, and rows near those of its fit."""
    X, fit = CASES[case]
    rng = np.random.default_rng(0)
    rows = X[rng.integers(len(X), size=3000)]
    rows = rows + 0.3 * X.std(axis=0) * rng.normal(size=rows.shape).astype(X.dtype)
    return fit(X), torch.from_numpy(rows)


def agrees(module, model, rows):
    labels = module(rows)
    assert labels.dtype == torch.int64
    return (labels == model.predict(rows)).float().mean() >= 0.999


def test_the_cases_cover_every_kind_of_search():
    indexes = {case: fitted(case)[0]._model.cells.index for case in CASES}
    assert indexes["lists"].lists
    assert indexes["second search"].retry
    assert indexes["guided"].n_unlisted
    assert (fitted("lists")[0].predict(fitted("lists")[1]) < 0).any()


@pytest.mark.parametrize("case", CASES)
def test_it_labels_as_predict_also_compiled_and_exported(case):
    model, rows = fitted(case)
    module = model.to_torch()
    assert not list(module.parameters())
    assert agrees(module, model, rows)
    torch.compiler.reset()
    assert agrees(torch.compile(module, fullgraph=True, backend="aot_eager"), model, rows)
    batch = ({0: torch.export.Dim("batch")},)
    exported = torch.export.export(module, (rows[:7],), dynamic_shapes=batch).module()
    assert agrees(exported, model, rows)
    assert agrees(exported, model, rows[:1])


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_the_module_can_be_traced_but_predict_refuses():
    model, rows = fitted("lists")
    assert agrees(torch.jit.trace(model.to_torch(), rows[:50]), model, rows)

    class Wrapper(torch.nn.Module):
        def forward(self, x):
            return model.predict(x)

    for trace in (torch.jit.trace, torch.export.export):
        with pytest.raises(RuntimeError, match="to_torch"):
            trace(Wrapper(), (rows,))


@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "float64"])
def test_precision_is_kept(dtype):
    model, rows = fitted("lists")
    dtype = getattr(torch, dtype)
    parent = torch.nn.Sequential(model.to_torch()).to(dtype).half()
    with torch.autocast("cpu", torch.bfloat16):
        assert agrees(parent, model, rows.to(dtype).requires_grad_())
    assert {x.device.type for x in parent.to("meta", torch.float16).buffers()} == {"meta"}


@pytest.mark.parametrize("case", CASES)
def test_a_state_loads_into_the_module_of_another_fit(case):
    (model, rows), file = fitted(case), io.BytesIO()
    torch.save(torch.nn.Sequential(model.to_torch()).state_dict(), file)
    other = torch.nn.Sequential(fitted("guided")[0].to_torch())
    other.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    assert agrees(copy.deepcopy(other), model, rows)


def test_a_released_state_still_loads():
    module = fitted("one row")[0].to_torch()
    saved = torch.load(ROOT / "tests/saved_models/module-1.pt")
    for state in saved["states"]:
        module.load_state_dict(state)
        assert module(saved["rows"]).tolist() == saved["labels"]


def test_old_files_and_wide_sparse_fits_convert():
    for path in sorted((ROOT / "tests/saved_models").glob("v*/*.npz")):
        if "header" in np.load(path):
            model = SpectralBridges.load(path)
            rows = np.random.default_rng(0).normal(size=(200, model.n_features_in_))
            assert agrees(model.to_torch(), model, torch.from_numpy(rows)), path
    X = scipy.sparse.random(300, 5000, 0.02, "csr", np.float32, random_state=0)
    model = default(3).fit(X)
    assert (model.to_torch()(torch.from_numpy(X.toarray())).numpy() == model.labels_).all()


def test_shapes_and_bad_rows():
    model, rows = fitted("lists")
    module, rows = model.to_torch(), rows[:12].clone()
    expected = model.predict(rows)
    rows[0, 0], rows[1, 1], expected[:2] = torch.nan, torch.inf, -1
    assert torch.equal(module(rows.reshape(3, 4, -1)), expected.reshape(3, 4))
    assert module(rows[:0]).shape == (0,)
    with pytest.raises(ValueError, match="fitted on 24 features"):
        module(rows[:, 1:])
    with pytest.raises(ValueError, match="callable kernel"):
        default(2, kernel=lambda a, b: a @ b.T).fit(MOONS).to_torch()


def test_the_module_shares_no_memory_with_the_model():
    model = default(2).fit(torch.from_numpy(MOONS))
    for buffer in model.to_torch().buffers():
        buffer.zero_()
    assert torch.equal(model.predict(torch.from_numpy(MOONS)), model.labels_)


def test_a_torch_generator_seeds_the_fit(tmp_path):
    def fit(seed):
        return default(30, random_state=torch.Generator().manual_seed(seed)).fit(DIGITS.data)

    before = torch.get_rng_state()
    assert (fit(1).labels_ == fit(1).labels_).all()
    assert (fit(1).labels_ != fit(2).labels_).any()
    assert torch.equal(before, torch.get_rng_state())
    fit(5).save(tmp_path / "model.npz")
    assert SpectralBridges.load(tmp_path / "model.npz").random_state == 5


def test_tokens_get_three_remedies():
    with pytest.raises(ValueError, match=r"pool.*reshape.*segment each image on its own, loop"):
        default().fit(torch.zeros(4, 9, 3))
