"""The kernels themselves. `launches.py` says what their arguments are.

Rows are read as they are stored, and become ``values * scales - origin`` in registers. A pointer
that is None leaves its term out. Sizes are not compiled in, so one build serves most inputs.
"""

# mypy: disable-error-code="no-untyped-def, untyped-decorator"
# Triton reads a parameter's annotation as an instruction, so only constants have one.

import triton
import triton.language as tl

LARGEST = tl.constexpr(3.4e38)
# The padding of a list or a tile scores at most this, which is above a score that is taken.
PADDING = tl.constexpr(-1.7e38)


@triton.jit
def _stored(values, row_stride, column_stride, rows, columns, width):
    places = rows[:, None].to(tl.int64) * row_stride + columns[None, :].to(tl.int64) * column_stride
    return tl.load(values + places, mask=columns[None, :] < width, other=0.0)


@triton.jit
def _scales_of(scales, rows):
    return tl.full(rows.shape, 1.0, tl.float32) if scales is None else tl.load(scales + rows)


@triton.jit
def _placed(tile, scales, origin, columns, width):
    x = tile.to(tl.float32) * scales[:, None]
    if origin is not None:
        x -= tl.load(origin + columns, mask=columns < width, other=0.0)[None, :]
    return x


@triton.jit
def _block_of_rows(block, n, ROWS: tl.constexpr):
    """Return row numbers, and which are real. The last fills the rest, so loads need no mask."""
    rows = block * ROWS + tl.arange(0, ROWS)
    return tl.minimum(rows, n - 1), rows < n


@triton.jit
def _halving_factor(norms):
    """Return the power of two that brings a row's length near 2¹³, well within float16."""
    exponent = (norms.to(tl.int32, bitcast=True) >> 23) & 255
    return ((127 + 13 + 64 - (exponent + 1) // 2) << 23).to(tl.float32, bitcast=True)


@triton.jit
def _halves(x):
    """Return two float16 tiles whose sum has 22 of the 24 bits of `x`."""
    high = x.to(tl.float16)
    return high, (x - high.to(tl.float32)).to(tl.float16)


@triton.jit
def _take_best(scores, lanes, LANES: tl.constexpr):
    """Return each row's best score, the first lane that has it, and the scores without it."""
    best = tl.max(scores, 1)
    lane = tl.min(tl.where(scores == best[:, None], lanes[None, :], LANES - 1), 1)
    return best, lane, tl.where(lanes[None, :] == lane[:, None], -float("inf"), scores)


@triton.jit(do_not_specialize=["n", "cosine"])
def measure(
    values, row_stride, column_stride, origin, scales, norms, scale, n, width, cosine,
    ROWS: tl.constexpr, DEPTH: tl.constexpr,
):  # fmt: skip
    rows, is_real = _block_of_rows(tl.program_id(0), n, ROWS)
    factors, squares = tl.full((ROWS,), scale, tl.float32), tl.zeros((ROWS,), tl.float32)
    if cosine != 0:
        # Only the squares of float16 are sure to fit float32.
        wide: tl.constexpr = tl.float32 if values.dtype.element_ty == tl.float16 else tl.float64
        sums = tl.zeros((ROWS, DEPTH), wide)
        for start in range(0, width, DEPTH):
            columns = start + tl.arange(0, DEPTH)
            tile = _stored(values, row_stride, column_stride, rows, columns, width)
            sums += tile.to(tl.float32).to(wide) * tile.to(tl.float32).to(wide)
        total = tl.sum(sums, 1)
        ratios = tl.minimum(scale * tl.rsqrt(tl.where(total == 0, 1.0, total)), LARGEST)
        factors, squares = ratios.to(tl.float32), (ratios * (ratios * total)).to(tl.float32)
    if origin is not None or cosine == 0:
        terms = tl.zeros((ROWS, DEPTH), tl.float32)
        for start in range(0, width, DEPTH):
            columns = start + tl.arange(0, DEPTH)
            tile = _stored(values, row_stride, column_stride, rows, columns, width)
            x = _placed(tile, factors, origin, columns, width)
            terms += x * x
        squares = tl.sum(terms, 1)
    tl.store(scales + rows, factors, mask=is_real)
    tl.store(norms + rows, squares, mask=is_real)


@triton.jit(do_not_specialize=["n", "row_stride", "column_stride", "width"])
def halve(
    points, row_stride, column_stride, highs, lows, units, n, width, padded_width,
    ROWS: tl.constexpr, DEPTH: tl.constexpr,
):  # fmt: skip
    rows, is_real = _block_of_rows(tl.program_id(0), n, ROWS)
    peaks = tl.zeros((ROWS, DEPTH), tl.float32)
    for start in range(0, width, DEPTH):
        x = _stored(points, row_stride, column_stride, rows, start + tl.arange(0, DEPTH), width)
        peaks = tl.maximum(peaks, x * x)
    factors = _halving_factor(tl.max(peaks, 1))
    for start in range(0, padded_width, DEPTH):
        columns = start + tl.arange(0, DEPTH)
        x = _stored(points, row_stride, column_stride, rows, columns, width)
        high, low = _halves(x * factors[:, None])
        places = rows[:, None].to(tl.int64) * padded_width + columns[None, :]
        tl.store(highs + places, high, mask=is_real[:, None] & (columns < padded_width)[None, :])
        tl.store(lows + places, low, mask=is_real[:, None] & (columns < padded_width)[None, :])
    tl.store(units + rows, 1 / factors, mask=is_real)


@triton.jit
def _scores(
    values, row_stride, column_stride, scales, origin, norms, width,
    highs, lows, units, bias, padded_width, rows, points,
    ROWS: tl.constexpr, POINTS: tl.constexpr, DEPTH: tl.constexpr,
):  # fmt: skip
    """Return a tile of ``x @ points.T + bias``, to float32's precision, from tensor cores.

    Each side is the sum of two float16 halves. The product of the two low halves is below rounding.
    """
    is_half: tl.constexpr = values.dtype.element_ty == tl.float16 and origin is None
    row_scales = tl.load(scales + rows)
    factors = _halving_factor(tl.load(norms + rows))
    products = tl.zeros((ROWS, POINTS), tl.float32)
    for start in range(0, width, DEPTH):
        columns = start + tl.arange(0, DEPTH)
        tile = _stored(values, row_stride, column_stride, rows, columns, width)
        high = tl.trans(_stored(highs, padded_width, 1, points, columns, padded_width))
        low = tl.trans(_stored(lows, padded_width, 1, points, columns, padded_width))
        if not is_half:
            x = _placed(tile, row_scales, origin, columns, width)
            tile, rest = _halves(x * factors[:, None])
            products = tl.dot(rest, high, products)
        products = tl.dot(tile, high, tl.dot(tile, low, products))
    row_units = row_scales if is_half else 1 / factors
    products *= row_units[:, None]
    return products * tl.load(units + points)[None, :] + tl.load(bias + points)[None, :]


@triton.jit(do_not_specialize=["n"])
def score(
    values, row_stride, column_stride, scales, origin, norms, width,
    highs, lows, units, bias, padded_width, out, n, n_points,
    ROWS: tl.constexpr, POINTS: tl.constexpr, DEPTH: tl.constexpr,
):  # fmt: skip
    # Programs that share their rows run together, and so find them in the cache.
    n_tiles = tl.cdiv(n_points, POINTS)
    rows, is_real = _block_of_rows(tl.program_id(0) // n_tiles, n, ROWS)
    points = tl.program_id(0) % n_tiles * POINTS + tl.arange(0, POINTS)
    scores = _scores(
        values, row_stride, column_stride, scales, origin, norms, width,
        highs, lows, units, bias, padded_width, rows, tl.minimum(points, n_points - 1),
        ROWS, POINTS, DEPTH,
    )  # fmt: skip
    places = rows[:, None].to(tl.int64) * n_points + points[None, :]
    tl.store(out + places, scores, mask=is_real[:, None] & (points < n_points)[None, :])


@triton.jit(do_not_specialize=["n", "length", "k", "n_sets", "n_probes"])
def shortlist(
    values, row_stride, column_stride, scales, origin, norms, width,
    highs, lows, units, bias, padded_width, best, ids, n, length, k,
    lists, order, owners, starts, stops, n_sets, n_probes,
    ROWS: tl.constexpr, POINTS: tl.constexpr, DEPTH: tl.constexpr,
):  # fmt: skip
    """Keep the `k` best of a tile of points. With `lists`, a tile of rows probes one of them."""
    n_tiles = tl.cdiv(length, POINTS)
    block, tile = tl.program_id(0) // n_tiles, tl.program_id(0) % n_tiles
    lanes = tl.arange(0, POINTS)
    points, is_point = _block_of_rows(tile, length, POINTS)
    if lists is None:
        rows, is_real = _block_of_rows(block, n, ROWS)
        slots = rows.to(tl.int64) * n_tiles + tile
    else:
        block, point_set = block // n_sets, block % n_sets
        places = tl.load(starts + block) + tl.arange(0, ROWS)
        is_real = places < tl.load(stops + block)
        probes = tl.load(order + places, mask=is_real, other=0).to(tl.int32)
        rows = probes // n_probes
        slots = ((rows.to(tl.int64) * n_sets + point_set) * n_probes + probes % n_probes) * n_tiles
        slots += tile
        shelf = (tl.load(owners + block).to(tl.int32) * n_sets + point_set) * length
        points += shelf
    scores = _scores(
        values, row_stride, column_stride, scales, origin, norms, width,
        highs, lows, units, bias, padded_width, rows, points, ROWS, POINTS, DEPTH,
    )  # fmt: skip
    scores = tl.where(is_point[None, :], scores, PADDING)
    for rank in range(k):
        top, lane, scores = _take_best(scores, lanes, POINTS)
        found = tl.minimum(tile * POINTS + lane, length - 1)
        if lists is not None:
            found = tl.maximum(tl.load(lists + shelf + found), 0).to(tl.int32)
        tl.store(best + slots * k + rank, top, mask=is_real)
        tl.store(ids + slots * k + rank, found, mask=is_real)


@triton.jit(do_not_specialize=["n", "width", "k"])
def merge(
    candidates, candidate_ids, best, ids, n, width, k, ROWS: tl.constexpr, LANES: tl.constexpr
):
    rows, is_real = _block_of_rows(tl.program_id(0), n, ROWS)
    rows, lanes = rows.to(tl.int64), tl.arange(0, LANES)
    places = rows[:, None] * width + lanes[None, :]
    scores = tl.load(candidates + places, mask=lanes[None, :] < width, other=-float("inf"))
    first, first_lane, _ = _take_best(scores, lanes, LANES)
    for rank in range(k):
        top, lane, scores = _take_best(scores, lanes, LANES)
        # Where there are fewer than k points, the nearest stands in for the padding.
        top, lane = tl.where(top > PADDING, top, first), tl.where(top > PADDING, lane, first_lane)
        found = tl.load(candidate_ids + rows * width + tl.minimum(lane, width - 1))
        tl.store(best + rows * k + rank, top, mask=is_real)
        tl.store(ids + rows * k + rank, found, mask=is_real)


@triton.jit(do_not_specialize=["n"])
def distance(
    values, row_stride, column_stride, scales, origin, width, centers, cells, chosen, out, n,
    ROWS: tl.constexpr, DEPTH: tl.constexpr,
):  # fmt: skip
    pairs, is_real = _block_of_rows(tl.program_id(0), n, ROWS)
    rows = pairs if chosen is None else tl.load(chosen + pairs)
    own, row_scales = tl.load(cells + pairs), _scales_of(scales, rows)
    terms = tl.zeros((ROWS, DEPTH), tl.float32)
    for start in range(0, width, DEPTH):
        columns = start + tl.arange(0, DEPTH)
        tile = _stored(values, row_stride, column_stride, rows, columns, width)
        offsets = _placed(tile, row_scales, origin, columns, width)
        offsets -= _stored(centers, width, 1, own, columns, width)
        terms += offsets * offsets
    tl.store(out + pairs, tl.sum(terms, 1), mask=is_real)


@triton.jit
def add_up(
    values, row_stride, column_stride, scales, origin, width,
    weights, best, stretch, order, owners, starts, stops, sums,
    ROWS: tl.constexpr, DEPTH: tl.constexpr,
):  # fmt: skip
    """Add up a tile of one segment's rows; with `stretch`, as the paper's (2 alpha)²."""
    tile, columns = tl.program_id(0), tl.program_id(1) * DEPTH + tl.arange(0, DEPTH)
    stop, terms = tl.load(stops + tile), tl.zeros((ROWS, DEPTH), tl.float32)
    if stretch is not None:
        own = tl.load(stretch + tl.load(owners + tile) * width + columns, mask=columns < width)
    for start in range(tl.load(starts + tile), stop, ROWS):
        places = start + tl.arange(0, ROWS)
        rows = tl.load(order + tl.minimum(places, stop - 1))
        x = _stored(values, row_stride, column_stride, rows, columns, width)
        if stretch is None:
            x = _placed(x, _scales_of(scales, rows), origin, columns, width)
        else:
            x = tl.maximum((x - tl.load(best + rows)[:, None]) * own[None, :] + 1, 0.0)
            x *= x
        if weights is not None:
            x *= tl.load(weights + rows)[:, None]
        terms += tl.where((places < stop)[:, None], x, 0.0)
    tl.store(sums + tile.to(tl.int64) * width + columns, tl.sum(terms, 0), mask=columns < width)


@triton.jit(do_not_specialize=["n", "n_votes", "n_candidates"])
def elect(
    labels, strengths, out, n, n_votes, n_candidates, ROWS: tl.constexpr, VOTES: tl.constexpr
):
    ballots, is_real = _block_of_rows(tl.program_id(0), n, ROWS)
    votes = tl.arange(0, VOTES)[None, :]
    places = votes.to(tl.int64) * n + ballots[:, None]
    chosen = tl.load(labels + places, mask=votes < n_votes, other=-1)
    weights = tl.load(strengths + places, mask=votes < n_votes, other=0.0)
    most = tl.full((ROWS,), -1.0, tl.float32)
    winner, elected = tl.zeros((ROWS,), tl.int32), tl.zeros((ROWS,), tl.int32)
    for candidate in range(n_candidates):
        label = tl.sum(tl.where(votes == candidate, chosen, 0), 1)
        support = tl.sum(tl.where(chosen == label[:, None], weights, 0.0), 1)
        leads = (support > most) | ((support == most) & (label < winner))
        most, winner = tl.where(leads, support, most), tl.where(leads, label, winner)
        elected = tl.where(leads, candidate, elected)
    tl.store(out + ballots, elected, mask=is_real)
