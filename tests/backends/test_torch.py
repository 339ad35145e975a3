"""The caller's torch settings neither change the results nor are changed."""

from contextlib import contextmanager

import numpy as np
import pytest
from helpers import ari, default, run_python

from spectral_bridges._backends import to_host

torch = pytest.importorskip("torch")


@pytest.fixture
def X(lib, blobs):
    if not lib.name.startswith("torch"):
        pytest.skip("torch only")
    return lib(blobs[0], "float32")


@pytest.fixture
def ordered_sums():
    """CUDA adds in no fixed order unless it is told to, so two fits would differ by rounding."""
    torch.use_deterministic_algorithms(True, warn_only=True)
    yield
    torch.use_deterministic_algorithms(False)


@contextmanager
def changed(owner, name, value):
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextmanager
def default_dtype(dtype):
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


MODES = {
    "autocast": lambda X: torch.autocast(X.device.type, torch.bfloat16),
    "inference": lambda _: torch.inference_mode(),
    "default device": lambda _: torch.device("meta"),
    "default float64": lambda _: default_dtype(torch.float64),
    "default bfloat16": lambda _: default_dtype(torch.bfloat16),
}
NEWER_FLAGS = []
if hasattr(torch.backends, "fp32_precision"):  # Since torch 2.9.
    NEWER_FLAGS = [torch.backends.mkldnn.matmul, torch.backends.cuda.matmul]
    MODES["cpu bf16 products"] = lambda _: changed(NEWER_FLAGS[0], "fp32_precision", "bf16")
    MODES["inherited tf32"] = lambda _: changed(torch.backends, "fp32_precision", "tf32")


def settings(X):
    return (
        torch.is_autocast_enabled(X.device.type),
        torch.is_inference_mode_enabled(),
        torch.is_grad_enabled(),
        torch.get_default_device(),
        torch.get_default_dtype(),
        torch.get_num_threads(),
        [flags.fp32_precision for flags in NEWER_FLAGS],
        torch.get_rng_state().tolist(),
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.usefixtures("ordered_sums")
def test_modes(X, mode, method):
    expected, outside = default(4, method=method).fit(X), settings(X)
    with MODES[mode](X):
        inside = settings(X)
        model = default(4, method=method).fit(X)
        results = [model.affinity_matrix_, model.predict_proba(X), model.score_samples(X)]
        assert settings(X) == inside
    assert settings(X) == outside
    wanted = [expected.affinity_matrix_, expected.predict_proba(X), expected.score_samples(X)]
    for result, reference in zip(results, wanted, strict=True):
        assert not result.is_inference()
        torch.testing.assert_close(result, reference, atol=1e-4, rtol=1e-4)


PRECISION_CHECK = """
import torch
from spectral_bridges._backends._torch_precision import FULL_PRECISION

def read():
    found = []
    for getter in (
        torch.get_float32_matmul_precision,
        lambda: torch.backends.cuda.matmul.allow_tf32,
        lambda: torch.backends.cuda.matmul.fp32_precision,
        lambda: torch.backends.mkldnn.matmul.fp32_precision,
    ):
        try:
            found.append(getter())
        except (RuntimeError, AttributeError, AssertionError):
            found.append("raises")
    return found

steps = [
    lambda: torch.set_float32_matmul_precision("high"),
    lambda: torch.set_float32_matmul_precision("medium"),
    lambda: torch.set_float32_matmul_precision("highest"),
    lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", True),
    lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", False),
]
if hasattr(torch.backends, "fp32_precision"):
    steps.append(lambda: setattr(torch.backends.cuda.matmul, "fp32_precision", "tf32"))
for step in steps:
    step()
    before = read()
    with FULL_PRECISION.held():
        with FULL_PRECISION.held():
            pass
        during = read()
    assert during[:2] == ["highest", False], during
    assert set(during[2:]) <= {"ieee", "none", "raises"}, during
    assert read() == before, (before, read())
"""


def test_reduced_products_are_off_during_the_work_and_no_getter_raises():
    run_python("-c", PRECISION_CHECK)  # The flags are process-wide, and cannot all be reset.


INHERITANCE_CHECK = """
import torch
from spectral_bridges._backends._torch_precision import FULL_PRECISION

torch.backends.cudnn.fp32_precision = "tf32"
assert torch.backends.cuda.matmul.fp32_precision == "tf32"
with FULL_PRECISION.held():
    assert torch.backends.cuda.matmul.fp32_precision == "ieee"
torch.backends.cudnn.fp32_precision = "ieee"
assert torch.backends.cuda.matmul.fp32_precision == "ieee"
"""


@pytest.mark.skipif(not NEWER_FLAGS, reason="this torch has no inherited flags")
def test_tf32_that_was_inherited_is_not_left_pinned():
    run_python("-c", INHERITANCE_CHECK)


def test_autograd_and_inference_tensors(X, blobs):
    with torch.inference_mode():
        frozen = X.clone()
    for tensor in (
        X.clone().requires_grad_() * 1,
        frozen,
        X.T.contiguous().T,
        X.bfloat16()[:, ::1],
    ):
        weights = torch.ones(1500, device=X.device, requires_grad=True)
        model = default(4).fit(tensor, sample_weight=weights)
        assert ari(blobs[1], model.labels_) == 1
        assert not model.node_centers_.requires_grad


@pytest.mark.parametrize("kind", ["bfloat16", "gradients"])
def test_a_list_of_tensors(X, kind):
    X = X.bfloat16() if kind == "bfloat16" else X.clone().requires_grad_()
    model = default(4).fit(list(X))
    for labels in (model.labels_, model.predict(list(X))):
        assert (type(labels), labels.device) == (torch.Tensor, X.device)
        assert torch.equal(labels, default(4).fit_predict(X))
    with pytest.raises(ValueError, match="Row 2 of X has 3 values"):
        model.predict([X[0], X[1], X[2, :3], X[3]])


@pytest.mark.usefixtures("ordered_sums")
def test_half_precision_is_float32_on_the_same_values(X):
    for dtype in (torch.float16, torch.bfloat16):
        narrow, wide = default(7).fit(X.to(dtype)), default(7).fit(X.to(dtype).float())
        np.testing.assert_array_equal(to_host(narrow.labels_), to_host(wide.labels_))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: torch.eye(4).to_sparse(), "to_dense"),
        (lambda: torch.eye(4, dtype=torch.complex64), "Complex"),
        (lambda: torch.eye(4, device="meta"), "meta"),
        (lambda: torch.utils.data.DataLoader(torch.eye(4), 2), "DataLoader.*partial_fit"),
        (lambda: list(torch.eye(5).split(2)), "3 batches.*torch.cat"),
        (lambda: torch.ones(4, 3, 2), r"X.mean\(1\)"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        default(2).fit(make())


def test_manhattan_distances_on_mps_fit_in_memory(monkeypatch):
    """Its `cdist` holds rows × landmarks × features at once, and fails with these words."""
    from spectral_bridges._backends._torch import TorchBackend

    def refuse(*_, **__):
        raise RuntimeError("Invalid buffer size: 14.65 GiB")

    x = torch.arange(12.0).reshape(4, 3)
    expected, backend = torch.cdist(x, x, p=1), TorchBackend.on(torch.device("mps"))
    monkeypatch.setattr(torch, "cdist", refuse)
    torch.testing.assert_close(backend.manhattan_distances(x, x), expected)
    assert backend.is_out_of_memory(RuntimeError("Invalid buffer size: 14.65 GiB"))


@pytest.mark.parametrize("kind", ["cuda", "mps"])
@pytest.mark.parametrize("name", ["simulated_checks", "fault_checks"])
def test_on_a_simulated_device(kind, name):
    if not NEWER_FLAGS:
        pytest.skip("this torch is too old to simulate a device")
    checks = f"tests/backends/{name}.py"
    output = run_python(
        "-m", "pytest", "-q", "-p", "no:cacheprovider", checks, "-k", f"like_{kind}"
    )
    assert "passed" in output
    assert "skipped" not in output
