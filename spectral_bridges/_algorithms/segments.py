"""Reductions over the entries that share a label, on the device."""

from typing import TypeVar

from .._backends import Backend, map_arrays
from .._typing import Array

T = TypeVar("T")


def gathered(backend: Backend, arrays: T, index: Array) -> T:
    """Index the first axis of every array in a tuple or a record. None stays None."""
    return map_arrays(lambda x: backend.gather(x, index), arrays)


def renumbered(backend: Backend, labels: Array, below: int) -> tuple[Array, int]:
    """Number the distinct labels from zero, in order; also return how many there are."""
    distinct, inverse = backend.unique_inverse(labels, below)
    return inverse, int(distinct.shape[0])


def counts(backend: Backend, labels: Array, size: int) -> Array:
    return backend.totals(backend.full(labels.shape, 1, backend.wide), labels, size)


def peer_totals(backend: Backend, values: Array, labels: Array, size: int) -> Array:
    """Give each entry the sum of all the `values` that have its label."""
    return backend.gather(backend.totals(values, labels, size), labels)


def last_entries(backend: Backend, labels: Array, size: int) -> Array:
    """Return the position of each label's last entry; zero if it has none."""
    floors = backend.full((size,), 0, backend.xp.int64)
    return backend.segment_max(backend.arange(labels.shape[0]), labels, floors)


def means(backend: Backend, x: Array, labels: Array, size: int, weights: Array) -> Array:
    """Return the weighted mean of each label's rows of `x`, or zero: (size, width)."""
    shares = ratio(backend, weights, peer_totals(backend, weights, labels, size))
    return backend.segment_sum(x, labels, size, shares)


def by_label(
    backend: Backend, labels: Array, size: int, order: Array = None
) -> tuple[Array, Array]:
    """Return the entries sorted by label, ties as in `order`; and where each label's begin."""
    if order is None:
        order = backend.order(labels, size)
    else:
        order = backend.gather(order, backend.order(backend.gather(labels, order), size))
    return order, backend.xp.searchsorted(backend.gather(labels, order), backend.arange(size + 1))


def first_entries(backend: Backend, order: Array, bounds: Array, k: int) -> tuple[Array, Array]:
    """Return (labels, k): each label's first entries after `by_label`, and which it really has."""
    places = bounds[:-1][:, None] + backend.arange(k)
    entries = backend.gather(order, backend.clip(places, high=order.shape[0] - 1))
    return entries, places < bounds[1:][:, None]


def medians(backend: Backend, values: Array, labels: Array, size: int) -> Array:
    """Return each label's lower median; arbitrary for a label that has no entry."""
    order, bounds = by_label(backend, labels, size, backend.xp.argsort(values))
    middles = backend.high_bits(backend.clip(bounds[:-1] + bounds[1:] - 1, 0), 1)
    middles = backend.clip(middles, high=values.shape[0] - 1)
    return backend.gather(values, backend.gather(order, middles))


def quantile(backend: Backend, values: Array, share: float) -> Array:
    """Return the entry that has `share` of the others below it, along the first axis."""
    return backend.xp.sort(values, axis=0, stable=False)[int(share * values.shape[0]), ...]


def median(backend: Backend, values: Array) -> Array:
    return quantile(backend, values, 1 / 2)


def best_of(
    backend: Backend, scores: Array, choices: Array, labels: Array, defaults: Array
) -> tuple[Array, Array]:
    """Return each label's highest score, and the choice that has it; the highest, if several do.

    A label with no score above zero gets zero, and its entry in `defaults`.
    """
    xp, zeros = backend.xp, backend.xp.zeros_like(defaults)
    best = backend.segment_max(scores, labels, backend.full(defaults.shape, 0, scores.dtype))
    winners = xp.where(scores == backend.gather(best, labels), choices, zeros[:1])
    chosen = backend.segment_max(winners, labels, zeros)
    return best, xp.where(best > 0, chosen, defaults)


def pair_totals(
    backend: Backend, first: Array, second: Array, shape: tuple[int, int], *columns: Array
) -> tuple[Array, ...]:
    """Return the distinct pairs, sorted, and each column's sum over the repeats of a pair."""
    first, second, inverse = distinct_pairs(backend, first, second, shape)
    return first, second, *(backend.totals(x, inverse, first.shape[0]) for x in columns)


def distinct_pairs(
    backend: Backend, first: Array, second: Array, shape: tuple[int, int]
) -> tuple[Array, Array, Array]:
    """Return the distinct pairs of integers below `shape`, and each given pair's place in them."""
    # Packed by bits, since some devices divide integers in float32.
    bits = (shape[1] - 1).bit_length()
    keys, inverse = backend.unique_inverse(first * 2**bits + second, shape[0] * 2**bits)
    return backend.high_bits(keys, bits), keys & (2**bits - 1), inverse


def distinct_edges(backend: Backend, one: Array, other: Array, size: int) -> tuple[Array, ...]:
    """Return `distinct_pairs` of nodes, the lower first. The two arrays may broadcast."""
    low, high = (backend.flat(end(one, other)) for end in (backend.xp.minimum, backend.xp.maximum))
    return distinct_pairs(backend, low, high, (size, size))


def plurality(
    backend: Backend, voters: Array, choices: Array, weights: Array, defaults: Array, count: int
) -> Array:
    """Return each voter's heaviest of `count` choices, or else its entry in `defaults`."""
    voters, choices, sums = pair_totals(
        backend, voters, choices, (defaults.shape[0], count), weights
    )
    return best_of(backend, rounded(backend, sums), choices, voters, defaults)[1]


def rounded(backend: Backend, sums: Array) -> Array:
    """Drop the last digits of float64 sums, so that the order of additions breaks no tie."""
    return backend.cast(backend.cast(sums, backend.xp.float32), sums.dtype)


def ratio(backend: Backend, top: Array, bottom: Array) -> Array:
    """Divide, taking 0 / 0 for zero."""
    return top / backend.xp.where(bottom > 0, bottom, 1.0)
