"""Whole fits on the simulated device. `test_torch.py` runs these in a process of their own."""

import math

import numpy as np
import pytest
import torch
from helpers import ari, coarse, default, groups, with_rare_groups
from simulated_device import DEVICE, SimulatedTensor, state
from sklearn.datasets import make_blobs

from spectral_bridges import SpectralBridges
from spectral_bridges._algorithms.kmeans import lloyd
from spectral_bridges._algorithms.segments import distinct_pairs
from spectral_bridges._backends import _trust, select_backend, to_host, untried_backend
from spectral_bridges._backends._torch import _FLOAT64_SUPPORT, TorchBackend
from spectral_bridges._data import open_source
from spectral_bridges._fitted.assignment import assign_rows
from spectral_bridges._fitted.prediction import of_training_rows
from spectral_bridges.parity._check import run_targets
from spectral_bridges.parity._targets import DTYPES, torch_target

# More than a run's leaves and fewer than its fine cells, so only rows and centres are so wide.
WIDTH = 331


@pytest.fixture(autouse=True, params=["like_cuda", "like_mps"])
def kind(request):
    _FLOAT64_SUPPORT.clear()
    state.reset(like_mps=request.param == "like_mps")
    # Probed now, so that no test counts that, and no known fault may need a stand-in.
    assert select_backend(torch.zeros(1, device=DEVICE)).stand_ins == {}


def data(n, d=WIDTH, dtype=torch.float32):
    X, y = make_blobs(n, d, centers=4, random_state=0)
    X = torch.from_numpy(X).to(dtype).to(DEVICE)
    state.reset()
    return X, y


def test_the_device_is_strict():
    X, _ = data(10)
    with pytest.raises(RuntimeError, match="same device"):
        X + torch.ones(WIDTH)
    float(X.sum()), X.cpu(), X[X[:, 0] > 0]
    assert (state.scalar_reads, state.downloads, state.shape_reads) == (1, [(10, WIDTH)], 1)
    if state.like_mps:
        with pytest.raises(TypeError, match="float64"):
            X.double()
        with pytest.raises(NotImplementedError):
            torch.linalg.eigh(X @ X.T)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (torch.float32, {}),
        (torch.bfloat16, {"metric": "cosine", "n_init": 1}),
        (torch.int32, {"method": "paper"}),
        (torch.float16, {"kernel": "rbf", "n_init": 1}),
    ],
)
def test_results_live_on_the_device_and_no_rows_leave_it(dtype, options):
    X, y = data(3001, dtype=dtype)
    model = coarse(4, 30, **options).fit(X)
    results = [model.predict(X), model.predict_proba(X), model.score_samples(X)]
    results += [model.recut(3).labels_, model.labels_, model.node_centers_, model.eigenvalues_]
    downloads = list(state.downloads)
    assert all(isinstance(result, SimulatedTensor) for result in results)
    assert ari(y, model.labels_) == ari(y, results[0]) == 1
    # Without float64, the projection's directions are found on the host.
    shapes = set(downloads) - {(WIDTH, WIDTH), (WIDTH, 128)}
    assert not any(WIDTH in shape or 3001 in shape for shape in shapes)


def test_groups_that_the_sample_missed_are_found():
    X, y = with_rare_groups()
    assert ari(y, default(n_init=1).fit_predict(torch.from_numpy(X.astype("f")).to(DEVICE))) == 1


def test_structure_lives_on_the_device():
    X, y = data(1500)
    model = default(noise=True).fit(X)
    results = [model.linkage_matrix_, model.probabilities_, model.cluster_centers_]
    results += [model.exemplars(X), model.affinity_matrix_, model.n_clusters_candidates_]
    results += [model.cluster_stability_, model.embed(X), model.split(0).labels_]
    results += [model.recut((2, 3)).labels_]
    assert all(isinstance(result, SimulatedTensor) for result in results)
    assert ari(y, model.set_params(noise=False).partial_fit(X).predict(X)) == 1


@pytest.mark.parametrize(("n_clusters", "n_init"), [(20, 1), ("auto", "auto"), (20, 12)])
def test_the_cost_of_a_default_fit(n_clusters, n_init):
    X, y = groups([1000] * 20, 384, 1.5)
    X = torch.from_numpy(X).to(DEVICE)
    state.reset()
    model = default(n_clusters, n_init=n_init, metric="cosine").fit(X)
    assert state.launches <= 5500
    assert state.reads <= 100
    assert state.uploads <= 40
    if not state.like_mps:  # There the small factorizations go to the host too.
        assert sum(map(math.prod, state.downloads)) <= 2 * model.n_nodes_ * model.n_init_
    assert not any(20_000 in shape for shape in state.downloads)
    assert model.backend_["matmul"] == "batched bmm"
    assert ari(y, model.labels_) == 1


def test_the_cost_of_a_fit_by_the_papers_method():
    X, y = groups([1000] * 20, 384, 1.5)
    X = torch.from_numpy(X).to(DEVICE)
    state.reset()
    model = default(20, method="paper", metric="cosine").fit(X)
    assert state.launches <= 14_000
    assert state.reads + state.uploads <= 150
    assert ari(y, model.labels_) == 1


def test_the_traffic_of_the_last_pass():
    X = torch.from_numpy(groups([1250] * 20, 768, 1.5)[0]).half().to(DEVICE)
    model = default(20, metric="cosine", n_init=1).fit(X)._model
    traffic = []
    for rows in (X[:10_000], X):
        state.reset()
        found = assign_rows(model.encoder.framed(open_source(rows)), model)[0]
        of_training_rows(found, select_backend(X))
        traffic.append(state.traffic)
    # A one-hot product, which is what MPS adds by, reads a little more.
    assert 5 < (traffic[1] - traffic[0]) / (15_000 * 768 * 2) <= 40 + state.like_mps


@pytest.mark.parametrize("dtype", [torch.uint16, torch.uint32, torch.uint64])
def test_unsigned_rows_which_cuda_cannot_index(dtype, method):
    X, y = make_blobs(400, 6, centers=4, center_box=(32_700, 32_800), random_state=0)
    X = torch.from_numpy(X).to(dtype).to(DEVICE)
    assert ari(y, default(4, method=method, n_init=1).fit_predict(X)) == 1


def test_rows_that_float32_cannot_resolve_are_right_or_warned_of():
    X, y = make_blobs(
        900, centers=[[0, 0], [3000, 0], [3000.02, 0]], cluster_std=0.001, random_state=0
    )
    X = torch.from_numpy(X).float()
    X = torch.cat([X, X[y == 0] + 0.0001, X[y == 0] - 0.0001]).to(DEVICE)
    if state.like_mps:
        with pytest.warns(UserWarning, match="no float64.*Move X to the CPU"):
            default(3).fit(X)
    else:
        assert ari(y, to_host(default(3).fit_predict(X))[:900]) == 1


def test_automatic_choices_and_streams():
    X, y = data(1200, 5)
    assert ari(y, SpectralBridges(random_state=0, n_init=2).fit_predict(X)) == 1
    model = default(4)
    for start in range(0, 1200, 300):
        model.partial_fit(X[start : start + 300])
    assert isinstance(model.labels_, SimulatedTensor)
    assert ari(y, model.predict(X)) == 1


def test_reads_and_launches_do_not_grow_with_rows_or_cells():
    def cost(n, m):
        X, _ = data(n, 6)
        coarse(4, m, n_init=1).fit(X)
        return np.array([state.reads, state.operations])

    base = cost(20_000, 50)
    assert base[0] < 120
    assert (cost(160_000, 50) < 1.3 * base).all()
    assert (cost(20_000, 400) < 1.8 * base).all()


def test_one_read_an_iteration(monkeypatch):
    rows = open_source(data(4000, 6)[0]).trusted()
    monkeypatch.setattr(TorchBackend, "block_bytes", 2**18)  # Many blocks, still one read.
    assert lloyd(rows, rows.data[:200], 7, 0.0)[1] == state.reads == 7


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_copies_merge_wherever_they_lie_in_memory(metric):
    X, _ = data(301)
    state.reset(sums_depend_on_address=True)
    once, repeated = (default(metric=metric).fit(rows) for rows in (X, X.repeat(5, 1)))
    assert repeated.n_nodes_ == once.n_nodes_


def test_many_cells_need_no_integer_division():
    X, y = data(6000, 6)
    model = coarse(4, 5000, n_init=1, max_iter=1).fit(X)
    assert model.n_nodes_ > 4096
    assert ari(y, model.predict(X)) == ari(y, model.recut(4).labels_) == 1


def test_packed_keys_beyond_int32_stay_distinct():
    first, second = (torch.tensor(x).to(DEVICE) for x in ([5, 65_541, 5], [70_000, 70_000, 70_000]))
    found = distinct_pairs(untried_backend(first), first, second, (2**17, 2**17))
    assert [to_host(x).tolist() for x in found] == [[5, 65_541], [70_000] * 2, [0, 1, 0]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", ["2.4.0", "2.6.0"])
def test_older_versions_need_no_stand_in(monkeypatch, version):
    monkeypatch.setattr(torch, "__version__", version)
    monkeypatch.setattr(_trust, "_known_faults", {})
    X, y = data(600, 6)
    assert ari(y, default().fit_predict(X)) == 1


def test_mps_adds_many_rows_into_few_segments_by_a_product():
    X, y = data(6000, 6)
    assert ari(y, default(4, n_init=1).fit_predict(X)) == 1
    assert (state.longest_segments < 100) == state.like_mps


def test_nan_is_found_though_a_maximum_may_skip_it():
    X, _ = data(500, 6)
    model = default(4).fit(X)
    X[321, 2] = torch.nan
    for call in (model.predict, model.fit):
        with pytest.raises(ValueError, match="NaN in row 321"):
            call(X)


def test_deterministic_mode(method):
    X, y = data(600, 6)
    torch.use_deterministic_algorithms(True)
    try:
        assert ari(y, default(method=method).fit_predict(X)) == 1
    finally:
        torch.use_deterministic_algorithms(False)


def test_predict_reads_one_scalar_and_uploads_nothing():
    X, _ = data(3000)
    model = default(4).fit(X)
    state.reset()
    model.predict(X)
    assert (state.reads, state.uploads) == (1, 0)


def test_blocks_shrink_when_memory_runs_out():
    X, y = data(30_000, 6)
    state.reset(memory=400_000)
    model = coarse(4, 60, n_init=1).fit(X)
    assert state.refusals > 0
    assert ari(y, model.labels_) == 1


def test_the_callers_modes_are_harmless():
    X, _ = data(1000, 6)
    expected = to_host(default(4).fit(X).affinity_matrix_)
    with torch.autocast("sim", torch.float16), torch.inference_mode():
        model = default(4).fit(X)
        assert torch.is_autocast_enabled("sim")
    np.testing.assert_array_equal(to_host(model.affinity_matrix_), expected)


def test_models_move_between_host_and_device(tmp_path):
    X, _ = data(1000, 6)
    on_device, on_host = default(4).fit(X), default(4).fit(to_host(X).astype(float))
    on_device.save(tmp_path / "model.npz")
    loaded = SpectralBridges.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(loaded.predict(to_host(X)), to_host(on_device.labels_))
    assert isinstance(on_host.predict(X), SimulatedTensor)
    np.testing.assert_array_equal(to_host(on_host.predict(X)), on_host.labels_)


def test_parity():
    dtypes = DTYPES[1:] if state.like_mps else DTYPES
    options = {"n_clusters": 5, "metric": "euclidean", "eigen_solver": "auto", "random_state": 0}
    wanted = [dtypes[0]]
    X = make_blobs(400, WIDTH, centers=5, random_state=0)[0]
    report = run_targets([torch_target("torch:sim", "sim:0", dtypes)], X, wanted, options)
    assert report.results
    assert report.passed, str(report)
