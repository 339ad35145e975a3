"""The dispatcher and its kernels."""

from dataclasses import dataclass

import array_api_compat.numpy
import numpy as np
import pytest
import scipy.sparse.csgraph
from helpers import default, groups

from spectral_bridges._backends import (
    Backend,
    _eigen,
    choose_eigen_solver,
    in_float64,
    move,
    select_backend,
    to_host,
    top_eigenpairs,
)


@pytest.mark.parametrize(
    ("n", "d", "m", "k"), [(5, 3, 4, 1), (3000, 2, 300, 3), (1500, 90, 150, 8), (40, 5, 701, 13)]
)
def test_nearest(lib, n, d, m, k):
    rng = np.random.default_rng(0)
    x, centers, bias = rng.normal(size=(n, d)), rng.normal(size=(m, d)), rng.normal(size=m)
    scores = x @ centers.T + bias
    inputs = [lib(a, "float64") for a in (x, centers, bias)]
    backend = select_backend(inputs[0]).at_precision("float64")
    best, columns = map(to_host, backend.nearest(*map(backend.adopt, inputs), k))
    np.testing.assert_array_equal(columns, np.argsort(-scores, axis=1)[:, :k])
    np.testing.assert_allclose(best, -np.sort(-scores, axis=1)[:, :k], atol=1e-12)


@pytest.mark.parametrize("k", [2, 3, 30])
def test_top_k_gives_distinct_columns_though_few_scores_are_finite(lib, k):
    scores = np.full((2, 40), -np.inf, "f")
    scores[0, 0], scores[1, 7] = 5, -1
    backend = select_backend(lib(scores))
    best, columns = map(to_host, backend.top_k(backend.adopt(lib(scores)), k))
    assert [len(set(row)) for row in columns] == [k, k]
    np.testing.assert_array_equal(best, -np.sort(-scores)[:, :k])


@pytest.mark.parametrize("dtype", ["float16", "float32"])
@pytest.mark.parametrize("cosine", [False, True])
def test_framed_rows_are_the_literal_ones(lib, dtype, cosine):
    rng = np.random.default_rng(0)
    sizes = [1e-6, 1, 1e4, 0] if dtype == "float16" or not cosine else [1e-35, 1, 1e35, 0]
    stored = (rng.normal(size=(4, 40)) * np.array(sizes)[:, None]).astype(dtype)
    origin, x = rng.normal(size=40).astype("f"), stored.astype(float)
    if cosine:
        x[:3] /= np.linalg.norm(x[:3], axis=1, keepdims=True)
    backend, rows = select_backend(lib(stored, dtype)), lib(stored, dtype)
    for shift, scale, expected in ((None, 1.0, x), (move(origin, backend), 4.0, 4 * x - origin)):
        with backend.context():
            framed, norms = backend.framed(backend.adopt(rows), cosine, shift, scale)
            found = to_host(backend.gather(framed, backend.arange(4)))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6 * (shift is not None))
        np.testing.assert_allclose(to_host(norms), (expected**2).sum(axis=1), rtol=1e-5)
    np.testing.assert_array_equal(to_host(rows), stored)


def test_the_label_with_most_support_is_elected(lib):
    rng, backend = np.random.default_rng(0), select_backend(lib([[0.0]]))
    labels, strengths = rng.integers(4, size=(6, 300), dtype="i"), rng.integers(3, size=(6, 300))
    expected = [
        min(range(3), key=lambda i: (-votes[ballot == ballot[i]].sum(), ballot[i]))
        for ballot, votes in zip(labels.T, strengths.T, strict=True)
    ]
    elected = backend.elect(move(strengths.astype("f"), backend), move(labels, backend), 3)
    assert to_host(elected).tolist() == expected


def test_segment_sum_adds_repeated_indices(lib):
    backend = select_backend(lib([[0.0]]))
    values, segments, weights = (
        move(np.array(a), backend) for a in ([[1.0, 2], [3, 4], [5, 6]], [2, 0, 2], [1, 0.5, 2])
    )
    total = to_host(backend.segment_sum(values, segments, 4, weights))
    np.testing.assert_array_equal(total, [[1.5, 2], [0, 0], [11, 14], [0, 0]])


def test_floats_are_ordered_stably_whatever_their_sign_and_size(lib):
    rng, backend = np.random.default_rng(0), select_backend(lib([[0.0]]))
    distinct = np.r_[0.0, rng.normal(size=60) * 10.0 ** rng.integers(-30, 30, 60)]
    values = rng.choice(np.r_[distinct, -distinct[1:]], 400).astype("f")
    order = to_host(backend.order_of_floats(backend.adopt(lib(values, "float32"))))
    assert order.tolist() == sorted(range(400), key=values.__getitem__)


def test_the_kernels_of_sparse_graphs(lib):
    rng, backend = np.random.default_rng(0), select_backend(lib([[0.0]]))
    starts, ends = rng.integers(60, size=(2, 45))
    values, dense = rng.random(45).astype("f"), rng.random((60, 4)).astype("f")
    matrix = scipy.sparse.coo_array((values, (starts, ends)), shape=(60, 60))
    rows, columns, entries = (move(x, backend) for x in (starts, ends, values))

    product = backend.sparse(rows, columns, entries, (60, 60))(move(dense, backend))
    np.testing.assert_allclose(to_host(product), matrix @ dense, rtol=1e-5)
    largest = backend.segment_max(entries, rows, backend.full((60,), 0.25))
    expected = [max([0.25, *values[starts == row]]) for row in range(60)]
    np.testing.assert_array_equal(to_host(largest), expected)
    for below in (60, 10**9):
        found = map(to_host, backend.unique_inverse(rows, below))
        np.testing.assert_equal(tuple(found), np.unique(starts, return_inverse=True))
    parts = scipy.sparse.csgraph.connected_components(matrix, directed=False)[1]
    highest = [np.flatnonzero(parts == part).max() for part in parts]
    np.testing.assert_array_equal(to_host(backend.components(rows, columns, 60)), highest)


@pytest.mark.skipif(np.__version__ < "2.1", reason="NumPy 2.0 cannot ask DLPack for a copy")
def test_an_array_of_another_device_is_asked_to_come_to_the_host():
    class OnDevice:
        def __dlpack__(self, dl_device=None, **options):
            if dl_device is None:
                raise RuntimeError("Unsupported device in DLTensor.")
            return np.arange(3).__dlpack__(**options)

    assert Backend(array_api_compat.numpy, "gpu").to_host(OnDevice()).tolist() == [0, 1, 2]


def test_batched_matmul_and_manhattan_distances(lib):
    rng = np.random.default_rng(0)
    x, tables = rng.normal(size=(50, 7)), rng.normal(size=(4, 7, 5))
    tiles, owners = rng.integers(50, size=(6, 3)), np.array([0, 0, 2, 3, 3, 3])
    backend = select_backend(lib(x, "float64")).at_precision("float64")
    products = backend.batched_matmul(*(move(a, backend) for a in (x, tiles, tables, owners)))
    np.testing.assert_allclose(
        to_host(products), np.einsum("tri,tic->trc", x[tiles], tables[owners])
    )
    distances = backend.manhattan_distances(move(x, backend), move(x[:9], backend))
    np.testing.assert_allclose(to_host(distances), np.abs(x[:, None] - x[:9]).sum(axis=2))


def test_a_failed_device_eigensolver_falls_back_to_the_host(lib, monkeypatch):
    def fail(*_):
        raise RuntimeError("linalg.eigh: The algorithm failed to converge")

    backend = in_float64(select_backend(lib([[0.0]])))
    monkeypatch.setattr(type(backend), "device_eigh", fail)
    values, _ = backend.eigh(move(np.array([[2.0, 1], [1, 2]]), backend))
    assert backend.holds(values)
    np.testing.assert_allclose(to_host(values), [1, 3])


def test_host_work_is_quiet_on_every_backend(lib):
    with np.errstate(all="raise"), select_backend(lib([[0.0]])).context():
        assert np.exp(np.array([-1e4])) == 0


def rings(count, size):
    """Disjoint cycles: every eigenvalue, cos(2 pi j / size), repeats many times."""
    step = np.roll(np.eye(size), 1, axis=0)
    values = np.repeat(np.cos(2 * np.pi * np.arange(size) / size), count)
    return np.kron(np.eye(count), (step + step.T) / 2), np.sort(values)[::-1]


@pytest.mark.parametrize("solver", ["dense", "partial", "iterative"])
def test_eigensolvers_find_repeated_eigenvalues(lib, solver):
    matrix, expected = rings(5, 40)
    backend = in_float64(select_backend(lib([[0.0]])))
    values, vectors, used = top_eigenpairs(backend, move(matrix, backend), 15, solver)
    values, vectors = to_host(values), to_host(vectors)
    assert used == ("dense" if solver == "partial" and backend.kernels != "numpy" else solver)
    np.testing.assert_allclose(values, expected[:15], atol=1e-9)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-8)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(15), atol=1e-9)


def test_an_unconverged_iteration_falls_back_to_dense(monkeypatch):
    monkeypatch.setattr(_eigen, "MAX_FILTER_ROUNDS", 1)
    matrix, expected = rings(5, 40)
    values, _, used = top_eigenpairs(in_float64(select_backend(matrix)), matrix, 15, "iterative")
    assert used == "dense"
    np.testing.assert_allclose(values, expected[:15], atol=1e-12)


@pytest.mark.parametrize(
    ("size", "k", "on_numpy", "elsewhere"),
    [
        (60, 46, "dense", "dense"),
        (800, 46, "partial", "dense"),
        (8000, 46, "iterative", "iterative"),
    ],
)
def test_solver_choice(size, k, on_numpy, elsewhere):
    assert choose_eigen_solver(select_backend(np.ones(1)), size, k, "auto") == on_numpy
    assert choose_eigen_solver(Backend(array_api_compat.numpy, "cpu"), size, k, "auto") == elsewhere


@pytest.mark.parametrize("solver", ["dense", "partial", "iterative"])
def test_backend_attribute_shows_the_override(solver):
    X = groups([60] * 20, 32, 1.0)[0]
    model = default(20, n_init=12, eigen_solver=solver).fit(X)
    assert model.backend_["eigen_solver"] == solver
    np.testing.assert_array_equal(model.labels_, default(20, n_init=12).fit_predict(X))


def test_backend_attribute_names_the_kernels(lib, moons):
    chosen = default(2).fit(lib(moons[0])).backend_
    library, place = lib.name.split(":")[:2]
    borrowed = library == "torch" and place == "cpu"
    assert chosen["library"] == {"strict": "array_api_strict"}.get(library, library)
    assert chosen["kernels"] == (
        "numpy" if borrowed else {"strict": "standard"}.get(library, library)
    )


@dataclass(frozen=True)
class SmallBlocks(Backend):
    block_bytes = 4000


def test_blocks_shrink_when_memory_runs_out():
    def job(rows, limit):
        if rows.stop - rows.start > limit:
            raise MemoryError
        return np.arange(rows.start, rows.stop)

    backend = SmallBlocks(array_api_compat.numpy, "cpu")
    parts = [part for _, part in backend.map_blocks(lambda rows: job(rows, 300), 2100, 1)]
    np.testing.assert_array_equal(np.concatenate(parts), np.arange(2100))
    assert len(parts[0]) == 250
    with pytest.raises(MemoryError):
        list(backend.map_blocks(lambda rows: job(rows, 0), 2100, 1))
