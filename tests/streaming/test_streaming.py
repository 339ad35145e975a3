"""partial_fit."""

import numpy as np
import pytest
from helpers import ari, coarse, default, groups
from sklearn.datasets import load_digits, make_blobs

from spectral_bridges import SpectralBridges, _methods
from spectral_bridges._adaptive import plan
from spectral_bridges._backends import to_host


def test_it_predicts_after_every_call(lib, blobs, method):
    X, model = blobs[0], default(4, method=method)
    for start, stop in [(0, 1), (1, 3), (3, 40), (40, 41), (41, 700), (700, 1500)]:
        batch = lib(X[start:stop])
        model.partial_fit(batch)
        assert type(model.labels_) is type(batch)
        np.testing.assert_array_equal(to_host(model.labels_), to_host(model.predict(batch)))
    assert ari(blobs[1], model.predict(X)) == 1


def test_a_stream_sorted_by_class_ends_like_fit():
    X, y = load_digits(return_X_y=True)
    model = SpectralBridges(10, random_state=0)
    for rows in np.array_split(np.argsort(y, kind="stable"), 14):
        model.partial_fit(X[rows])
    assert (
        ari(y, model.predict(X)) > ari(y, SpectralBridges(10, random_state=0).fit_predict(X)) - 0.03
    )


def test_numbers_are_stable_while_sizes_change(blobs):
    X, y = blobs
    model = default(4).partial_fit(X)
    first = model.labels_
    for heavy in range(4):
        model.partial_fit(X[y == heavy], sample_weight=2.0 ** (heavy + 1))
        np.testing.assert_array_equal(model.predict(X), first)


def test_new_clusters_get_new_numbers(blobs):
    X, y = blobs
    model, seen = SpectralBridges(random_state=0, n_init=4), []
    for k in range(4):
        model.partial_fit(X[y == k])
        seen.append(set(model.labels_))
    assert seen == [{0}, {1}, {2}, {3}]


def test_memory_is_bounded_and_refits_are_rare(monkeypatch):
    X, y = make_blobs(120_000, 3, centers=3, cluster_std=0.3, random_state=0)
    fits, fit, capacity = [], _methods.fit, 8192
    monkeypatch.setattr(plan, "DRAWN_ROWS", capacity)
    monkeypatch.setattr(
        _methods, "fit", lambda rows, *rest: fits.append(rows.n_rows) or fit(rows, *rest)
    )
    model = coarse(3, 12)
    for batch in np.array_split(X, 600):
        pieces = model.partial_fit(batch)._stream.reservoir.pieces
        assert sum(len(piece.rows) for piece in pieces) <= 1.25 * capacity
    assert len(fits) < 30
    assert max(fits) == capacity
    assert ari(y, model.predict(X)) == 1


def test_a_reused_buffer_does_not_change_the_past(blobs):
    model, buffer = default(4), np.empty((100, 8), np.float32)
    for rows in np.array_split(np.argsort(blobs[1]), 15):
        buffer[:] = blobs[0][rows]
        model.partial_fit(buffer)
    assert ari(blobs[1], model.predict(blobs[0])) == 1


def test_it_continues_a_fit_and_fit_starts_afresh(lib, blobs, moons):
    X, y = blobs
    model = default(4).fit(X[y < 3]).partial_fit(lib(X[y == 3]))
    assert ari(y, model.predict(X)) == 1
    assert model.fit(moons[0])._stream is None


def test_a_bad_batch_changes_nothing(blobs):
    model = default(4).partial_fit(blobs[0])
    before = dict(vars(model))
    for batch, message in [
        (np.full((2, 8), np.nan), "NaN in row 0"),
        (np.ones((2, 3)), "3 features"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(batch)
    assert all(value is before[name] for name, value in vars(model).items())
    assert model.partial_fit(blobs[0][:5], sample_weight=np.zeros(5)).labels_.shape == (5,)


def test_kernels(moons):
    model = default(2, kernel="rbf")
    for batch in np.array_split(moons[0], 3):
        model.partial_fit(batch)
    assert ari(moons[1], model.predict(moons[0])) == 1
    with pytest.raises(ValueError, match="cannot continue"):
        model.fit(moons[0]).partial_fit(moons[0])
    with pytest.raises(ValueError, match="to `fit` instead"):
        default(2, kernel="precomputed").partial_fit(np.eye(3))


def test_old_rows_keep_their_numbers_when_topics_arrive(tmp_path):
    X, y = load_digits(return_X_y=True)
    arriving = [0, 4, 7]
    early, kept = ~np.isin(y, arriving), []
    for seed in range(5):
        model = default(random_state=seed)
        for batch in np.array_split(X[early], 4):
            model.partial_fit(batch)
        before = model.predict(X[early])
        model.save(tmp_path / "model.npz")
        model = SpectralBridges.load(tmp_path / "model.npz")
        for batch in np.array_split(X[~early], 2):
            model.partial_fit(batch)
        after = model.predict(X)
        kept.append(np.mean(after[early] == before))
        numbers = np.array([np.bincount(after[y == digit]).argmax() for digit in range(10)])
        assert len(set(numbers[arriving]) - set(np.delete(numbers, arriving))) == 3
        assert set(after) == set(range(model.n_clusters_))
    # The rest were in small clusters that merged as the stream grew; how many varies by seed.
    assert np.mean(kept) > 0.85


def test_the_highest_number_fills_in_for_a_cluster_that_ends():
    model = default()
    X, y = make_blobs([400, 300, 200], centers=[[0, 0], [12, 0], [90, 90]], random_state=0)
    np.testing.assert_array_equal(model.partial_fit(X).labels_, y)
    model.set_params(n_clusters=2).partial_fit(X[:10])
    np.testing.assert_array_equal(model.predict(X), y // 2)


def test_a_small_batch_of_the_same_kind_sets_off_no_refit():
    X, _ = groups([5] * 500, 48, 0.5)
    model = default().fit(X[:2250])
    before = model.labels_
    np.testing.assert_array_equal(model.partial_fit(X[2250:]).predict(X[:2250]), before)


def test_known_rows_keep_their_class_through_refits(lib, method):
    X, y = load_digits(return_X_y=True)
    classes = np.r_[y[:40], (y[40:50] + 1) % 10]
    model = default(method=method).partial_fit(lib(X[:250])).guide(lib(X[:50]), classes)
    n_nodes = model.n_nodes_
    model.partial_fit(lib(X[250:700]))
    assert model.n_nodes_ > n_nodes
    np.testing.assert_array_equal(to_host(model.predict(lib(X[:50]))), classes)


@pytest.mark.parametrize("seed", range(3))
def test_newcomers_neither_undo_a_merge_nor_join_it(seed):
    X, y = groups([250] * 12, 96, 0.8, seed)
    first, rest = np.flatnonzero(y < 8)[:700], np.arange(1100, 3000)
    model = default(metric="cosine").fit(X[first])
    model = model.merge([model.labels_[y[first] == k][0] for k in (0, 1)])
    before = model.labels_
    for rows in np.array_split(rest, 4):
        model.partial_fit(X[rows])
    np.testing.assert_array_equal(model.predict(X[first]), before)
    assert ari(np.maximum(y, 1), model.predict(X)) > 0.99
