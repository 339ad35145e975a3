"""One rank of `test_distributed.py`: python sharded_rank.py RANK WORLD STORE."""

import os
import pickle
import sys
from datetime import timedelta

import numpy as np
import pytest
import torch
import torch.distributed as dist
from helpers import ari, coarse, default, with_rare_groups
from sklearn.datasets import make_blobs

from spectral_bridges._adaptive import pipeline
from spectral_bridges.distributed import fit_sharded

RANK, WORLD = int(sys.argv[1]), int(sys.argv[2])


def shard(edges):
    return slice(edges[RANK], edges[RANK + 1])


def everyones(value):
    values = [None] * WORLD
    dist.all_gather_object(values, value)
    return values


def uneven_empty_and_sorted_shards_equal_one_array():
    X, y = make_blobs(30_000, 6, centers=4, cluster_std=3, random_state=0)
    X, rows = torch.from_numpy(X[np.argsort(y)]), shard([0, 25_000, 25_000, 30_000])
    X[-8:] += 900
    for weights in (None, np.arange(30_000) % 4):
        local_weights = None if weights is None else weights[rows]
        model = fit_sharded(default(5), X[rows], sample_weight=local_weights)
        whole = default(5).fit(X, sample_weight=weights)
        assert isinstance(model.labels_, torch.Tensor)
        assert torch.equal(model.labels_, whole.labels_[rows])
        torch.testing.assert_close(model.node_centers_, whole.node_centers_)


def groups_that_the_sample_missed_are_found_in_every_shard():
    (X, y), rows = with_rare_groups(), shard([0, 35_000, 35_000, 60_000])
    labels = np.concatenate(everyones(fit_sharded(default(), X[rows]).labels_))
    assert ari(y, labels) == 1


def every_rank_gets_the_same_model():
    X, y = make_blobs(3000, 140, centers=4, random_state=0)
    rows = shard([0, 0, 1, 3000])
    dtype = [torch.float64, torch.bfloat16, torch.float32][RANK]
    for options in (
        {"n_clusters": "auto"},
        {"method": "paper"},
        {"kernel": "rbf", "metric": "cosine"},
        {"n_nodes": "auto", "noise": True},
    ):
        model = default(**{"n_clusters": 4, "random_state": None, **options})
        fit_sharded(model, torch.from_numpy(X[rows]).to(dtype))
        state = [
            model.cluster_centers_,
            model.linkage_matrix_,
            model.node_centers_,
            model.affinity_matrix_,
            model.recut(3).node_labels_,
        ]
        assert len(set(everyones(b"".join(x.numpy().tobytes() for x in state)))) == 1
        assert ari(y, model.predict(X)) > 0.98  # Unseeded, and a few rows may be noise.


def previous_labels_keep_their_numbers():
    X, y = make_blobs(3000, 6, centers=5, random_state=0)
    X, y, rows = X[np.argsort(y)], np.array([3, 0, 4, 1, 2])[np.sort(y)], shard([0, 900, 900, 3000])
    for method in ("adaptive", "paper"):
        model = fit_sharded(default(method=method), X[rows], previous_labels=y[rows])
        np.testing.assert_array_equal(model.predict(X), y)
    with pytest.raises(ValueError, match="Only some ranks"):
        fit_sharded(model, X[rows], previous_labels=y[rows] if RANK else None)


def a_subgroup_of_numpy_shards():
    X, y = make_blobs(1000, centers=2, cluster_std=0.3, random_state=0)
    group, rows = dist.new_group([1, 2]), shard([0, 0, 300, 1000])
    if RANK > 0:
        assert ari(y[rows], fit_sharded(default(2), X[rows], group).labels_) == 1


def traffic_does_not_grow_with_the_rows():
    def traffic(n):
        sent, all_reduce, all_gather = [], dist.all_reduce, dist.all_gather_object
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(
                dist, "all_reduce", lambda x, **k: sent.append(x.nbytes) or all_reduce(x, **k)
            )
            patch.setattr(
                dist,
                "all_gather_object",
                lambda out, x, **k: sent.append(len(pickle.dumps(x))) or all_gather(out, x, **k),
            )
            fit_sharded(coarse(2, 20), np.random.default_rng(RANK).random((n, 5)))
        return sum(sent)

    assert 0 < traffic(560_000) < 1.05 * traffic(140_000)  # Each rank could fill the sample.


def bad_input_on_one_rank_raises_on_all():
    good = np.random.default_rng(RANK).random((40_000, 3))
    model = fit_sharded(default(2), good)
    labels, hidden = model.labels_, good.copy()
    hidden[39_998, 1] = np.nan
    for bad, message in [(hidden, "NaN in row 79998"), (good[:, :2], "features"), (good[0], "1D")]:
        with pytest.raises(ValueError, match=message):
            fit_sharded(model, bad if RANK == 1 else good)
        assert model.labels_ is labels
    with pytest.raises(ValueError, match="different parameters"):
        fit_sharded(default(2 + RANK), good)
    with pytest.raises(Exception, match="pickle"):
        fit_sharded(default(2, kernel=lambda a, b: a @ b.T), good[:100])
    with pytest.raises(ValueError, match="n_clusters=5 exceeds"):
        fit_sharded(default(5), good[:1])


def a_dead_rank_is_an_error():
    if RANK == 2:
        pipeline.assign_rows = lambda *_: os._exit(0)
    with pytest.raises(RuntimeError, match="lost contact"):
        fit_sharded(default(2), np.random.default_rng(RANK).random((500, 3)))


if __name__ == "__main__":
    # No backend is named, as most users leave it.
    dist.init_process_group(
        None, f"file://{sys.argv[3]}", timedelta(seconds=60), world_size=WORLD, rank=RANK
    )
    for check in (
        uneven_empty_and_sorted_shards_equal_one_array,
        groups_that_the_sample_missed_are_found_in_every_shard,
        every_rank_gets_the_same_model,
        previous_labels_keep_their_numbers,
        a_subgroup_of_numpy_shards,
        traffic_does_not_grow_with_the_rows,
        bad_input_on_one_rank_raises_on_all,
        a_dead_rank_is_an_error,
    ):
        check()
        print("passed", check.__name__, flush=True)
    os._exit(0)  # A broken group cannot be shut down in order.
