"""The paper's bridge affinity, on the links of the first run.

It describes the fit, as `affinity_matrix_`. It does not weigh the links: among cells of a few rows,
alpha says nothing that the order of distances does not, and adds noise.
"""

from ..._algorithms.edges import Edges
from ..._algorithms.segments import distinct_edges, ratio
from ..._typing import Array
from .candidates import Candidates
from .cells import RunCells


def link_affinity(cells: RunCells, candidates: Candidates, links: Edges, p: float) -> Array:
    """Return, for each of `links`, (mean alpha^p)^(1/p) over the rows of its two cells."""
    backend, xp, centers = cells.backend, cells.backend.xp, cells.centers
    own, ends = cells.assignments[:, :1], candidates.ends[:: cells.n_runs, :]
    bridges = xp.reshape(distinct_edges(backend, own, ends, links.n_nodes)[2], ends.shape)
    order, distances = xp.argsort(bridges, axis=1), candidates.distances
    bridges, distances = (xp.take_along_axis(x, order, axis=1) for x in (bridges, distances))

    def squared_lengths(chosen: slice) -> Array:
        return backend.distances_to(centers, centers, links.ends[chosen], links.starts[chosen])

    # With D the bridge's length, 2 alpha is 1 - (far² - own²) / D²: no projection is needed.
    lengths = backend.joined_blocks(squared_lengths, links.starts.shape[0], centers.shape[1])
    lengths = backend.gather(lengths, bridges)
    behind = distances - candidates.own_distances[:, None]
    powers = backend.clip(ratio(backend, lengths - behind, lengths), 0.0, 1.0) ** p

    # A row counts once on a bridge, however many of its candidates go there.
    is_repeat = (bridges == xp.roll(bridges, 1, axis=1)) & (backend.arange(ends.shape[1]) > 0)
    mass = backend.cast(cells.sample.mass, backend.wide)
    terms = backend.cast(xp.where(is_repeat | (lengths == 0), 0.0, powers), backend.wide)
    terms *= mass[:, None]
    sums = backend.totals(backend.flat(terms), backend.flat(bridges), links.starts.shape[0])
    here, there = links.at_ends(backend, backend.totals(mass, own[:, 0], links.n_nodes))
    return backend.clip(ratio(backend, sums, here + there), high=1.0) ** (1 / p) / 2
