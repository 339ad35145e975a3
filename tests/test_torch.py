"""The caller's torch settings neither change the results nor are changed."""

from contextlib import contextmanager

import numpy as np
import pytest
from helpers import ari, quick, run_python

from spectral_bridges._backends import to_host

torch = pytest.importorskip("torch")


@pytest.fixture
def X(lib, blobs):
    if not lib.name.startswith("torch"):
        pytest.skip("torch only")
    return lib(blobs[0], "float32")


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
    "cpu bf16 products": lambda _: changed(torch.backends.mkldnn.matmul, "fp32_precision", "bf16"),
    "inherited tf32": lambda _: changed(torch.backends, "fp32_precision", "tf32"),
}


def settings(X):
    return (
        torch.is_autocast_enabled(X.device.type),
        torch.is_inference_mode_enabled(),
        torch.is_grad_enabled(),
        torch.get_default_device(),
        torch.get_default_dtype(),
        torch.get_num_threads(),
        torch.backends.mkldnn.matmul.fp32_precision,
        torch.backends.cuda.matmul.fp32_precision,
        torch.get_rng_state().tolist(),
    )


@pytest.mark.parametrize("mode", MODES)
def test_modes(X, mode, method):
    expected, outside = quick(4, method=method).fit(X), settings(X)
    with MODES[mode](X):
        inside = settings(X)
        model = quick(4, method=method).fit(X)
        results = [model.affinity_matrix_, model.predict_proba(X), model.score_samples(X)]
        assert settings(X) == inside
    assert settings(X) == outside
    wanted = [expected.affinity_matrix_, expected.predict_proba(X), expected.score_samples(X)]
    for result, reference in zip(results, wanted, strict=True):
        assert not result.is_inference()
        torch.testing.assert_close(result, reference, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("kind", ["cpu", "cuda"])
def test_reduced_products_are_off_during_the_work(kind):
    from spectral_bridges._backends._torch import _FULL_PRECISION

    flags = {"cpu": torch.backends.mkldnn, "cuda": torch.backends.cuda}[kind].matmul
    with changed(flags, "fp32_precision", "tf32"):
        with _FULL_PRECISION[kind].held():
            with _FULL_PRECISION[kind].held():
                pass
            assert flags.fp32_precision == "ieee"
        assert flags.fp32_precision == "tf32"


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
        model = quick(4).fit(tensor, sample_weight=weights)
        assert ari(blobs[1], model.labels_) == 1
        assert not model.node_centers_.requires_grad


def test_half_precision_is_float32_on_the_same_values(X):
    for dtype in (torch.float16, torch.bfloat16):
        narrow, wide = quick(7).fit(X.to(dtype)), quick(7).fit(X.to(dtype).float())
        np.testing.assert_array_equal(to_host(narrow.labels_), to_host(wide.labels_))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: torch.eye(4).to_sparse(), "to_dense"),
        (lambda: torch.eye(4, dtype=torch.complex64), "Complex"),
        (lambda: torch.eye(4, device="meta"), "meta"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quick(2).fit(make())


@pytest.mark.parametrize("kind", ["cuda", "mps"])
def test_on_a_simulated_device(kind):
    checks = "tests/simulated_checks.py"
    output = run_python(
        "-m", "pytest", "-q", "-p", "no:cacheprovider", checks, "-k", f"like_{kind}"
    )
    assert "passed" in output
    assert "skipped" not in output
