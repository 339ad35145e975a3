"""Fits on a simulated device with one operation broken. `test_torch.py` runs these apart.

Every fault of every operation is probed. A whole fit with each stand-in takes minutes in all, so
only the native kernels get that, unless `ALL_FAULTS` is set, as `./run test -s faults` does.
"""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import ari, default, groups
from simulated_device import DEVICE, state
from simulated_faults import FAULTS, ONLY_FOR

from spectral_bridges._algorithms.edges import Edges
from spectral_bridges._algorithms.linkage import Linkage
from spectral_bridges._backends import _trust, select_backend, untried_backend
from spectral_bridges._backends._torch import _FLOAT64_SUPPORT
from spectral_bridges.parity._check import run_targets
from spectral_bridges.parity._targets import torch_target

ROWS = groups([90, 70, 50, 40], 12, 0.7)[0]
FITS = [{"n_init": 2}, {"method": "paper", "n_clusters": 4, "n_nodes": 16}]
NATIVE_KERNELS = {"index_add_", "scatter_reduce", "_unique2", "topk", "sort", "bmm"}
# These move no values, so they can only be absent.
VIEWS = {"alias", "detach", "expand", "permute", "select", "slice", "transpose", "unbind"}
VIEWS |= {"unsqueeze", "squeeze", "view", "_unsafe_view", "empty", "empty_strided"}
VIEWS |= {"_local_scalar_dense", "_linalg_check_errors", "squeeze_", "empty_like"}

# The only faults that a probe may miss, since they change no result.
CONSTANTS = {"new_zeros", "ones_like", "zeros_like"}
MAY_GO_UNNOTICED = {
    # Flags and positions fit the narrower type. MPS gets only small keys in `unique`.
    "narrowed": CONSTANTS
    | {"all", "any", "bitwise_not", "bitwise_or"}
    | {"arange", "nonzero", "remainder", "scatter_", "_unique2"},
    # These results are one value, or that value repeated.
    "out_of_order": CONSTANTS | {"full", "scalar_tensor", "std"},
}


@pytest.fixture(autouse=True, params=["like_cuda", "like_mps"])
def kind(request, monkeypatch):
    _FLOAT64_SUPPORT.clear()
    monkeypatch.setattr(_trust, "_known_faults", {})
    state.reset(like_mps=request.param == "like_mps")


@pytest.fixture
def X():
    return torch.from_numpy(ROWS).to(DEVICE)


def with_fault(name, fault):
    _trust._known_faults.clear()
    state.reset(broken=(name, fault))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fit_is_right_or_names_the_broken_operation(X, fault):
    expected = [default(**options).fit(ROWS) for options in FITS]
    select_backend(X), state.reset()
    for options in FITS:
        default(**options).fit(X)
    names = state.names & ONLY_FOR.get(fault, state.names)
    outcomes = {}
    for name in sorted(names if fault == "absent" else names - VIEWS):
        with_fault(name, fault)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcomes[name] = "mended" if select_backend(X).stand_ins else "unnoticed"
                if name not in NATIVE_KERNELS and not os.environ.get("ALL_FAULTS"):
                    continue
                models = [default(**options).fit(X) for options in FITS]
            except RuntimeError as error:
                outcomes[name] = str(error)
                continue
        state.reset()
        assert len(caught) == (outcomes[name] == "mended"), name
        for model, reference in zip(models, expected, strict=True):
            assert ari(reference.labels_, model.labels_) == 1, name
            assert model.inertia_ == pytest.approx(reference.inertia_, rel=1e-4), name
    errors = {name: text for name, text in outcomes.items() if text not in ("mended", "unnoticed")}
    assert not errors.keys() & NATIVE_KERNELS
    assert all("python -m spectral_bridges.parity" in text for text in errors.values())
    assert not {
        n: text for n, text in errors.items() if n.strip("_").removeprefix("to_") not in text
    }
    assert "mended" in outcomes.values()
    unnoticed = {name for name, outcome in outcomes.items() if outcome == "unnoticed"}
    assert unnoticed <= MAY_GO_UNNOTICED.get(fault, set())


def test_the_standard_kernel_stands_in_first_and_then_the_host(X):
    with_fault("scatter_reduce", "not_atomic")
    with pytest.warns(UserWarning, match="segment_max gives wrong results, and its standard"):
        assert default().fit(X).backend_["stand_ins"] == {"segment_max": "standard"}
    with_fault("searchsorted", "absent")
    with pytest.warns(UserWarning, match="searchsorted raises NotImplementedError.*on the host"):
        assert default().fit(X).backend_["stand_ins"] == {"searchsorted": "host"}
    with_fault("full", "absent")
    with pytest.warns(UserWarning, match="full raises"):
        assert default().fit(X).backend_["stand_ins"] == {"full": "host"}


def test_probing_costs_few_launches_and_only_once(X):
    state.reset()
    select_backend(X)
    assert 0 < state.launches <= 750
    state.reset()
    select_backend(X)
    assert state.launches == 0


def test_the_host_is_never_probed():
    default().fit(ROWS), default().fit(torch.from_numpy(ROWS))
    assert _trust._known_faults == {}


def test_threads_that_start_at_once_share_one_probe_and_one_warning(X):
    with_fault("topk", "absent")
    with pytest.warns(UserWarning, match="top_k") as caught, ThreadPoolExecutor(6) as pool:
        backends = list(pool.map(select_backend, [X] * 6))
    assert len(caught) == 1
    assert state.launches < 900
    assert [backend.stand_ins for backend in backends] == [{"top_k": "standard"}] * 6


@pytest.mark.filterwarnings("ignore:With torch")
def test_parity_reports_a_kernel_that_has_a_stand_in():
    with_fault("topk", "out_of_order")
    options = {"n_clusters": 4, "metric": "euclidean", "eigen_solver": "auto", "random_state": 0}
    report = run_targets([torch_target("torch:sim", "sim:0")], ROWS, ["float32"], options)
    assert [result.stage for result in report.results if not result.passed] == ["top_k"]
    assert "MISMATCH top_k gives wrong results, and its standard version" in str(report)


def test_loops_raise_at_once_when_a_fault_gets_past_the_probes(X):
    backend, ring = untried_backend(X), np.arange(500)
    starts, ends = backend.from_host(ring[:-1]), backend.from_host(ring[1:])
    weights = backend.from_host(np.random.default_rng(0).random(499))
    linkage = Linkage(backend, backend.full((500,), 1, backend.wide))
    with_fault("scatter_reduce", "narrowed")
    with pytest.raises(RuntimeError, match=r"linkage made no progress.*parity"):
        linkage.merge(Edges(starts, ends, weights, 500))
    assert state.launches < 200
    object.__setattr__(backend, "segment_max", lambda values, segments, floors: floors)
    with pytest.raises(RuntimeError, match="components made no progress"):
        backend.components(starts, ends, 500)
