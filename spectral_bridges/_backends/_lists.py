"""Scoring the inverted lists that each row probes, by one batched matmul."""

from typing import Any

from .._typing import Array

# Tiles of about an eighth of the rows that probe a list waste little on padding.
TILES_A_LIST = 8


def search_lists(
    backend: Any, x: Array, table: Array, ids: Array, probed: Array, k: int
) -> tuple[Array, Array]:
    """The plain version of `Backend.nearest_listed`."""
    xp, (n, n_probes), (n_lists, n_sets, length) = backend.xp, probed.shape, ids.shape
    tiles, owners, slots = _tiles(backend, probed, n_lists)
    x = xp.concat([x, backend.full((n, 1), 1)], axis=1)
    scores = backend.batched_matmul(x, tiles, table, owners)

    def by_set(places: Array) -> Array:
        """From (rows, probes) whole lists to the (rows × sets, probes) shelves within them."""
        if n_sets == 1:
            return places
        shelves = places[:, None, :] * n_sets + backend.arange(n_sets)[:, None]
        return xp.reshape(shelves, (n * n_sets, -1))

    best, columns = backend.top_k_of(xp.reshape(scores, (-1, length)), by_set(slots), k)
    probes = backend.gather(xp.repeat(backend.arange(n_probes), length), columns)
    shelves = xp.take_along_axis(by_set(probed), probes, axis=1)
    ids = backend.gather(xp.reshape(ids, (-1,)), (shelves - probes) * length + columns)
    best, ids = without_padding(backend, best, ids)
    return xp.reshape(best, (n, -1)), xp.reshape(ids, (n, -1))


def without_padding(backend: Any, best: Array, ids: Array) -> tuple[Array, Array]:
    """Where the lists hold too few points, let the nearest stand in."""
    is_padding, where = ids < 0, backend.xp.where
    return where(is_padding, best[:, :1], best), where(is_padding, ids[:, :1], ids)


def _tiles(backend: Any, probed: Array, n_lists: int) -> tuple[Array, Array, Array]:
    """Lay the rows out in tiles that each probe one list, with shapes that need no read.

    Returns the row in each slot of each tile, each tile's list, and each probe's slot.
    """
    xp, wanted = backend.xp, backend.xp.reshape(probed, (-1,))
    count = wanted.shape[0]
    height, order = max(count // (TILES_A_LIST * n_lists), 1), backend.order(wanted, n_lists)
    bounds = xp.searchsorted(backend.gather(wanted, order), backend.arange(n_lists + 1))
    needed = ceiling(backend, bounds[1:] - bounds[:-1], height, count)
    last_tiles = xp.cumulative_sum(needed)
    # From a probe's place in the order to its slot.
    shifts = (last_tiles - needed) * height - bounds[:-1]
    tiles = backend.arange(min(count // height + n_lists, count))
    owners = backend.clip(xp.searchsorted(last_tiles, tiles, side="right"), high=n_lists - 1)
    ranks = (tiles * height - backend.gather(shifts, owners))[:, None] + backend.arange(height)
    rows = backend.gather(xp.repeat(backend.arange(probed.shape[0]), probed.shape[1]), order)
    slots = backend.inverse_order(order) + backend.gather(shifts, wanted)
    tiled = backend.gather(rows, backend.clip(ranks, high=count - 1))
    return tiled, owners, xp.reshape(slots, probed.shape)


def ceiling(backend: Any, sizes: Array, step: int, most: int) -> Array:
    """Return `sizes` / `step`, rounded up, by a search: some devices cannot divide exactly."""
    return backend.xp.searchsorted(backend.arange(most // step + 1) * step, sizes)
