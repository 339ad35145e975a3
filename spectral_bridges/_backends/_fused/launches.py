"""Launching the kernels: their buffers, their grids and their tiles."""

from typing import Any, NamedTuple

import torch
from triton import cdiv, next_power_of_2

from ..._typing import Array
from . import kernels
from .rows import StoredRows

# The shapes of the tiles. They have not been timed. They fit the shared memory of every card
# from sm_80 on.
TILES: dict[str, dict[str, int]] = {
    "measure": {"ROWS": 8, "DEPTH": 128, "num_warps": 4},
    "halve": {"ROWS": 8, "DEPTH": 128, "num_warps": 4},
    "score": {"ROWS": 128, "POINTS": 128, "DEPTH": 32, "num_warps": 8, "num_stages": 3},
    "shortlist": {"ROWS": 128, "POINTS": 128, "DEPTH": 32, "num_warps": 8, "num_stages": 3},
    "probe": {"ROWS": 64, "POINTS": 64, "DEPTH": 32, "num_warps": 4, "num_stages": 3},
    "distance": {"ROWS": 16, "DEPTH": 128, "num_warps": 4},
    "elect": {"ROWS": 128, "VOTES": 16, "num_warps": 4},
    "add_up": {"ROWS": 16, "DEPTH": 128, "num_warps": 4},
}
# One program adds up at most this many rows of a segment.
SUMMED_ROWS = 256
# The scores that one program of `merge` holds, and the fewest for one row. Each width is a build.
MERGED_SCORES, MIN_LANES = 2048, 64
# Loads run ahead of the products only in rows whose width is a multiple of this.
ALIGNMENT = 16


class _Tiles(NamedTuple):
    """Entries in the order of their segments, cut so that each tile lies within one segment."""

    order: Array
    # For each tile: its segment, and its part of `order`. The last few tiles are empty.
    owners: Array
    starts: Array
    stops: Array

    @classmethod
    def of(cls, segments: Array, size: int, height: int) -> "_Tiles":
        # A radix sort takes a pass for each byte of the keys.
        keys, order = segments.to(torch.int16 if size < 2**15 else torch.int32).sort(stable=True)
        bounds = torch.searchsorted(
            keys, torch.arange(size + 1, dtype=keys.dtype, device=keys.device)
        )
        needed = (bounds.diff() + (height - 1)) // height
        last_tiles = needed.cumsum(0)
        tiles = torch.arange(min(len(keys) // height + size, len(keys)), device=keys.device)
        owners = torch.searchsorted(last_tiles[:-1], tiles, right=True)
        starts = (bounds[:-1] - (last_tiles - needed) * height)[owners] + tiles * height
        return cls(order, owners, starts, torch.minimum(starts + height, bounds[1:][owners]))


def _empty(beside: Array, *shape: int, dtype: torch.dtype = torch.float32) -> Array:
    return torch.empty(shape, dtype=dtype, device=beside.device)


def _dense(x: Array | None) -> Array:
    return None if x is None else x.contiguous()


def _read(rows: StoredRows) -> tuple[Any, ...]:
    return rows.values, *rows.values.stride(), rows.scales, rows.origin


def _operands(rows: StoredRows, points: Array, bias: Array) -> tuple[Any, ...]:
    """Return the arguments of a product: the rows, and the points in two float16 halves."""
    (count, width), tile = points.shape, TILES["halve"]
    padded = cdiv(width, ALIGNMENT) * ALIGNMENT
    highs, lows = (_empty(points, count, padded, dtype=torch.float16) for _ in range(2))
    units = _empty(points, count)
    kernels.halve[(cdiv(count, tile["ROWS"]),)](
        points, *points.stride(), highs, lows, units, count, width, padded, **tile
    )
    return *_read(rows), rows.norms, width, highs, lows, units, _dense(bias), padded


def measured(values: Array, cosine: bool, origin: Array | None, scale: float) -> StoredRows:
    """Return the rows ``scale * values - origin``; with `cosine`, of `values` at length one."""
    (n, width), tile, origin = values.shape, TILES["measure"], _dense(origin)
    scales, norms = _empty(values, n), _empty(values, n)
    kernels.measure[(cdiv(n, tile["ROWS"]),)](
        values, *values.stride(), origin, scales, norms, scale, n, width, int(cosine), **tile
    )
    return StoredRows(values, scales, origin, norms)


def scores(rows: StoredRows, points: Array, bias: Array) -> Array:
    n, count, tile = rows.shape[0], len(points), TILES["score"]
    out = _empty(points, n, count)
    grid = (cdiv(n, tile["ROWS"]) * cdiv(count, tile["POINTS"]),)
    kernels.score[grid](*_operands(rows, points, bias), out, n, count, **tile)
    return out


def count_candidates(n_points: int, k: int, tile: str = "shortlist") -> int:
    """Return how many of a row's scores are written: the `k` best of each tile of points."""
    return int(k * cdiv(n_points, TILES[tile]["POINTS"]))


def nearest(rows: StoredRows, points: Array, bias: Array, k: int) -> tuple[Array, Array]:
    n, count, tile = rows.shape[0], len(points), TILES["shortlist"]
    n_tiles = cdiv(count, tile["POINTS"])
    found = _shortlists(points, n, n_tiles * k)
    kernels.shortlist[(cdiv(n, tile["ROWS"]) * n_tiles,)](
        *_operands(rows, points, bias), *found, n, count, k, *[None] * 5, 1, 1, **tile
    )
    return _merged(*found, k)


def nearest_listed(
    rows: StoredRows, table: Array, lists: Array, probed: Array, k: int
) -> tuple[Array, Array]:
    (n, n_probes), (n_lists, n_sets, length), tile = probed.shape, lists.shape, TILES["probe"]
    points, bias = table[:, :-1].mT.flatten(0, 1), table[:, -1].flatten()
    tiles, n_tiles = (
        _Tiles.of(probed.reshape(-1), n_lists, tile["ROWS"]),
        cdiv(length, tile["POINTS"]),
    )
    found = _shortlists(points, n * n_sets, n_probes * n_tiles * k)
    arguments = (*found, n, length, k, _dense(lists), *tiles, n_sets, n_probes)
    grid = (len(tiles.owners) * n_sets * n_tiles,)
    kernels.shortlist[grid](*_operands(rows, points, bias), *arguments, **tile)
    best, ids = _merged(*found, k)
    return best.reshape(n, -1), ids.reshape(n, -1)


def _shortlists(beside: Array, n: int, width: int) -> tuple[Array, Array]:
    return _empty(beside, n, width), _empty(beside, n, width, dtype=torch.int32)


def _merged(candidates: Array, candidate_ids: Array, k: int) -> tuple[Array, Array]:
    n, width = candidates.shape
    lanes = max(next_power_of_2(width), MIN_LANES)
    height = max(MERGED_SCORES // lanes, 1)
    best, ids = _empty(candidates, n, k), _empty(candidates, n, k, dtype=torch.int64)
    kernels.merge[(cdiv(n, height),)](
        candidates, candidate_ids, best, ids, n, width, k, ROWS=height, LANES=lanes
    )
    return best, ids


def distances(rows: StoredRows, centers: Array, cells: Array, chosen: Array | None) -> Array:
    n, tile, out = len(cells), TILES["distance"], _empty(centers, len(cells))
    kernels.distance[(cdiv(n, tile["ROWS"]),)](
        *_read(rows), rows.shape[1], *map(_dense, (centers, cells, chosen)), out, n, **tile
    )
    return out


def sums(
    rows: StoredRows,
    segments: Array,
    size: int,
    weights: Array | None,
    best: Array | None = None,
    stretch: Array | None = None,
) -> Array:
    width, tile, tiles = rows.shape[1], TILES["add_up"], _Tiles.of(segments, size, SUMMED_ROWS)
    parts = _empty(segments, len(tiles.owners), width)
    kernels.add_up[(len(parts), cdiv(width, tile["DEPTH"]))](
        *_read(rows), width, *map(_dense, (weights, best, stretch)), *tiles, parts, **tile
    )
    # torch adds up the tiles, so its deterministic mode covers this sum too.
    return parts.new_zeros((size, width)).index_add_(0, tiles.owners, parts)


def elect(strengths: Array, labels: Array, n_candidates: int) -> Array:
    (n_votes, n), tile = labels.shape, TILES["elect"]
    out = _empty(labels, n, dtype=torch.int64)
    kernels.elect[(cdiv(n, tile["ROWS"]),)](
        _dense(labels), _dense(strengths), out, n, n_votes, n_candidates, **tile
    )
    return out
