"""The consensus, against its definition, and what it tells the user."""

import numpy as np
import pytest
from helpers import ari, default, groups, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr
from sklearn.datasets import load_digits
from sklearn.metrics.cluster import contingency_matrix

from spectral_bridges._adaptive import plan
from spectral_bridges._adaptive.consensus import labels
from spectral_bridges._adaptive.consensus import spectral as consensus
from spectral_bridges._adaptive.consensus.ensemble import Ensemble
from spectral_bridges._algorithms.splits import Splits
from spectral_bridges._backends import HOST, _eigen, to_host
from spectral_bridges._fitted.stability import RunTrees, measure_stability
from spectral_bridges._settings import Settings

DIGITS = load_digits()


def noisy_runs(seed, count, n_runs, wrong=0.1, n=600):
    """Return true labels, and runs that each mislabel other rows, in their own numbers."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % count
    runs = np.stack([rng.permutation(count)[truth] for _ in range(n_runs)], axis=1)
    errs = rng.integers(round(1 / wrong), size=(n, 1)) == np.arange(n_runs)
    runs = np.where(errs, rng.integers(count, size=runs.shape), runs)
    return truth, runs + count * np.arange(n_runs)


def joined(runs, counts, n_clusters=None):
    ensemble = Ensemble(HOST, runs, counts, np.ones(len(runs)))
    return consensus.join_runs(ensemble, Settings(n_clusters))


@given(seeds, st.integers(2, 8), st.integers(2, 6))
def test_the_eigenvalues_are_those_of_the_mean_projector(seed, count, n_runs):
    _, runs = noisy_runs(seed, count, n_runs, n=80)
    same = runs[:, None, :] == runs[None, :, :]
    projector = np.mean(same / same.sum(axis=0), axis=2)
    found = joined(runs, [count] * n_runs).eigenvalues
    np.testing.assert_allclose(found, np.linalg.eigvalsh(projector)[::-1][: len(found)], atol=2e-6)


@given(seeds, st.integers(2, 60), st.integers(1, 30))
def test_rows_are_merged_only_if_every_run_labels_them_alike(seed, count, n_runs):
    _, runs = noisy_runs(seed, count, n_runs, wrong=1 / 30)
    weights = np.random.default_rng(seed).random(len(runs))
    merged, places = Ensemble(HOST, runs, [count] * n_runs, weights).distinct()
    np.testing.assert_array_equal(merged.labels, np.unique(runs, axis=0))
    np.testing.assert_array_equal(merged.labels[places], runs)
    np.testing.assert_allclose(merged.weights, np.bincount(places, weights))


@pytest.mark.parametrize("n_clusters", [None, 7])
@pytest.mark.parametrize("seed", range(4))
def test_errors_of_one_run_are_outvoted(n_clusters, seed):
    truth, runs = noisy_runs(seed, 7, 4)
    assert ari(truth, runs[:, 0]) < 0.9
    assert ari(truth, joined(runs, [7] * 4, n_clusters).labels) == 1


@pytest.mark.parametrize(("splitting", "expected"), [(1, 2), (2, 2), (3, 3), (4, 3)])
def test_a_cluster_needs_most_runs(splitting, expected):
    thirds = np.arange(300) // 100
    runs = [thirds] * splitting + [np.minimum(thirds, 1)] * (4 - splitting)
    counts = [int(run.max()) + 1 for run in runs]
    stacked = np.stack(runs, axis=1) + np.cumsum([0, *counts[:-1]])
    assert joined(stacked, counts).n_clusters == expected


@given(seeds)
def test_stability_is_the_mean_best_jaccard_overlap_with_any_branch(seed):
    rng, size = np.random.default_rng(seed), 12
    truth, leaves = np.arange(100) % 5, rng.integers(size, size=(100, 3))
    pairs = [[[leaf, rng.integers(leaf)] for leaf in range(1, size)] for _ in range(3)]
    trees = tuple(Splits(rng.permutation(edges), np.zeros(size - 1)) for edges in pairs)
    best = np.zeros((3, 5))
    for run, tree in enumerate(trees):
        for count in range(1, size + 1):
            t = contingency_matrix(truth, tree.level(count)[leaves[:, run]])
            best[run] = np.maximum(best[run], (t / (t.sum(0) + t.sum(1)[:, None] - t)).max(axis=1))
    found = measure_stability(HOST, RunTrees(np.arange(100), leaves, trees), truth, 5)
    np.testing.assert_allclose(found, best.mean(axis=0))


def test_clear_clusters_are_stable_and_arbitrary_ones_are_not(lib):
    X = lib(groups([300, 200], 32, 0.4)[0])
    clear = default(2).fit(X).cluster_stability_
    assert type(clear) is type(X)
    np.testing.assert_allclose(to_host(clear), [1, 1], atol=1e-6)
    assert np.median(to_host(default(8).fit(X).cluster_stability_)) < 0.7
    assert np.isnan(to_host(default(2, n_init=1).fit(X).cluster_stability_)).all()


def test_stable_clusters_are_more_often_right():
    def correlation(seed):
        model = default(14, random_state=seed).fit(DIGITS.data)
        table = contingency_matrix(model.labels_, DIGITS.target)
        f1 = (2 * table / (table.sum(0) + table.sum(1)[:, None])).max(axis=1)
        return spearmanr(model.cluster_stability_, f1)[0]

    assert np.mean([correlation(seed) for seed in range(10)]) > 0.4


def test_probabilities_are_lower_where_quantizations_disagree(monkeypatch):
    def chances(X):
        return default(4, n_init=6).fit(X).probabilities_.mean()

    # Without borders to mend, the runs' disagreement is the only doubt that cells carry.
    monkeypatch.setattr(plan, "MAX_ROUNDS", 0)
    vague, clear = np.random.default_rng(0).normal(size=(1500, 12)), groups([200] * 4, 32, 0.4)[0]
    heard = chances(vague), chances(clear)
    monkeypatch.setattr(labels, "RUNS_SAY", 0)
    assert heard[0] < chances(vague) - 0.05
    assert heard[1] == pytest.approx(chances(clear))


def test_rows_of_low_probability_change_cluster_with_the_seed():
    model, other = (default(10, random_state=seed).fit(DIGITS.data) for seed in range(2))
    matches = contingency_matrix(model.labels_, other.labels_).argmax(axis=1)
    moved = matches[model.labels_] != other.labels_
    assert model.probabilities_[moved].mean() < model.probabilities_[~moved].mean() - 0.1


def test_a_model_grows_only_by_a_few_bytes_a_row_for_each_run(tmp_path):
    for n_init in (2, 16):
        model = default(10, n_init=n_init).fit(DIGITS.data)
        assert model.n_init_ == n_init
        model.save(tmp_path / str(n_init))
    assert (tmp_path / "16").stat().st_size - (tmp_path / "2").stat().st_size < 14 * 2 * 1797


@pytest.mark.parametrize("n_init", [1, "auto"])
def test_the_backend_names_a_solver_only_if_one_ran(monkeypatch, n_init):
    ran, choose = [], _eigen.choose_eigen_solver
    monkeypatch.setattr(_eigen, "choose_eigen_solver", lambda *a: ran.append(choose(*a)) or ran[-1])
    model = default(10, n_init=n_init).fit(DIGITS.data)
    assert model.backend_["eigen_solver"] == (ran[-1] if ran else "none")
    assert bool(ran) == (n_init != 1)


def test_scores_are_measured():
    clear, vague = default().fit(groups([200] * 4, 32, 0.4)[0]), default().fit(DIGITS.data)
    assert clear.n_clusters_scores_[0] == pytest.approx(1)
    assert 0.7 < vague.n_clusters_scores_[0] < 0.999


def test_given_cells_get_their_borders_from_finer_ones():
    def score(n_init):
        fits = (default(10, n_nodes=100, n_init=n_init, random_state=s) for s in range(4))
        return np.mean([ari(DIGITS.target, model.fit_predict(DIGITS.data)) for model in fits])

    assert score("auto") > max(score(1), 0.75)


def test_more_runs_than_the_spectrum_holds_still_outvote_the_first(monkeypatch):
    monkeypatch.setattr(consensus, "MAX_SPECTRAL_CLUSTERS", 40)
    truth = np.arange(600) % 4
    runs = np.c_[np.arange(600) % 8, truth[:, None] + 8 + 4 * np.arange(15)]
    assert ari(truth, joined(runs, [8] + [4] * 15).labels) == 1
    assert joined(runs, [8] + [4] * 15).solver is not None
