"""Are there enough cells to count the clusters?"""

from dataclasses import replace

from .._backends import Backend
from .._typing import Array
from .affinity import Census
from .graph import uniform_affinity
from .settings import NODES_A_CLUSTER, Settings
from .spectral import Spectrum

# A cell with no bridge at this level holds a whole cluster, or several. When this share
# of the cells do, there are more clusters than the cells can resolve.
LONE_LEVEL, MAX_LONE_SHARE = 0.5, 0.1
# The same holds when eigenvalues this small, one for each separate group, are many.
GROUP_EIGENVALUE = 0.05
MIN_ROWS_A_CELL = 3
MAX_GROWN_NODES = 4096


def finer_settings(
    backend: Backend,
    affinity: Array,
    census: Census,
    spacing: Array,
    spectrum: Spectrum,
    settings: Settings,
    n_rows: int,
) -> Settings | None:
    """Ask for more automatic cells if they were too few to tell how many clusters there are."""
    if settings.n_clusters or settings.n_nodes:
        return None
    xp, m, asked = backend.xp, affinity.shape[0], settings.count_nodes(n_rows)
    more = min(2 * asked, n_rows // MIN_ROWS_A_CELL, MAX_GROWN_NODES)
    if m < asked // 2 or more < 1.25 * asked:  # Too few distinct rows for more.
        return None
    lone = xp.max(affinity, axis=1) < LONE_LEVEL * uniform_affinity(settings.p)
    # Noise lowers every bridge too, but then cells are wider than the gaps between them.
    lone = lone & (census.inertia < census.mass * spacing)
    lone_cells = float(xp.sum(backend.cast(lone & (census.counts >= MIN_ROWS_A_CELL))))
    groups = float(xp.sum(backend.cast(spectrum.values < GROUP_EIGENVALUE)))
    crowded = lone_cells > MAX_LONE_SHARE * m or groups * NODES_A_CLUSTER > m
    return replace(settings, min_nodes=more) if crowded else None
