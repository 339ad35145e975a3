"""The runs' labels of the sample's rows, and how they overlap with other labels."""

from dataclasses import dataclass, replace

from ..._algorithms.segments import pair_totals, plurality, ratio, renumbered
from ..._backends import Backend
from ..._typing import Array

# The probes try a device's integers up to about this size.
MAX_KEY = 2**40
# A run bears a previous cluster out if it has one with this correlation, as a quarter of it would.
MIN_CORRELATION = 0.5


@dataclass(frozen=True)
class Ensemble:
    backend: Backend
    # (rows, runs). The runs' clusters are numbered in one sequence.
    labels: Array
    # How many clusters each run has, and what each row counts for.
    counts: list[int]
    weights: Array

    @property
    def size(self) -> int:
        return sum(self.counts)

    @property
    def flat(self) -> Array:
        """`labels` as a vector, row after row."""
        return self.backend.xp.reshape(self.labels, (-1,))

    def repeated(self, values: Array) -> Array:
        """Repeat a value of each row to match `flat`."""
        return self.backend.xp.repeat(values, len(self.counts))

    def first(self, n_runs: int) -> "Ensemble":
        return replace(self, labels=self.labels[:, :n_runs], counts=self.counts[:n_runs])

    def with_previous(self, previous: Array | None) -> "Ensemble":
        """Add the rows' `previous` labels, as one run fewer than the new ones.

        So a previous cluster lasts unless the new runs all disagree with it. One that no run bears
        out has no say. Where a row is left without a label, its new ones stand in.
        """
        xp, seats = self.backend.xp, len(self.counts) - 1
        if previous is None or not seats:
            return self
        previous, count = self._borne_out(previous)
        added = xp.where(
            previous[:, None] >= 0, previous[:, None] + self.size, self.labels[:, :seats]
        )
        counts = [*self.counts, count, *[0] * (seats - 1)]
        return replace(self, labels=xp.concat([self.labels, added], axis=1), counts=counts)

    def _borne_out(self, previous: Array) -> tuple[Array, int]:
        """Keep the labels whose rows correlate with a cluster of some run; also count them."""
        backend, xp = self.backend, self.backend.xp
        count, labels = max(int(xp.max(previous)) + 1, 1), backend.clip(previous, 0)
        known = xp.where(previous >= 0, self.weights, 0.0)
        known = ratio(backend, known, xp.sum(known))
        olds, news, both = pair_totals(
            backend, self.repeated(labels), self.flat, (count, self.size), self.repeated(known)
        )
        old = backend.gather(backend.totals(known, labels, count), olds)
        new = backend.gather(backend.totals(both, news, self.size), news)
        spread = xp.sqrt(backend.clip(old * (1 - old) * new * (1 - new), backend.tiny))
        is_alike = backend.cast(both - old * new > MIN_CORRELATION * spread)
        is_kept = backend.totals(is_alike, olds, count) > 0
        places = xp.cumulative_sum(xp.astype(is_kept, xp.int64))
        kept = backend.gather(xp.where(is_kept, places - 1, -1), labels)
        return xp.where(previous >= 0, kept, -1), int(places[-1])

    def distinct(self) -> tuple["Ensemble", Array]:
        """Merge the rows that have the same label in every run; also return where each went."""
        backend, xp = self.backend, self.backend.xp
        keys, below = self.labels[:, 0], self.size
        for run in range(1, len(self.counts)):
            if below * self.size > MAX_KEY:
                keys, below = renumbered(backend, keys, below)
            keys, below = keys * self.size + self.labels[:, run], below * self.size
        places, count = renumbered(backend, keys, below)
        rows = backend.arange(places.shape[0])
        kept = backend.segment_max(rows, places, backend.full((count,), 0, xp.int64))
        labels = backend.gather(self.labels, kept)
        weights = backend.totals(self.weights, places, count)
        return replace(self, labels=labels, weights=weights), places

    def matches(self, ours: Array, count: int) -> Array:
        """Return, for each entry of `flat`, the label in `ours` that most of its cluster has."""
        backend = self.backend
        none = backend.full((self.size,), 0, backend.xp.int64)
        ours, weights = self.repeated(ours), self.repeated(self.weights)
        likeliest = plurality(backend, self.flat, ours, weights, none, count)[1]
        return backend.gather(likeliest, self.flat)


def count_dissenters(
    ensemble: Ensemble, assignments: Array, final: Array, count: int
) -> tuple[Array, Array]:
    """Compare the runs with the `final` labels of the cells, where rows have their `assignments`.

    Returns, for each cell, the share of runs that put its rows elsewhere, and the likeliest place.
    """
    backend, xp, own = (
        ensemble.backend,
        ensemble.backend.xp,
        ensemble.backend.gather(final, assignments),
    )
    voters, choices = ensemble.repeated(assignments), ensemble.matches(own, count)
    against = backend.cast(choices != ensemble.repeated(own), backend.wide)
    second_choices = plurality(backend, voters, choices, against, final, count)[1]
    n_against, n_votes = (
        backend.totals(x, voters, final.shape[0]) for x in (against, xp.ones_like(against))
    )
    return n_against / n_votes, second_choices
