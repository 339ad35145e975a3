"""Exemplars are typical and distinct, and `summary` tabulates them."""

import numpy as np
import pytest
from helpers import default, few, groups, seeds
from hypothesis import given
from hypothesis import strategies as st

from spectral_bridges._backends import to_host


@few
@given(seeds, st.sampled_from([0, 0.2]), st.sampled_from([10, 1000]))
def test_copies_of_the_best_row_are_shown_once(seed, jitter, copies):
    rng, (X, y) = np.random.default_rng(seed), groups([300] * 3, 48, 0.8, seed)
    model = default(3).fit(X)
    source = np.r_[
        np.arange(len(X)), np.repeat(model.exemplars(X, 1), copies if not jitter else 40)
    ]
    rows = X[source] + jitter / 48**0.5 * rng.normal(size=(len(source), 48))
    for shown in source[model.exemplars(rows.astype(X.dtype))]:
        assert (len(set(shown)), len(set(y[shown]))) == (5, 1)


def test_templates_are_not_taken_for_typical(method):
    rng, (X, _) = np.random.default_rng(0), groups([700] * 3, 48, 1.0)
    X = np.r_[X, np.repeat(X[:9], 25, axis=0) + 0.03 * rng.normal(size=(225, 48))]
    assert np.mean(default(3, method=method).fit(X).exemplars(X) >= 2100) <= 0.2


def test_only_equal_rows_leave_gaps(lib):
    X = np.repeat(np.r_[np.arange(100) / 100, 50, 51][:, None], 2, axis=0)
    found = to_host(default(2).fit(lib(X)).exemplars(lib(X), 80))
    assert len(set(found[0] // 2)) == 80
    assert sorted(found[1] // 2) == [-1] * 78 + [100, 101]


def test_summary(lib, method):
    X, y = groups([300, 200, 100], 16, 0.4)
    model, texts = default(3, method=method).fit(lib(X)), [f"topic{k}" for k in y]
    assert list(model.summary(lib(X))) == ["cluster", "size", "stability", "exemplar"]
    table = model.summary(lib(X[y != 1]), np.array(texts)[y != 1])
    assert (table["cluster"].tolist(), table["size"].tolist()) == ([0, 1, 2], [300, 0, 100])
    assert (table["name"], table["text"]) == (["topic0", "1", "topic2"], ["topic0", "", "topic2"])
    assert table["exemplar"][1] == -1
    np.testing.assert_array_equal(table["stability"], to_host(model.cluster_stability_))
    with pytest.raises(ValueError, match="texts has 2 entries"):
        model.summary(lib(X), ["a", "b"])
