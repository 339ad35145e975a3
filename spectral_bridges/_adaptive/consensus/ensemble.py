"""The runs' labels of the sample's rows, and how they overlap with other labels."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from ..._algorithms import segments
from ..._algorithms.segments import pair_totals, peer_totals, plurality, ratio, renumbered
from ..._algorithms.tree import in_sequence
from ..._backends import Backend
from ..._typing import Array, HostArray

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

    @classmethod
    def of(cls, backend: Backend, cuts: list[HostArray], leaves: Array, weights: Array) -> Self:
        """Label the rows by the runs' `cuts`, given their leaves among those of all the runs."""
        labels, firsts = in_sequence(cuts)
        counts = [stop - first for first, stop in pairwise(firsts)]
        return cls(backend, backend.gather(backend.from_host(labels), leaves), counts, weights)

    @property
    def size(self) -> int:
        return sum(self.counts)

    @property
    def flat(self) -> Array:
        """`labels` as a vector, row after row."""
        return self.backend.flat(self.labels)

    def repeated(self, values: Array) -> Array:
        """Repeat a value of each row to match `flat`."""
        return self.backend.xp.repeat(values, len(self.counts))

    def with_previous(self, previous: Array | None) -> "Ensemble":
        """Add the rows' `previous` labels, as one run fewer than the new ones.

        So a previous cluster lasts unless the new runs all disagree with it. One that no run bears
        out has no say. Where a row is left without a label, its new ones stand in.
        """
        xp, seats = self.backend.xp, len(self.counts) - 1
        if previous is None or not seats:
            return self
        labels, count = self._borne_out(previous)
        added = xp.where(labels[:, None] >= 0, labels[:, None] + self.size, self.labels[:, :seats])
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
        new = peer_totals(backend, both, news, self.size)
        spread = xp.sqrt(backend.clip(old * (1 - old) * new * (1 - new), backend.tiny))
        is_alike = backend.cast(both - old * new > MIN_CORRELATION * spread)
        is_kept = backend.totals(is_alike, olds, count) > 0
        places = xp.cumulative_sum(xp.astype(is_kept, xp.int64))
        kept = backend.gather(xp.where(is_kept, places - 1, -1), labels)
        return xp.where(previous >= 0, kept, -1), int(places[-1])

    def distinct(self) -> tuple["Ensemble", Array]:
        """Merge the rows that have the same label in every run; also return where each went."""
        backend, keys, below = self.backend, self.labels[:, 0], self.size
        for run in range(1, len(self.counts)):
            if below * self.size > MAX_KEY:
                keys, below = renumbered(backend, keys, below)
            keys, below = keys * self.size + self.labels[:, run], below * self.size
        places, count = renumbered(backend, keys, below)
        labels = backend.gather(self.labels, segments.last_entries(backend, places, count))
        weights = backend.totals(self.weights, places, count)
        return replace(self, labels=labels, weights=weights), places

    def dissent(self, assignments: Array, final: Array, count: int) -> tuple[Array, Array]:
        """Compare the runs with the `final` labels of the cells, given the rows' `assignments`.

        Returns, for each cell, the share of runs that put its rows elsewhere, and where mostly.
        """
        backend, voters, n_cells = self.backend, self.repeated(assignments), final.shape[0]
        own, none = backend.gather(final, voters), backend.full((self.size,), 0, backend.xp.int64)
        # A run's cluster stands for the final one that has most of its rows.
        matches = plurality(backend, self.flat, own, self.repeated(self.weights), none, count)
        choices = backend.gather(matches, self.flat)
        against = backend.cast(choices != own, backend.wide)
        share = backend.totals(against, voters, n_cells) / segments.counts(backend, voters, n_cells)
        return share, plurality(backend, voters, choices, against, final, count)
