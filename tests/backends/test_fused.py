"""Triton's kernels against NumPy: on a GPU, or in the interpreter by `./run test -s triton`."""

import numpy as np
import pytest
from conftest import TARGETS
from helpers import ari, default, few, groups, seeds
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spectral_bridges._algorithms.search import Index
from spectral_bridges._backends import HOST, select_backend, to_host, using_kernels

FUSED = [target for target in TARGETS if target.fused and not target.skipped]
if not FUSED:
    pytest.skip("Triton has neither a GPU nor its interpreter here", allow_module_level=True)

import torch  # noqa: E402

from spectral_bridges._backends import _fused  # noqa: E402
from spectral_bridges._backends._fused import backend as fused_backend  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error:On device")
# The kernels widen bfloat16 before any product, so the interpreter gets all of these right.
DTYPES = ["float16", "bfloat16", "float32", "uint8"]
LAYOUTS = {
    "contiguous": lambda x: x,
    "transposed": lambda x: x.T.contiguous().T,
    "every other column": lambda x: x.repeat_interleave(2, dim=1)[:, ::2],
    "unaligned": lambda x: torch.cat([x[:, :1], x], dim=1)[:, 1:],
}


@pytest.fixture(params=FUSED, ids=lambda target: target.name.replace(":", "_"))
def backend(request):
    with request.param.kernels():
        yield select_backend(request.param.convert(np.zeros((1, 1)), "float32"))


def on(backend, x, dtype=None):
    x = torch.from_numpy(np.array(x, "f" if x.dtype.kind == "f" else x.dtype))
    return x.to(backend.device, dtype and getattr(torch, dtype))


def assert_close(found, expected, scale=None):
    """float16 or TF32 products would be a hundred times further off."""
    scale = np.abs(expected).max() if scale is None else scale
    np.testing.assert_allclose(to_host(found), expected, rtol=0, atol=4e-6 * scale)


def assert_best(found, scores, k):
    best, ids = map(to_host, found)
    assert_close(best, -np.sort(-scores)[:, :k], np.abs(scores).max())
    assert_close(best, np.take_along_axis(scores, ids, axis=1), np.abs(scores).max())
    assert all(len(set(row)) == k for row in ids.tolist())


def check_kernels(backend, rng, shape, dtype, layout, cosine, shifted):
    n, d, m = shape
    values = rng.integers(9, size=(n, d)) if dtype == "uint8" else rng.normal(size=(n, d))
    stored = LAYOUTS[layout](on(backend, values, dtype))
    x, origin = to_host(stored).astype(float), rng.normal(size=d).astype("f") * shifted
    x = 2 * (HOST.unit_rows(x) if cosine else x) - origin
    rows, norms = backend.framed(stored, cosine, on(backend, origin) if shifted else None, 2.0)
    assert_close(norms, (x * x).sum(axis=1))

    points, bias = rng.standard_normal((m, d), "f"), rng.standard_normal(m, "f")
    table, scores = (on(backend, points), on(backend, bias)), x @ points.T + bias
    assert_close(backend.scores(rows, *table), scores)
    assert_best(backend.nearest(rows, *table, min(3, m)), scores, min(3, m))
    cells, weights = rng.integers(min(m, 5), size=n), rng.random(n, "f")
    distances = backend.distances_to(rows, table[0], on(backend, cells))
    assert_close(distances, ((x - points[cells]) ** 2).sum(axis=1))
    sums = backend.segment_sum(rows, on(backend, cells), 6, on(backend, weights))
    assert_close(sums, (np.eye(6)[cells].T * weights) @ x)
    assert {"framed", "scores", "nearest", "distances_to", "segment_sum"} <= backend.ran


@pytest.mark.parametrize(("dtype", "layout"), zip(DTYPES, LAYOUTS, strict=True))
@pytest.mark.parametrize("shifted", [False, True])
def test_every_dtype_and_layout(backend, dtype, layout, shifted):
    rng = np.random.default_rng(0)
    check_kernels(backend, rng, (131, 133, 130), dtype, layout, True, shifted)


@settings(few, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seeds, st.tuples(*[st.integers(1, 140)] * 3), st.sampled_from([*LAYOUTS]), st.booleans())
def test_ragged_sizes(backend, seed, shape, layout, cosine):
    check_kernels(backend, np.random.default_rng(seed), shape, "float16", layout, cosine, False)


def test_the_first_of_tied_points_wins(backend):
    rng = np.random.default_rng(0)
    x, points = rng.integers(-3, 4, (40, 5)), rng.integers(-3, 4, (7, 5))[np.arange(300) % 7]
    found = backend.nearest(*(on(backend, 1.0 * a) for a in (x, points, np.zeros(300))), 8)
    expected = np.argsort(-x @ points.T, axis=1, kind="stable")[:, :8]
    np.testing.assert_array_equal(to_host(found[1]), expected)


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_products_are_precise_beyond_the_range_of_float16(backend, size):
    rng = np.random.default_rng(0)
    x, points = (size * rng.standard_normal((count, 20), "f") for count in (30, 9))
    found = backend.nearest(*(on(backend, a) for a in (x, points, np.zeros(9))), 2)
    assert_best(found, x.astype(float) @ points.T, 2)


def test_cells_of_far_tight_groups_are_told_apart(backend):
    """Their scores differ by less than float16 resolves, so no shortlist in it would hold them."""
    rng = np.random.default_rng(0)
    points = 30 * rng.choice([-1, 1], size=(64, 1)) + 0.3 * rng.normal(size=(64, 16))
    x, bias = points + 0.01 * rng.normal(size=points.shape), -(points**2).sum(axis=1) / 2
    found = backend.nearest(*(on(backend, a) for a in (x, points, bias)), 1)[1]
    assert to_host(found)[:, 0].tolist() == list(range(64))


@pytest.mark.parametrize(("n_sets", "length", "k"), [(1, 70, 4), (3, 5, 4), (2, 2, 4)])
def test_only_the_probed_lists_are_searched(backend, n_sets, length, k):
    rng, shape = np.random.default_rng(0), (4, n_sets, length)
    ids = rng.permutation(np.prod(shape)).reshape(shape)
    ids[::2, :, -1] = -1
    x, points = rng.normal(size=(90, 19)), rng.normal(size=(ids.size, 19))
    index = Index.listed(backend, on(backend, points), on(backend, ids.reshape(4, -1)), 2, n_sets)
    probed = rng.random((90, 4)).argsort()[:, :2]
    found = backend.nearest_listed(
        on(backend, x), index.lists.table, on(backend, ids), on(backend, probed), k
    )[1]
    for row, lists, of_sets in zip(x, probed, to_host(found).reshape(90, n_sets, k), strict=True):
        for listed, ours in zip(ids[lists].transpose(1, 0, 2), of_sets, strict=True):
            ranked = sorted(listed[listed >= 0], key=lambda i: ((points[i] - row) ** 2).sum())
            assert ours.tolist() == (ranked + ranked[:1] * k)[:k]
    assert "nearest_listed" in backend.ran


def test_elections(backend):
    rng = np.random.default_rng(0)
    strengths, labels = (
        rng.integers(3, size=(5, 131)).astype("f"),
        rng.integers(4, size=(5, 131), dtype="i"),
    )
    elected = backend.elect(on(backend, strengths), on(backend, labels), 3)
    np.testing.assert_array_equal(to_host(elected), HOST.elect(strengths, labels, 3))
    assert "elect" in backend.ran


def test_bridge_sums(backend):
    rng = np.random.default_rng(0)
    scores, stretch = rng.normal(size=(700, 3)), rng.random((3, 3))
    best, cells = scores.max(axis=1), scores.argmax(axis=1)
    powers = np.maximum(1 + (scores - best[:, None]) * stretch[cells], 0) ** 2
    found = backend.bridge_sums(*(on(backend, a) for a in (scores, best, cells, stretch)), 2, None)
    assert_close(found, np.eye(3)[cells].T @ powers)
    assert "bridge_sums" in backend.ran


@pytest.fixture(scope="module")
def embeddings():
    return groups([50, 40, 30], 32, 0.8)


@pytest.mark.parametrize(
    "options", [{"n_init": 1}, {"method": "paper", "n_nodes": 9, "max_iter": 3}]
)
def test_a_fit_is_the_same_with_and_without_them(backend, embeddings, options):
    X, y = on(backend, embeddings[0], "float16"), embeddings[1]
    model = default(3, metric="cosine", **options).fit(X)
    assert {"framed", "scores", "nearest", "segment_sum"} <= set(model.backend_["fused_kernels"])
    assert ari(y, model.labels_) == 1
    with using_kernels(native=True, fused=False):
        plain = default(3, metric="cosine", **options).fit(X)
        assert torch.equal(model.predict(X), model.labels_)
    assert plain.backend_["fused_kernels"] == []
    assert model.inertia_ == pytest.approx(plain.inertia_, rel=1e-4)
    for bad in (torch.nan, torch.inf):
        X[77, 3] = bad
        with pytest.raises(ValueError, match="in row 77"):
            model.predict(X)


def test_they_serve_only_large_inputs_and_can_be_switched_off(backend, monkeypatch):
    def is_fused(n_rows):
        with using_kernels(native=True):
            x = torch.zeros(1, 1, device=backend.device).expand(n_rows, 1024)
            return isinstance(select_backend(x), fused_backend.FusedBackend)

    assert [is_fused(20_000), is_fused(10**6)] == [False, True]
    monkeypatch.setenv("SPECTRAL_BRIDGES_TRITON", "0")
    assert not is_fused(10**6)
    monkeypatch.delenv("SPECTRAL_BRIDGES_TRITON")
    monkeypatch.setattr(_fused, "MIN_TRITON", "99")
    assert not is_fused(10**6)


def _unbuildable(*_):
    raise RuntimeError("Failed to find C compiler")


@pytest.mark.parametrize("name", fused_backend.FUSED)
def test_a_kernel_that_is_slightly_wrong_fails_its_probe(backend, monkeypatch, name):
    def rounded(*arguments):
        found = right(*arguments)
        if name == "framed":
            found[1].add_(1e-3)
        elif name == "elect":
            found[-1] += 1
        else:
            values = found[0] if isinstance(found, tuple) else found
            values.copy_(values.half())
        return found

    right, variant = fused_backend.FUSED[name], fused_backend.Variant(torch.float32, False)
    monkeypatch.setitem(fused_backend.FUSED, name, rounded)
    assert not fused_backend.is_right(fused_backend.FUSED, backend.device, name, variant)


@pytest.mark.parametrize("kernel", [_unbuildable, lambda *_: torch.zeros(1)])
def test_the_plain_twin_stands_in_with_one_warning(backend, monkeypatch, kernel):
    monkeypatch.setattr(fused_backend, "_symptoms", {})
    monkeypatch.setitem(fused_backend.FUSED, "segment_sum", kernel)
    rows = backend.framed(on(backend, 3 * np.eye(2), "float16"), True, None, 1.0)[0]
    with pytest.warns(UserWarning, match="segment_sum (raises|gives wrong)") as caught:
        sums = [backend.segment_sum(rows, on(backend, np.array([1, 1])), 2) for _ in range(2)]
    assert [x.tolist() for x in sums] == [[[0, 0], [1, 1]]] * 2
    assert [warning.category for warning in caught].count(UserWarning) == 1
    assert backend.fused_kernels == ["framed"]
    assert list(fused_backend.faults_on(backend.device)) == ["segment_sum"]
