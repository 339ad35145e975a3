"""How clouds are linked and read: data of many dimensions, such as embeddings.

There distances differ little, and only their order is sure.
"""

import numpy as np

from .._algorithms.linkage import coarsen
from .._algorithms.propagation import propagate_many
from .._algorithms.search import Neighbours, without
from .._algorithms.segments import median, quantile, renumbered
from .._algorithms.tree import numbered
from .._backends import Backend
from .._settings import Settings
from .._typing import Array, HostArray
from .bridges import Offers, relative, vouched
from .cells import RunCells
from .graph import Graph
from .local_scale import LocalScale
from .run import Run

# The cells that each row links to.
REACH = 12
# A cell is scattered if its rows are this share as far apart as any two. It vouches for a link only
# up to so many times the spacing at the other end, or it would tie all tight groups together.
SCATTERED, MAX_CONTRAST = 0.5, 2.0
# However dense a cell is, it keeps this share of its volume.
MIN_VOLUME_SHARE = 0.5
# The finest resolution that counts is this times the root of the rows.
FINEST = 0.25
# The coarsest: all that is less similar is simply apart.
APART = 0.01
# Pieces are this much finer than the finest, or those branches would all be born at once.
PIECE_RESOLUTION = 2.0
# A link merges two pieces only if it makes up this share of the smaller one's volume.
MIN_LINK_SHARE = 0.05
COARSENING_ROUNDS, PIECE_PROPAGATIONS = 6, 2
# The power of its volume by which a large piece's hold on a cell is discounted.
PIECE_BALANCE = 0.5
# Below one, so that two clusters beat their union when all three last alike.
VOLUME_POWER = 0.9
# Clusters that outlive this many powers of e, on average, need no other evidence.
DECISIVE_LIFE = 2.0


def offer(cells: RunCells, _: Neighbours, scale: LocalScale, n_probes: int) -> Offers:
    """Let each row link to its next cells, by one over their rank."""
    backend, xp, own = cells.backend, cells.backend.xp, cells.own
    distances, ends = without(backend, cells.nearest_cells(REACH + 1, n_probes), own)
    own_distances = xp.reshape(cells.distances(cells.homes), (-1,))
    columns = xp.stack([own_distances, distances[:, 0], distances[:, -1]], axis=1)
    rows = cells.totals(xp.ones_like(own_distances))
    means = backend.segment_sum(columns, own, cells.count) / rows[:, None]
    spread, beside, span = xp.unstack(means, axis=1)

    # Squared distances between rows, which do not depend on how many rows made a centre.
    within = 2 * spread * rows / backend.clip(rows - 1, 1.0)
    if 2 * cells.count > own.shape[0]:  # Most rows are alone; the next cell stands in.
        within = xp.maximum(within, xp.minimum(beside, median(backend, beside)))
    here, there = backend.gather(within, own)[:, None], backend.gather(within, ends)
    looser, tighter = xp.maximum(here, there), xp.minimum(here, there)
    dense = quantile(backend, within, 1 / 4)
    chance = 2 * (xp.sum(xp.var(cells.centers, axis=0)) + xp.mean(spread))
    believed = xp.maximum(
        MAX_CONTRAST * xp.maximum(tighter, dense),
        backend.cast(looser < SCATTERED * chance) * looser,
    )
    looser = xp.minimum(looser, believed)
    # In a large sample the search misses some small groups' rows, which makes loose cells.
    is_wary = scale.small_groups or (scale.many_groups and cells.sample.is_large)
    usual = vouched(backend, looser, tighter, within) if is_wary else looser
    firm = distances + backend.gather(spread, ends) <= scale.gap * usual
    weights = 1 / backend.cast(backend.arange(ends.shape[1]) + 1)
    to_ends, to_own = distances[:: cells.n_runs, :], own_distances[:: cells.n_runs]
    return Offers(ends, weights, firm, to_ends, to_own, relative(backend, span))


def volume(backend: Backend, degrees: Array, _: Array, spacing: Array) -> Array:
    """Dense cells count for less, so that they merge first and borders fall in the valleys."""
    return degrees * backend.clip(spacing, MIN_VOLUME_SHARE, 1.0)


def pieces(
    backend: Backend, graph: Graph, _: Array, settings: Settings, finer: float = 1.0
) -> tuple[Array, int]:
    """Merge cells as long as no cluster could be so fine, then mend the borders."""
    rows, mass = (float(backend.xp.sum(x)) / graph.n_runs for x in (graph.rows, graph.mass))
    least = PIECE_RESOLUTION * max(finer * _finest(rows, mass, settings), settings.fewest)
    labels, count = coarsen(
        backend, graph.firm_links, graph.volume, least, MIN_LINK_SHARE, COARSENING_ROUNDS
    )
    labels = propagate_many(
        backend, graph.firm_links, labels, count, PIECE_BALANCE, PIECE_PROPAGATIONS
    )
    return renumbered(backend, labels, count)


def _finest(rows: float, mass: float, settings: Settings) -> float:
    return float(FINEST * (mass / settings.smallest if settings.smallest else rows**0.5))


def clusters(
    _: Backend, __: Graph, run: Run, ___: LocalScale, settings: Settings, finer: float = 1.0
) -> tuple[HostArray, HostArray]:
    """Keep the branches with the most volume, lifetime and cohesion, multiplied.

    This is excess of mass (Campello, Moulavi and Sander, 2013), with the log of the resolution for
    time. Returns each piece's cluster, and whether its part's clusters are beyond doubt.
    """
    tree, size = run.tree, run.tree.n_leaves
    parts = tree.common(run.parts)
    # A major part is read as if it were alone.
    major = np.r_[run.major, False][parts]
    scale = np.where(major, np.r_[np.bincount(run.parts, run.volume), 1][parts], 1)
    of_whole = finer * _finest(run.rows.sum(), run.mass.sum(), settings)
    finest = of_whole * (scale if settings.smallest else scale**0.5)

    similarity = np.exp(-np.r_[np.full(size, -np.inf), tree.heights])
    levels = -np.log(1 / finest + 1 / (APART + np.where(parts < 0, 0, similarity * scale)))
    lives = np.zeros(len(levels))
    lives[tree.children] = levels[tree.children] - levels[size:, None]
    is_root = np.ones(len(levels), bool)
    is_root[tree.children] = parts[size:, None] < 0
    lives[major & is_root] = 0

    volumes = tree.totals(run.volume)
    # What joins two branches stays within their parent.
    inside = tree.totals(run.loops, 2 * similarity[size:] * volumes[tree.children].prod(axis=1))
    # Beyond what chance would keep inside; but one large cluster must not lose to its own noise.
    cohesion = inside / tree.totals(run.degrees) - np.minimum(volumes / scale, 0.5)
    best = lives * (volumes / scale) ** VOLUME_POWER * cohesion
    whole = parts >= 0
    for nodes, left, right in tree.upwards():
        divided = best[left] + best[right]
        whole[nodes] &= best[nodes] >= divided
        best[nodes] = np.maximum(best[nodes], divided)
    doubtful = major & is_root & (best <= DECISIVE_LIFE)
    return numbered(tree.tops(whole)), ~np.isin(run.parts, parts[doubtful])
