"""The sample as the runs see it. They all share this work."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._algorithms.hubs import Shell, find_shell, moved_out
from .._algorithms.search import Neighbours, nearest_others
from .._settings import Settings
from .._typing import Array
from .cells import FOLLOWED, RunCells, follow_neighbours, k_means_cells
from .local_scale import LocalScale, is_flat, measure_scale
from .project import MAX_COMPONENTS, MAX_COMPONENTS_FOR_SMALL_GROUPS, fit_basis, without_faint
from .sample import Sample, find_piles
from .shapes import grid_copies
from .strategy import Strategy, choose_strategy, count_probes, count_runs

# So many rows tell where the middle of the data is, and the usual distance from it.
SHELL_ROWS = 4096
# The share of the rows that count as hubs. Moving many would narrow the gaps among small groups.
INSIDE, INSIDE_AMONG_SMALL_GROUPS = 0.5, 0.1
# If K asks for clusters of so many rows, small groups are not what it is about.
LARGE_CLUSTER = 256
# As many copies as an automatic cell has rows.
CELL_COPIES = 4


@dataclass(frozen=True)
class View:
    # The sample before and after projection by `basis`, and the move of its hubs to `shell`.
    sample: Sample
    projected: Sample
    basis: Array
    shell: Shell | None
    scale: LocalScale
    strategy: Strategy
    n_probes: int
    # For each row: whether it is a pile, and its nearest rows.
    piles: Array
    near: Neighbours

    @classmethod
    def of(cls, sample: Sample, unprojected: LocalScale, settings: Settings) -> "View":
        """Project the sample, choose the strategy, and find each row's nearest."""
        backend, spacing = sample.rows.backend, unprojected.tight_spacing
        is_fine = sample.rows.n_rows < LARGE_CLUSTER * (settings.n_clusters or math.inf)
        if unprojected.many_groups and is_fine:
            basis, variances = fit_basis(sample.rows, spacing, MAX_COMPONENTS_FOR_SMALL_GROUPS)
        else:
            basis, variances = fit_basis(sample.rows, spacing, MAX_COMPONENTS)
            basis, variances = without_faint(backend, basis, variances)
        rows = sample.rows.loaded(basis)
        inside = INSIDE_AMONG_SMALL_GROUPS if unprojected.small_groups and is_fine else INSIDE
        measured = rows.take(backend.spaced(SHELL_ROWS, rows.n_rows))
        shell = find_shell(backend, measured, variances, inside)
        rows = replace(rows, data=moved_out(backend, rows.data, shell))
        projected = replace(sample, rows=rows)
        scale = measure_scale(projected.rows, settings.group_rows)
        scale = replace(scale, flat=is_flat(backend, variances))
        strategy = choose_strategy(scale)
        n_probes = count_probes(sample, scale.dimension, scale.many_groups and is_fine)
        if strategy.linked:
            near = nearest_others(projected.rows, strategy.linked, n_probes)
        else:  # To start a cell, any near row does as well as the nearest.
            near = nearest_others(projected.rows, FOLLOWED, n_probes // 2)
        piles = find_piles(sample, among_few=not (settings.n_clusters or scale.on_grid))
        return cls(sample, projected, basis, shell, scale, strategy, n_probes, piles, near)

    def quantize(self, settings: Settings, rng: np.random.Generator) -> RunCells:
        """Make every run's cells; the first run's are those that the model keeps.

        A prescribed number of cells is usually too coarse to draw good borders. So it binds only
        the first run, and the others draw the borders for it.
        """
        sample = self.projected
        count = count_runs(sample, self.strategy, self.scale, settings)
        n_fine = count - bool(settings.n_nodes)
        if n_fine:
            reach = min(FOLLOWED, self.near.ids.shape[1])
            followed = Neighbours(*(x[:, :reach] for x in self.near))
            # A point of a grid that many rows share is as good as a cell already.
            alone = self.piles | (grid_copies(sample, self.near, self.scale) >= CELL_COPIES)
            fine = follow_neighbours(sample, followed, alone, self.scale, n_fine, rng)
            if fine.fewest >= settings.fewest:
                if n_fine == count:
                    return fine
                return k_means_cells(sample, self.n_probes, 1, settings, rng).followed_by(fine)
        return k_means_cells(sample, self.n_probes, count, settings, rng)
