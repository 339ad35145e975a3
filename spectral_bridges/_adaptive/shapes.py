"""How shapes are linked and read: data of up to three dimensions, which rows outline densely.

There a gap may be narrower than a cell, so it is measured between rows.
"""

import numpy as np

from .._algorithms.linkage import Linkage, best_neighbours
from .._algorithms.search import Neighbours
from .._algorithms.segments import renumbered
from .._algorithms.spectrum import laplacian_eigenvalues
from .._backends import Backend, in_float64, move
from .._settings import Settings
from .._typing import Array, HostArray
from .bridges import Offers, relative, vouched
from .cells import RunCells
from .graph import Graph
from .local_scale import LocalScale
from .run import Run
from .sample import Sample

# The nearest rows to whose cells each row links.
REACH = 16
# Distances that differ by less than this share rank alike.
SAME_DISTANCE = 1e-3
# A rank counts for 1 / e at this multiple of the cube of the rank at which neighbours answer.
RANK_SCALE = 0.4
# A link that only one of its ends wants counts for this much.
ONE_SIDED = 0.1
# The spectrum is that of this many pieces, beyond the separate ones.
PIECES = 192
# A given K raises that to so many for each cluster.
PIECES_A_CLUSTER = 3
# A piece with less than this share of the mean size joins a neighbour, give or take a few rows.
SLIVER = 0.75
# More would take too long to solve.
MAX_PIECES = 1024
# A gap in the spectrum means something only where clusters would have so many pieces each.
PIECES_A_GAP = 3
# Eigenvalues below this share of what as many evenly spread cells would have all mean "apart".
EVEN_SHARE = 0.0025
# Gaps among many clusters are always narrower, so they are scaled by this power of K.
MANY_POWER = 0.25
# A gap this far beyond what even a line would show needs no other evidence. Chance alone makes
# gaps on a line, but hardly on a sheet, so the bar falls as the square of the dimension.
DECISIVE_GAP = 1.15
# The smallest parts, up to this share of the rows in all, have no say in how the rest is read.
MINOR_SHARE = 0.15


def offer(cells: RunCells, near: Neighbours, scale: LocalScale, _: int) -> Offers:
    """Let each row link to its nearest rows' cells, by a Gaussian of the rank from both ends."""
    backend, xp, (distances, ids) = cells.backend, cells.backend.xp, near
    (n, reach), own, ones = ids.shape, cells.own, xp.ones_like(distances[0, :])

    def ranks(rows: slice) -> Array:
        """Count the rows that are nearer, from either end."""
        bar = (1 - SAME_DISTANCE) * distances[rows, :, None]
        lists = (distances[rows, None, :], backend.gather(distances, ids[rows, :]))
        return xp.stack([backend.cast(x < bar) @ ones + 1 for x in lists], axis=2)

    both, second = backend.joined_blocks(ranks, n, reach * reach), min(1, reach - 1)
    # Evenly spaced rows answer at once, so a narrower gap means something between them.
    width = backend.clip(RANK_SCALE * xp.mean(both[:, second, 1]) ** 3, 2.0)
    outward, back = xp.unstack(xp.exp(-((both / width) ** 2)), axis=2)
    weights = xp.where(both[:, :, 1] <= reach, xp.sqrt(outward * back), 0.0) + ONE_SIDED * outward
    local = distances[:, min(scale.group_rows - 2, reach - 1)]
    usual = backend.gather(local, ids)
    if scale.small_groups:
        usual = vouched(backend, usual, local[:, None], local)
    firm = cells.placed(distances <= scale.gap * usual)

    spans = cells.placed(xp.mean(distances, axis=1) / grid_copies(cells.sample, near, scale))
    spacing = relative(backend, cells.totals(spans) / cells.totals(xp.ones_like(spans)))
    ends = xp.reshape(xp.matrix_transpose(backend.gather(cells.homes, ids)), (-1, reach))
    # Weaker where rows are sparse, so that cuts follow valleys.
    wider = xp.maximum(backend.gather(spacing, own)[:, None], backend.gather(spacing, ends))
    to_ends = cells.distances(ends[:: cells.n_runs, :])
    to_own = cells.distances(cells.homes[:, :1])[:, 0]
    return Offers(ends, cells.placed(weights) / wider**2, firm, to_ends, to_own, spacing)


def grid_copies(sample: Sample, near: Neighbours, scale: LocalScale) -> Array:
    """Return the rows that each stands for as density: on a grid, the copies that are no pile."""
    backend, xp, mass = sample.rows.backend, sample.rows.backend.xp, sample.mass
    if not scale.on_grid:
        return xp.ones_like(mass)
    around = xp.max(backend.gather(mass, near.ids[:, : min(2, near.ids.shape[1])]), axis=1)
    return xp.minimum(mass, around) / xp.min(mass)


def volume(backend: Backend, degrees: Array, rows: Array, _: Array) -> Array:
    """By its links alone a sparse cluster would weigh nothing; by its rows, a fringe too much."""
    return backend.xp.sqrt(degrees * rows)


def pieces(backend: Backend, graph: Graph, _: Array, settings: Settings) -> tuple[Array, int]:
    """Take a level of the tree that firm links make."""
    linkage = Linkage(backend, graph.volume).merge(graph.firm_links)
    labels = linkage.level(graph.runs, max(PIECES, PIECES_A_CLUSTER * settings.fewest))
    labels, count = renumbered(backend, labels, graph.count)
    # A few rows far out in a tail have next to no links, and would otherwise top the tree.
    rows = backend.totals(graph.rows, labels, count)
    links = graph.firm_links.contracted(backend, labels, count)
    xp, pieces = backend.xp, backend.arange(count)
    hosts = best_neighbours(backend, links.between(backend), pieces)[1]
    hosts = xp.where(rows + settings.group_rows < SLIVER * xp.mean(rows), hosts, pieces)
    return renumbered(
        backend, backend.gather(backend.components(pieces, hosts, count), labels), count
    )


def clusters(
    backend: Backend, graph: Graph, run: Run, scale: LocalScale, settings: Settings
) -> tuple[HostArray, HostArray]:
    """Cut where the eigenvalues jump; a long thin cluster has many small ones, but no jump.

    Returns each piece's cluster, and whether its part's clusters are beyond doubt.
    """
    tree, real = run.tree, run.real(run.parts, settings)
    dimension = min(scale.dimension, 2)
    # The slow modes span many neighbours, and a curve that is not flat fills more space out there.
    wide_dimension = dimension if scale.flat else max(scale.wide_dimension, dimension)
    within = tree.order[tree.stages[tree.order] == 0][::-1]
    part_of_merge = tree.common(run.parts)[tree.n_leaves + within]

    def splits(chosen: HostArray) -> tuple[HostArray, HostArray, float]:
        """Return the merges to undo by the widest gap and by the clearest, and how clear it is."""
        parts = np.unique(run.parts[chosen])
        if not 2 < chosen.sum() <= MAX_PIECES:
            return within[:0], within[:0], 0.0
        values = _eigenvalues(backend, graph, run, chosen)
        cells = run.n_cells * run.rows[chosen].sum() / run.rows.sum()
        *counts, clarity = _eigengaps(values, len(parts), cells, wide_dimension)
        merges = within[np.isin(part_of_merge, parts)]
        widest, clearest = (merges[: max(count - len(parts), 0)] for count in counts)
        return widest, clearest, clarity

    sizes = np.bincount(run.parts, run.rows)
    up_to = np.cumsum(np.sort(sizes))[np.searchsorted(np.sort(sizes), sizes, side="right") - 1]
    bulk = real & (up_to > MINOR_SHARE * sizes.sum())[run.parts]
    undone, _, clarity = splits(bulk)
    sure = ~bulk | (clarity > DECISIVE_GAP / dimension**2)
    # The gaps between parts can outshine the clusters within one.
    for part in np.flatnonzero(run.major):
        if not (chosen := run.parts == part)[bulk].all():
            _, merges, clarity = splits(chosen)
            if clarity > DECISIVE_GAP:
                undone, sure = np.union1d(undone, merges), sure | chosen
    return tree.undone(np.r_[undone, np.flatnonzero(tree.stages > 0)]), sure


def _eigenvalues(backend: Backend, graph: Graph, run: Run, chosen: HostArray) -> HostArray:
    weights, small = run.links(backend, graph, chosen).dense(backend), in_float64(backend)
    return small.to_host(laplacian_eigenvalues(small, move(weights, small)))


def _eigengaps(
    values: HostArray, n_parts: int, n_cells: float, dimension: float
) -> tuple[int, int, float]:
    """Return the K with the widest gap, the K whose gap most exceeds a line's, and that excess."""
    most = n_parts - 1 + (len(values) - n_parts + 1) // PIECES_A_GAP
    values = np.r_[values, 1][: max(most, 2) + 2]
    counts = np.arange(2, len(values))
    floors = EVEN_SHARE * (counts / n_cells) ** (2 / dimension)  # Weyl's law.
    gaps = np.log((values[2:] + floors) / (values[1:-1] + floors))
    held = np.maximum(1 - values[1:-1], 0)
    # On a line, the K-th eigenvalue grows as the square of K.
    excess = (gaps - 2 * np.log(counts / (counts - 1))) * held
    count = counts[np.argmax(gaps * held * counts**MANY_POWER)]
    return int(count), int(counts[excess.argmax()]), float(excess.max())
