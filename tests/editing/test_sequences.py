"""Random sequences of fits, cuts, edits, batches and saves."""

import tempfile
from pathlib import Path

import numpy as np
from helpers import default, groups, nests, reloaded
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from scipy.cluster.hierarchy import fcluster

X, GROUP = groups([130] * 6 + [1] * 20, 16, 0.5)
randoms = st.integers(0, 999).map(np.random.default_rng)


class Session(RuleBasedStateMachine):
    @initialize(
        method=st.sampled_from(["adaptive", "paper"]),
        noise=st.booleans(),
        n_clusters=st.sampled_from(["auto", 6, (4, 9)]),
        rng=randoms,
        as_stream=st.booleans(),
    )
    def start(self, method, noise, n_clusters, rng, as_stream):
        seed = int(rng.integers(99))
        self.model = default(n_clusters, method=method, noise=noise, random_state=seed)
        self.rows = np.arange(200)
        (self.model.partial_fit if as_stream else self.model.fit)(X[self.rows])
        self.forget()

    def forget(self):
        # Each known row's class; sets of whole groups that were merged; whether labels_ is exact.
        self.known, self.merged, self.is_exact = {}, [], True

    def labels_of_groups(self):
        labels = self.model.predict(X)
        return [np.bincount(labels[(k == GROUP) & (labels >= 0)]) for k in range(6)]

    @rule(rng=randoms)
    def fit(self, rng):
        self.rows = rng.permutation(len(X))[:200]
        self.model.fit(X[self.rows])
        self.forget()

    @rule(count=st.integers(2, 9))
    def recut(self, count):
        self.model, is_exact = self.model.recut(count), self.is_exact
        self.forget()
        self.is_exact = is_exact

    @rule(rng=randoms)
    def split(self, rng):
        cluster = int(rng.choice(np.flatnonzero(np.bincount(self.model.node_labels_) > 1)))
        before, self.model = self.model.predict(X), self.model.split(cluster, 2)
        after = self.model.predict(X)
        np.testing.assert_array_equal(after[before != cluster], before[before != cluster])
        self.known, self.merged = {row: after[row] for row in self.known}, []

    @precondition(lambda self: self.model.n_clusters_ > 2)
    @rule(rng=randoms)
    def merge(self, rng):
        low, high = np.sort(rng.permutation(self.model.n_clusters_)[:2])
        self.model = self.model.merge([low, high])
        origins = self.model.cluster_origins_.tolist()
        self.known = {row: origins.index(low if k == high else k) for row, k in self.known.items()}
        whole = [x.argmax() == low and x.max() == x.sum() for x in self.labels_of_groups()]
        self.merged.append(np.flatnonzero(whole))

    @rule(rng=randoms, with_training_rows=st.booleans(), at_random=st.booleans())
    def guide(self, rng, with_training_rows, at_random):
        rows = self.rows if with_training_rows else rng.permutation(len(X))[:20]
        y, chosen = np.full(len(rows), -1), rng.permutation(len(rows))[:8]
        classes = rng.integers(3, size=8) if at_random else GROUP[rows[chosen]]
        y[chosen] = np.unique(classes, return_inverse=True)[1]
        self.model = self.model.guide(X[rows], y)
        self.known |= dict(zip(rows[chosen], y[chosen], strict=True))
        # A number beyond the last cluster cannot be kept.
        if max(self.known.values()) >= self.model.n_clusters_:
            self.known = dict(zip(rows[chosen], y[chosen], strict=True))
        self.merged, self.is_exact = [], with_training_rows and self.is_exact

    @rule(rng=randoms, size=st.sampled_from([20, 300, 700]))
    def partial_fit(self, rng, size):
        self.rows, self.is_exact = rng.permutation(len(X))[:size], True
        self.model.partial_fit(X[self.rows])

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            self.model = reloaded(self.model, Path(folder))

    @invariant()
    def known_rows_have_their_class(self):
        if self.known:
            assert self.model.predict(X[[*self.known]]).tolist() == [*self.known.values()]

    @invariant()
    def merged_groups_share_a_cluster(self):
        commonest = np.array([x.argmax() for x in self.labels_of_groups()])
        assert all(len(set(commonest[merged])) <= 1 for merged in self.merged)

    @invariant()
    def attributes_agree(self):
        model, count = self.model, self.model.n_clusters_
        assert set(model.node_labels_) == set(range(count))
        assert len(model.cluster_centers_) == len(model.cluster_origins_) == count
        assert len(model.cluster_stability_) == count
        assert model.n_clusters_candidates_ is None or model.n_clusters_candidates_[0] == count
        assert any(np.array_equal(layer, model.labels_) for layer in model.cluster_layers_)
        level = fcluster(model.linkage_matrix_, count, "maxclust")
        assert nests(level, model.node_labels_)
        labels, shares = model.predict(X[self.rows]), model.predict_proba(X[self.rows])
        np.testing.assert_array_equal(shares.argmax(axis=1)[labels >= 0], labels[labels >= 0])
        if self.is_exact:
            np.testing.assert_array_equal(labels, model.labels_)

    @invariant()
    def a_reloaded_model_predicts_the_same(self):
        with tempfile.TemporaryDirectory() as folder:
            loaded = reloaded(self.model, Path(folder))
        np.testing.assert_array_equal(loaded.predict(X), self.model.predict(X))
        np.testing.assert_array_equal(loaded.cluster_origins_, self.model.cluster_origins_)


TestSession = Session.TestCase
TestSession.settings = settings(
    max_examples=25,
    stateful_step_count=10,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)
