"""Seeds, threads, global state and failures."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from helpers import coarse, default
from sklearn.datasets import make_blobs
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from spectral_bridges._adaptive import cutting
from spectral_bridges._backends import _numpy, _threads, to_host
from spectral_bridges._fitted import attributes

NOISE = np.random.default_rng(0).normal(size=(30_000, 140)).astype(np.float32)


def thread_limits():
    return [library["num_threads"] for library in threadpool_info()]


def test_any_thread_count_gives_the_same_bits(method):
    fits = []
    for threads in (1, 2, 5):
        with threadpool_limits(threads):
            fits.append(coarse(6, 50, method=method, max_iter=5).fit(NOISE))
    for other in fits[1:]:
        np.testing.assert_array_equal(other.labels_, fits[0].labels_)
        np.testing.assert_array_equal(other.affinity_matrix_, fits[0].affinity_matrix_)


@pytest.mark.parametrize("limit", [1, 2])
def test_the_callers_thread_limit_is_honoured_and_kept(monkeypatch, limit):
    seen, take_best = [], _numpy._take_best

    def spy(*arguments):
        seen.append(sum(t.name.startswith("spectral_bridges") for t in threading.enumerate()))
        take_best(*arguments)

    monkeypatch.setattr(_numpy, "_take_best", spy)
    with threadpool_limits(limit):
        before = thread_limits()
        coarse(3, 100).fit(NOISE)
        assert thread_limits() == before
    assert max(seen) == limit - 1  # The caller's thread is one of them.


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState])
def test_a_seed_repeats_and_another_differs(lib, method, make):
    X = lib(NOISE[:400, :3])
    first, again, other = (
        to_host(coarse(5, 20, method=method, random_state=make(seed)).fit_predict(X))
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


def test_global_random_state_is_left_alone(blobs):
    before = np.random.get_state()  # noqa: NPY002
    default(4, random_state=None).fit(blobs[0])
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_labels_are_in_a_canonical_order(blobs, method):
    X, y = make_blobs([500, 300, 200, 100], 5, cluster_std=0.5, random_state=0)
    equal_sizes = default(4, method=method).fit_predict(blobs[0])
    for seed in range(1, 4):
        np.testing.assert_array_equal(
            default(4, method=method, random_state=seed).fit_predict(X), y
        )
        reversed_rows = default(4, method=method, random_state=seed).fit_predict(blobs[0][::-1])
        np.testing.assert_array_equal(reversed_rows[::-1], equal_sizes)


@pytest.mark.parametrize("step", [(cutting, "label_cells"), (attributes, "fitted_attributes")])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_a_failed_fit_leaves_the_model_intact(blobs, moons, monkeypatch, step, error):
    def fail(*_):
        raise error

    model = default(4).fit(blobs[0])
    before, limits = dict(vars(model)), thread_limits()
    monkeypatch.setattr(*step, fail)
    with pytest.raises(error):
        model.fit(moons[0])
    assert vars(model).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(model).items())
    np.testing.assert_array_equal(model.predict(blobs[0]), model.labels_)
    assert thread_limits() == limits


@pytest.mark.parametrize("first_to_leave", [0, 1])
def test_overlapping_calls_leave_the_limits_as_they_were(first_to_leave):
    limits, contexts = thread_limits(), [_numpy.NumpyBackend().context() for _ in range(2)]
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        callers = list(zip((one, other), contexts, strict=True))
        for thread, context in callers:
            thread.submit(context.__enter__).result()
        for thread, context in (callers[first_to_leave], callers[1 - first_to_leave]):
            thread.submit(context.__exit__, None, None, None).result()
    assert thread_limits() == limits


def test_workers_hold_a_per_thread_blas_to_one_thread(monkeypatch):
    class PerThreadBlas(threading.local):
        num_threads = 8

        def set_num_threads(self, count):
            self.num_threads = count

        def limit(self, limits):
            return mock.patch.object(self, "num_threads", limits)

        @property
        def lib_controllers(self):
            return [self]

    def job(_):
        everyone.wait(10)
        return blas.num_threads

    blas, everyone = PerThreadBlas(), threading.Barrier(3)
    monkeypatch.setattr(_threads, "_blas", lambda: blas)
    with _threads.borrowed_blas_threads(3):
        assert list(_threads.ordered_map(job, range(3))) == [1, 1, 1]
    assert blas.num_threads == 8


@pytest.mark.parametrize(("asked", "threads"), [("", 3), ("2", 2), ("1", 1)])
def test_threads_start_where_blas_is_hidden(monkeypatch, asked, threads):
    """threadpoolctl does not see Apple's Accelerate."""
    monkeypatch.setattr(_threads, "_blas", lambda: ThreadpoolController().select(user_api="none"))
    monkeypatch.setattr(os, "cpu_count", lambda: 3)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    with _threads.borrowed_blas_threads(16):
        assert getattr(_threads._team(), "size", 1) == threads


def test_concurrent_predictions():
    model, limits = default(5).fit(NOISE), thread_limits()
    parts = [slice(start, start + 9000) for start in range(0, 24_000, 1000)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda rows: model.predict(NOISE[rows]), parts))
    for rows, labels in zip(parts, results, strict=True):
        assert np.mean(labels == model.labels_[rows]) > 0.999  # Rounding ties aside.
    assert thread_limits() == limits


def test_shared_jobs_come_back_in_order_and_raise_their_errors():
    def job(number):
        time.sleep(0.002 * (number % 3))
        return 60 // (30 - number)

    with threadpool_limits(2), _numpy.NumpyBackend().context():
        assert list(_threads.ordered_map(job, range(30))) == [60 // (30 - i) for i in range(30)]
        with pytest.raises(ZeroDivisionError):
            list(_threads.ordered_map(job, range(40)))
    assert not [t for t in threading.enumerate() if t.name.startswith("spectral_bridges")]
