"""The runs' labels of the sample's rows, and how they overlap with other labels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..._algorithms.segments import best_of, pair_totals, plurality, ratio
from ..._backends import Backend
from ..._typing import Array


class Overlaps(NamedTuple):
    """An entry for each run's cluster and other label that share a row."""

    theirs: Array
    ours: Array
    shared: Array
    jaccard: Array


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

    def with_earlier(self, earlier: Array | None) -> "Ensemble":
        """Add a stream's `earlier` labels, as one run fewer than the new ones.

        So an earlier cluster lasts unless the new runs all disagree with it. Where a row has no
        earlier label, its new ones stand in.
        """
        xp, seats = self.backend.xp, len(self.counts) - 1
        if earlier is None or not seats:
            return self
        added = xp.where(
            earlier[:, None] >= 0, earlier[:, None] + self.size, self.labels[:, :seats]
        )
        counts = [*self.counts, int(xp.max(earlier)) + 1, *[0] * (seats - 1)]
        return replace(self, labels=xp.concat([self.labels, added], axis=1), counts=counts)

    def overlaps(self, ours: Array, count: int) -> Overlaps:
        """Compare with `ours`: a label below `count` for each row."""
        backend, shape = self.backend, (self.size, count)
        our_sizes = backend.totals(self.weights, ours, count)
        theirs, ours, shared = pair_totals(
            backend, self.flat, self.repeated(ours), shape, self.repeated(self.weights)
        )
        their_sizes = backend.totals(shared, theirs, self.size)
        union = backend.gather(their_sizes, theirs) + backend.gather(our_sizes, ours) - shared
        return Overlaps(theirs, ours, shared, ratio(backend, shared, union))

    def matches(self, overlaps: Overlaps, scores: Array) -> tuple[Array, Array]:
        """Return, for each entry of `flat`, its cluster's best of `scores`, and our label there."""
        backend = self.backend
        none = backend.full((self.size,), 0, backend.xp.int64)
        best, matches = best_of(backend, scores, overlaps.ours, overlaps.theirs, none)
        return backend.gather(best, self.flat), backend.gather(matches, self.flat)


def count_dissenters(
    ensemble: Ensemble, homes: Array, final: Array, count: int
) -> tuple[Array, Array]:
    """Compare the runs with the `final` labels of the cells, where rows have their `homes`.

    Returns, for each cell, the share of runs that put its rows elsewhere, and the likeliest place.
    """
    backend, xp, own = ensemble.backend, ensemble.backend.xp, ensemble.backend.gather(final, homes)
    overlaps = ensemble.overlaps(own, count)
    voters, choices = ensemble.repeated(homes), ensemble.matches(overlaps, overlaps.shared)[1]
    against = backend.cast(choices != ensemble.repeated(own), backend.wide)
    second_choices = plurality(backend, voters, choices, against, final, count)[1]
    n_against, n_votes = (
        backend.totals(x, voters, final.shape[0]) for x in (against, xp.ones_like(against))
    )
    return n_against / n_votes, second_choices
