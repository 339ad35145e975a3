"""The paper's bridge affinity, on the links of the first run.

It describes the fit, as `affinity_matrix_`. It does not weigh the links: among cells of a few rows,
alpha says nothing that the order of distances does not, and adds noise.
"""

from ..._algorithms.edges import Edges
from ..._algorithms.segments import distinct_pairs, ratio
from ..._backends import Backend
from ..._typing import Array
from .candidates import Candidates
from .cells import RunCells


def link_affinity(cells: RunCells, candidates: Candidates, links: Edges, p: float) -> Array:
    """Return, for each of `links`, (mean alpha^p)^(1/p) over the rows of its two cells."""
    backend, xp, count = cells.backend, cells.backend.xp, links.n_nodes
    own, ends, mass = (
        cells.assignments[:, :1],
        candidates.ends[:: cells.n_runs, :],
        cells.sample.mass,
    )
    low, high = (xp.reshape(pick(own, ends), (-1,)) for pick in (xp.minimum, xp.maximum))
    bridges = distinct_pairs(backend, low, high, (count, count))[2]

    # With D the bridge's length, 2 alpha is 1 - (far² - own²) / D²: no projection is needed.
    lengths = backend.gather(_squared_lengths(backend, cells.centers, links), bridges)
    lengths = xp.reshape(lengths, ends.shape)
    behind = candidates.distances - candidates.own_distances[:, None]
    powers = backend.clip(ratio(backend, lengths - behind, lengths), 0.0, 1.0) ** p

    # A row counts once on a bridge, however many of its candidates go there.
    repeated = _repeated(backend, ends)
    terms = backend.cast(xp.where(repeated | (lengths == 0), 0.0, powers), backend.wide)
    terms *= backend.cast(mass, backend.wide)[:, None]
    sums = backend.totals(xp.reshape(terms, (-1,)), bridges, links.starts.shape[0])
    cell_mass = backend.totals(backend.cast(mass, backend.wide), own[:, 0], count)
    here, there = links.at_ends(backend, cell_mass)
    return backend.clip(ratio(backend, sums, here + there), high=1.0) ** (1 / p) / 2


def _repeated(backend: Backend, ends: Array) -> Array:
    """Flag the entries that an earlier one in their row equals."""
    n_rows, reach = ends.shape
    is_earlier = (backend.arange(reach) < backend.arange(reach)[:, None])[:, :, None]

    def part(rows: slice) -> Array:
        # The entries are few, so the rows go along the fast axis.
        columns = backend.transposed(backend.xp.astype(ends[rows, :], backend.xp.int32))
        return backend.xp.any((columns[:, None, :] == columns) & is_earlier, axis=1).T

    return backend.joined_blocks(part, n_rows, reach * reach)


def _squared_lengths(backend: Backend, centers: Array, links: Edges) -> Array:
    def part(chosen: slice) -> Array:
        spans = backend.gather(centers, links.ends[chosen])
        spans -= backend.gather(centers, links.starts[chosen])
        return backend.row_products(spans, spans)

    return backend.joined_blocks(part, links.starts.shape[0], centers.shape[1])
