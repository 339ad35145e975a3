"""Noise: rows with far less support in the nearest cell than their group's own rows have.

Each group sets its own standard, so a loose topic is no noise. A background sets none: that is a
region far sparser than the data at large, which no valley parts from the dense rows.

The groups are those that the data shows, so what is noise does not depend on K. All distances here
are squared, and measured before the projection, which may hide just what makes a row strange.
"""

from typing import NamedTuple

from ..._algorithms.segments import gathered, means, median, medians, peer_totals
from ..._backends import Backend, move_all
from ..._fitted.votes import sparsity
from ..._typing import Array
from ..graph.candidates import Candidates
from ..graph.cells import RunCells
from ..graph.outline import Outline
from ..tree.forest import Forest
from ..view import Evidence

# The density is at least this many times below what is usual, for noise and for a background.
CONTRAST, BACKGROUND_CONTRAST = 3.5, 20.0
# In many dimensions that would be no distance at all, so these are the least ratios of distances.
MIN_RATIO, MIN_BACKGROUND_RATIO = 1.2, 3.0
# Where cells vary within their groups, noise must be this many median deviations beyond them.
DEVIATIONS = 5.2
# The median of n cells may be off by two standard errors: this share of `DEVIATIONS`, over sqrt(n).
MEDIAN_ERROR = 0.7
# A cell's mean varies less than one row's distance does, so that bar is at least this ratio.
SAFE_RATIO = 1.5
# But a row is noise once its distance has come this far towards that between any two rows.
TOWARDS_CHANCE = 0.45
# In a shape, one row's distance varies more than a cell's spacing, so it may be this much further.
ROW_MARGIN = 2.5
# A cell's rows are unrelated if they are this share as far apart as any two. At least the second
# share of the cells count as related, or a few near-copies would make all other rows noise.
UNRELATED, MIN_RELATED_SHARE = 0.75, 0.1
# In a cloud, a background's rows are at most this much further from dense rows than its spread.
ENCLOSURE = 1.25
# In a shape, a row touches its few nearest, and a background may reach dense rows in a few steps.
TOUCHED_ROWS, BACKGROUND_STEPS = 3, 3


class Noise(NamedTuple):
    # For the cells of all runs: whether they are noise as a whole.
    cells: Array
    # For the first run's cells: the sparsity beyond which a row is noise.
    limits: Array
    # Whether each is part of a background; and the squared distance between any two rows.
    background: Array
    chance: Array


def find_noise(
    cells: RunCells,
    outline: Outline,
    candidates: Candidates,
    forest: Forest,
    evidence: Evidence,
    by_neighbours: bool,
) -> Noise:
    """Judge the first run's cells; those of the others follow most of their rows.

    With `by_neighbours`, as in a shape, density comes from each row's many nearest rows.
    """
    backend, xp, assignments = cells.backend, cells.backend.xp, cells.assignments[:, 0]
    count, dimension = outline.rows.shape[0], evidence.scale.dimension
    near = evidence.near if by_neighbours else None
    by_leaf = move_all((forest.groups[0], forest.runs[0].sizeable()), backend)
    groups, real = gathered(backend, by_leaf, forest.leaves[:count])
    within = _within(backend, outline, assignments, candidates.ends[:: cells.n_runs, 0])
    sparseness = candidates.spacing[:count] if near else within
    chance = 2 * _variances(backend, outline, xp.zeros_like(groups), 1)[1][0]

    # A background is very sparse, in a region that reaches the dense rows. The sparse cells of each
    # group make a region; all dense cells make the last one.
    dense = _dense_level(backend, sparseness, within < UNRELATED * chance)
    sparse = dense * max(BACKGROUND_CONTRAST ** (2 / dimension), MIN_BACKGROUND_RATIO)
    if near:
        # Chance makes a few cells of any region somewhat denser; they are not what it must touch.
        regions = xp.where(sparseness > xp.sqrt(dense) * xp.sqrt(sparse), groups, count)
        background = _touching(backend, regions, assignments, near.ids)
    else:
        background = _enclosing(backend, xp.where(sparseness > sparse, groups, count), outline)
    background = background & (sparseness > sparse)

    outcast = ~real | background
    # Outcasts set no standard, so they make a group of their own.
    peers = xp.where(outcast, count, groups)
    usual_sparseness, usual = (_usual(backend, x, peers) for x in (sparseness, within))
    scatter = scatter_of(backend, sparseness / usual_sparseness, outcast)
    # A few loose cells are a group partly for being loose, so their median errs on the high side.
    n_peers = peer_totals(backend, xp.ones_like(within), peers, count + 1)
    error = scatter ** (MEDIAN_ERROR / xp.sqrt(n_peers))
    usual = xp.minimum(usual, xp.maximum(usual / error, median(backend, usual)))
    tolerance = tolerance_of(backend, scatter, chance / usual, dimension)
    flagged = outcast | (sparseness > tolerance * usual_sparseness)
    reach = tolerance * usual * (ROW_MARGIN if near else 1)
    # A row's mean distance to a cell's rows is its distance to their centre, plus their spread.
    # That rests on a few rows, so it is taken halfway to what is usual in the group.
    spread = (outline.spread + _usual(backend, outline.spread, groups)) / 2
    limits = sparsity(backend, xp.maximum(reach - spread, outline.spread))
    leaning = backend.cast(backend.gather(flagged, assignments)) - 0.5
    is_noise = cells.totals(cells.for_each_run(leaning)) > 0
    return Noise(is_noise, xp.where(flagged, -1, limits), background, chance)


def tolerance_of(backend: Backend, scatter: Array, chance: Array, dimension: float) -> Array:
    """Return the multiple of the usual distance that makes noise, given that of any two rows."""
    highest = backend.xp.minimum(scatter, 1 + TOWARDS_CHANCE * (chance - 1))
    return backend.clip(highest, max(CONTRAST ** (2 / dimension), MIN_RATIO))


def _dense_level(backend: Backend, sparseness: Array, is_related: Array) -> Array:
    """Return the lower quartile among the cells of related rows, however many others there are."""
    xp, count = backend.xp, sparseness.shape[0]
    n_related = xp.sum(xp.astype(is_related, xp.int64), keepdims=True)
    place = backend.high_bits(backend.clip(n_related, int(MIN_RELATED_SHARE * count)), 2)
    return backend.gather(xp.sort(sparseness, stable=False), place)[0]


def _within(backend: Backend, outline: Outline, assignments: Array, beside: Array) -> Array:
    """Return the mean distance between a cell's rows; for a lone row, to those of the next cell."""
    xp, (centers, spread, rows) = backend.xp, outline
    nearest = backend.segment_max(beside, assignments, xp.zeros_like(rows, dtype=xp.int64))
    alone = backend.distances_to(centers, centers, nearest) + backend.gather(spread, nearest)
    return xp.where(rows > 1, 2 * spread * rows / backend.clip(rows - 1, 1.0), alone)


def _usual(backend: Backend, distances: Array, groups: Array) -> Array:
    """Return, for each cell, the median of the `distances` in its group."""
    usual = backend.gather(medians(backend, distances, groups, groups.shape[0] + 1), groups)
    return backend.clip(usual, backend.tiny)


def scatter_of(backend: Backend, ratios: Array, outcast: Array) -> Array:
    """Return the most by which chance makes a cell sparser than usual, given all these `ratios`."""
    xp = backend.xp
    logs = xp.abs(xp.log(backend.clip(ratios, backend.tiny)))
    deviation = medians(backend, logs, xp.astype(outcast, xp.int64), 2)[0]
    return backend.clip(xp.exp(DEVIATIONS * deviation), SAFE_RATIO)


def _variances(backend: Backend, outline: Outline, labels: Array, n: int) -> tuple[Array, Array]:
    """Return the centroid of each label's rows, and their mean distance from it."""
    centroids = means(backend, outline.centers, labels, n, outline.rows)
    squares = backend.squared_norms(outline.centers) + outline.spread
    mean_squares = means(backend, squares[:, None], labels, n, outline.rows)[:, 0]
    return centroids, mean_squares - backend.squared_norms(centroids)


def _enclosing(backend: Backend, regions: Array, outline: Outline) -> Array:
    """Flag the cells of the regions whose rows are about as near to dense rows as to each other."""
    names, regions = backend.unique_inverse(regions, regions.shape[0] + 1)
    centroids, variances = _variances(backend, outline, regions, names.shape[0])
    # The centroid of few rows lies too near to them, and too far from all else, by this much.
    rows = backend.totals(outline.rows, regions, names.shape[0])
    bias = variances / backend.clip(rows - 1, 1.0)
    to_dense = backend.squared_norms(centroids - centroids[-1, :]) - bias + variances[-1]
    return backend.gather(to_dense <= ENCLOSURE * (variances + bias), regions)


def _touching(backend: Backend, regions: Array, assignments: Array, near: Array) -> Array:
    """Flag the cells of the regions that touch a dense row, or another such region."""
    xp, count, own = backend.xp, regions.shape[0], backend.gather(regions, assignments)
    beside = backend.gather(own, near[:, : min(TOUCHED_ROWS, near.shape[1])])
    reached = backend.arange(count + 1) == count
    for _ in range(BACKGROUND_STEPS):
        touches = backend.cast(xp.any(backend.gather(reached, beside), axis=1))
        reached = reached | (backend.totals(touches, own, count + 1) > 0)
    return backend.gather(reached, regions)
