"""Are a component's groups real?

Any graph can be cut. So rows are counted along the lines between groups, and tested for a valley.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._algorithms.linkage import best_neighbours
from ..._algorithms.segments import ratio
from ..._algorithms.tree import in_sequence
from ..._algorithms.valleys import deepest_dents
from ..._backends import Backend
from ..._typing import Array, HostArray
from ..geometry import Geometry
from ..graph.cells import RunCells
from ..view import Evidence
from .forest import Forest
from .rotation import has_structure

# Lines run from this many groups to their closest, and to the middle of the component.
TRIED_GROUPS = 8
# They are spread over this many of the largest groups.
LARGEST_GROUPS = 64
# Among many fragments those few may miss the one real valley, so the top merges get lines too.
TRIED_MERGES = 6
LINES = 2 * TRIED_GROUPS + TRIED_MERGES
# Fewer rows than this at one end are a tail that was picked for lying far out.
MIN_END_ROWS = 8
# Rows are counted in windows around this many even steps along a line.
STEPS = 6
# The windows add up bins: this many for the line, and as many before it and behind it.
BINS = 32
# In standard deviations; the deepest of all the chance valleys is about 3.
DECISIVE_DEPTH = 3.8


class _Trial(NamedTuple):
    """One doubtful component of one run."""

    run: int
    # The component's top merges, highest first.
    merges: HostArray
    # (leaves, 2 × LINES + 1): the leaves at each line's start, at its end, and in the component.
    flags: HostArray


def confirm_groups(
    cells: RunCells, forest: Forest, sure: list[HostArray], evidence: Evidence, geometry: Geometry
) -> list[HostArray]:
    """Return each run's groups, as far as they are real. `sure` flags the leaves beyond doubt.

    A doubtful component keeps its groups if a valley lies between any of them and its surroundings.
    A valley is a fact about the rows, so a run whose lines miss it goes by the other runs' lines.
    In a cloud, passing the rotation test does as well.
    Else it is cut down to the last of its top merges that has a valley, if any.
    """
    backend, runs, groups = cells.backend, forest.runs, forest.groups
    confirmed = [labels * flags for labels, flags in zip(groups, sure, strict=True)]
    doubtful = [
        (index, inside)
        for index, run in enumerate(runs)
        for inside in run.components == np.unique(run.components[~sure[index]])[:, None]
        if len(np.unique(groups[index][inside])) > 1
    ]
    if not doubtful:
        return confirmed
    closest = _closest_groups(backend, forest)
    trials = [_trial(forest, i, closest[i], inside) for i, inside in doubtful]
    window = evidence.scale.spacing * geometry.widens_windows
    depths, membership = _depths(cells, forest, trials, evidence.copies, window)
    # Trials of different runs are of the same component if they share most of their rows.
    overlaps = membership.T @ membership
    alike = backend.to_host(2 * overlaps > backend.xp.sum(membership, axis=0)[:, None])
    valleys = backend.to_host(depths).reshape(-1, LINES) > DECISIVE_DEPTH
    # Each component is put to the rotation test at most once, and only where no valley decides.
    is_structured = cache(lambda place: has_structure(evidence.rows, membership[:, place] > 0))
    for trial, is_valley, peers in zip(trials, valleys, alike, strict=True):
        is_seen = is_valley[:-TRIED_MERGES] if is_valley.any() else valleys[peers]
        if is_seen.any() or (geometry.tests_by_rotation and is_structured(int(np.argmax(peers)))):
            labels = groups[trial.run]
        else:
            at_merges = np.flatnonzero(is_valley[-TRIED_MERGES:])
            tree, merges = runs[trial.run].tree, trial.merges[: at_merges.max(initial=-1) + 1]
            labels = tree.undone(np.r_[np.flatnonzero(tree.stages > 0), merges])
        np.copyto(confirmed[trial.run], labels, where=trial.flags[:, -1])
    return confirmed


def _closest_groups(backend: Backend, forest: Forest) -> list[HostArray]:
    """Return, for each run's groups, the one to which it has most links."""
    labels, firsts = in_sequence(forest.groups)
    links = forest.graph.links.contracted(backend, backend.from_host(labels), firsts[-1])
    closest = best_neighbours(backend, links.between(backend), backend.arange(links.n_nodes))[1]
    by_run = np.split(backend.to_host(closest), firsts[1:-1])
    return [found - firsts[i] for i, found in enumerate(by_run)]


def _trial(forest: Forest, index: int, closest: HostArray, inside: HostArray) -> _Trial:
    """Lay the lines within the component that `inside` flags."""
    run, groups = forest.runs[index], forest.groups[index]
    tree, sizes = run.tree, np.bincount(groups, run.rows * inside)
    largest = np.argsort(-sizes, kind="stable")[: max(np.count_nonzero(sizes), 1)][:LARGEST_GROUPS]
    tried = largest[np.arange(TRIED_GROUPS) * len(largest) // TRIED_GROUPS]
    own, neighbour = groups[:, None] == tried, groups[:, None] == closest[tried]

    merges = tree.order[::-1]
    merges = merges[tree.common(inside)[tree.n_leaves + merges] == 1][:TRIED_MERGES]
    sides = np.zeros((2, tree.n_leaves, TRIED_MERGES), bool)
    sides[:, :, : len(merges)] = [tree.below(nodes) for nodes in tree.children[merges].T]
    starts, ends = np.c_[own, own, sides[0]], np.c_[neighbour, np.ones_like(own), sides[1]]
    starts, ends = starts & inside[:, None], ends & inside[:, None]
    fair = np.minimum(run.rows @ starts, run.rows @ ends) >= MIN_END_ROWS
    return _Trial(index, merges, np.c_[starts & fair, ends & fair, inside])


def _depths(
    cells: RunCells, forest: Forest, trials: list[_Trial], copies: Array, least_window: float
) -> tuple[Array, Array]:
    """Return the depth of the deepest valley on every line, and (rows, trials): who is in each.

    A row pulls its group's mean, and so the line, towards itself; in wide data, far. So the even
    rows are placed on lines that the odd ones span, and the other way round.
    """
    backend, xp, x = cells.backend, cells.backend.xp, cells.sample.rows.data
    (n, width), n_leaves, count = x.shape, forest.graph.count, len(trials) * LINES
    table = np.zeros((n_leaves, len(trials), 2 * LINES + 1), bool)
    for place, trial in enumerate(trials):
        table[forest.runs[trial.run].first + np.arange(len(trial.flags)), place] = trial.flags
    flags = backend.cast(backend.from_host(table))
    chosen, inside = xp.reshape(flags, (n_leaves, -1)).T, flags[:, :, -1]

    leaves = backend.gather(forest.leaves, cells.assignments)
    halves = backend.flat((backend.arange(n) & 1)[:, None] * n_leaves + leaves)
    numbers, weights = cells.for_each_run(backend.arange(n)), cells.for_each_run(copies)
    add_up = backend.sparse(halves, numbers, weights, (2 * n_leaves, n))
    mass = xp.reshape(backend.totals(weights, halves, 2 * n_leaves), (2, n_leaves, 1))

    def mean(sets: Array, terms: Array) -> Array:
        """Average over some sets of leaves for each trial, in each half: (2, trials, sets, r)."""
        sums = xp.matmul(sets, xp.reshape(add_up(terms), (2, n_leaves, width)))
        return xp.reshape(ratio(backend, sums, xp.matmul(sets, mass)), (2, len(trials), -1, width))

    points = mean(chosen, x)
    first, last, middle = points[..., :LINES, :], points[..., LINES:-1, :], points[..., -1:, :]
    # Measured against the spread, or the view would lean towards where groups overlap.
    variances = backend.clip(mean(inside.T, x * x) - middle**2, backend.tiny)
    spans = (last - first) / (variances + xp.mean(variances, axis=3, keepdims=True))
    spans = ratio(backend, spans, backend.row_products(spans, last - first)[..., None])
    offsets = xp.reshape(BINS * (1 - backend.row_products(first, spans)), (2, count))
    spans = xp.reshape(spans, (2, count, width))
    tested = backend.from_host(np.array([trial.run for trial in trials]))
    entries = xp.take(leaves, tested, axis=1) * len(trials) + backend.arange(len(trials))
    in_component = backend.gather(backend.flat(inside), entries)

    def histogram(half: int) -> Array:
        rows, counted = x[half::2, :], in_component[half::2, :] * copies[half::2, None]
        axes = BINS * spans[1 - half, ...]

        def count_block(block: slice) -> Array:
            places = backend.scores(rows[block, :], axes, offsets[1 - half, :])
            bins = xp.astype(backend.clip(places, 0.0, 3.0 * BINS - 1), xp.int64)
            bins += backend.arange(count) * 3 * BINS
            terms = xp.repeat(backend.flat(counted[block, :]), LINES)
            return backend.totals(terms, backend.flat(bins), count * 3 * BINS)

        return backend.summed_blocks(count_block, rows.shape[0], 4 * count)

    histograms = xp.reshape(histogram(0) + histogram(1), (count, 3 * BINS))
    grid_steps = least_window * backend.squared_norms(spans[0, ...])
    return _dents(backend, histograms, grid_steps), in_component


def _dents(backend: Backend, histograms: Array, grid_steps: Array) -> Array:
    """Test Gaussian windows, which are no narrower than each line's squared step of a grid."""
    xp = backend.xp
    # The outermost bins hold all that lies beyond them.
    middles = (backend.cast(backend.arange(3 * BINS))[1:-1, None] + 0.5) / BINS - 1
    distances = middles - backend.cast(backend.arange(STEPS + 1)) / STEPS
    blur = backend.clip(grid_steps, STEPS**-2 / 2)[:, None, None]
    windows = xp.exp(-(distances**2) / (2 * blur))
    inner = histograms[:, None, 1:-1]
    counts, variances = (xp.matmul(inner, w)[:, 0, :] for w in (windows, windows**2))
    # Scaled so that each count is its own variance, as a Poisson count is.
    counts *= ratio(backend, xp.sum(counts, axis=1), xp.sum(variances, axis=1))[:, None]
    return deepest_dents(backend, counts, range(1, STEPS // 2 + 1))
