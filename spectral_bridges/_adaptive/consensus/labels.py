"""From the runs' trees to one label for each cell of the first run."""

from dataclasses import dataclass, replace

import numpy as np

from ..._algorithms.segments import plurality
from ..._settings import Settings
from ..._typing import Array, HostArray
from ..graph.cells import RunCells
from ..graph.graph import Graph
from ..tree.forest import Forest
from .borders import smooth_borders, smooth_without_wear
from .ensemble import Ensemble, count_dissenters
from .spectral import affordable_runs, join_runs
from .walk import Walk

# If every run put a cell's rows elsewhere, this much of a vote for it would go there.
RUNS_SAY = 0.5
# Noise has next to no say in the consensus, but its cells still need labels.
NOISE_WEIGHT = 2**-10
# A component is slight if its cluster is this many times larger.
SLIGHT_RATIO = 4


@dataclass(frozen=True)
class CellLabels:
    """For each cell of the first run. The arrays are those of `Labelling`."""

    labels: Array
    n_clusters: int
    anchors: Array
    disagreement: Array
    second_choices: Array
    # The eigensolver of the consensus, if one ran.
    solver: str | None


def label_cells(
    cells: RunCells,
    graph: Graph,
    forest: Forest,
    cuts: list[HostArray],
    rounds: int,
    settings: Settings,
    previous: Array | None = None,
) -> CellLabels:
    """Join the runs' `cuts`, which label their leaves, and smooth for some `rounds`.

    The rows' `previous` labels have a say too.
    """
    backend, xp, own = cells.backend, cells.backend.xp, cells.assignments[:, 0]
    counts = [int(cut.max()) + 1 for cut in cuts]
    firsts, n_cells = np.cumsum([0, *counts]), forest.runs[0].n_cells
    by_cell = forest.by_cell(backend, [cut + firsts[i] for i, cut in enumerate(cuts)])
    is_noise = backend.gather(graph.rows, own) == 0
    weights = xp.where(is_noise, NOISE_WEIGHT, backend.full(own.shape, 1, backend.wide))
    ensemble = Ensemble(backend, backend.gather(by_cell, cells.assignments), counts, weights)

    of_rows, count, _, solver = join_runs(ensemble, settings, previous)
    cluster_rows = backend.gather(backend.totals(weights, of_rows, count), of_rows)
    graph, units, is_slight = _with_slight_components_whole(cells, graph, forest, cluster_rows)
    units = units[:n_cells]
    of_units = plurality(backend, backend.gather(units, own), of_rows, weights, units * 0, count)[1]
    of_cells = backend.gather(of_units, units)
    names, of_cells = backend.unique_inverse(of_cells, count)
    if names.shape[0] < count:  # A cluster has won no cell of its own.
        of_rows, count = backend.gather(of_cells, own), names.shape[0]

    # Prescribed cells are coarse, and would blur the borders that the other runs draw.
    fine_runs = range(bool(cells.n_prescribed), cells.n_runs)
    walk = Walk(
        graph, cells.assignments, fine_runs, rounds if affordable_runs(max(counts)) > 1 else 0
    )
    smooth = smooth_without_wear if settings.n_clusters else smooth_borders
    borders = smooth(backend, walk, of_rows, of_cells, count, units)
    dissenters, dissent = count_dissenters(ensemble, own, borders.labels, count)
    # A cell is in doubt if it lies on a border, or if runs disagree; the greater doubt counts.
    voiced = RUNS_SAY * backend.cast(dissenters)
    doubt = xp.maximum(voiced, borders.leaning)
    second = xp.where(voiced > borders.leaning, dissent, borders.second_choices)
    floors = backend.full((count,), 0, xp.int64)
    a_cell_of = backend.segment_max(backend.arange(n_cells), borders.labels, floors)
    second = backend.gather(a_cell_of, second)
    return CellLabels(
        borders.labels, count, borders.anchors | is_slight[:n_cells], doubt, second, solver
    )


def _with_slight_components_whole(
    cells: RunCells, graph: Graph, forest: Forest, cluster_rows: Array
) -> tuple[Graph, Array, Array]:
    """Close the gaps around components far smaller than their cluster, as near-copies are.

    Such a gap says nothing of where a cluster ends, but the component must move as one. So also
    return, for each cell, the cell that it moves with, and whether its component is such a one.
    `cluster_rows` gives the size of each row's cluster in the consensus, so that all runs agree.
    """
    backend, xp, nodes = cells.backend, cells.backend.xp, cells.backend.arange(graph.count)
    components = forest.by_cell(backend, [run.first + run.components for run in forest.runs])
    component_rows, summed_sizes = (
        backend.gather(backend.totals(x, components, graph.count), components)
        for x in (graph.rows, cells.totals(cells.for_each_run(cluster_rows)))
    )
    # The mean size of its rows' clusters is `summed_sizes / component_rows`; the divisor may be 0.
    is_slight = SLIGHT_RATIO * component_rows * component_rows < summed_sizes
    # A minor component that is much of a cluster keeps its gap, or it would dissolve.
    is_major = forest.by_cell(backend, [run.major[run.components] for run in forest.runs])
    here, there = graph.links.at_ends(backend, is_slight)
    major_here, major_there = graph.links.at_ends(backend, is_major)
    is_closed = (here & (there | major_there)) | (there & major_here)
    gapless = xp.where(is_closed, graph.links.weights, graph.gapless)
    leaders = backend.segment_max(nodes, components, xp.zeros_like(nodes))
    units = xp.where(is_slight, backend.gather(leaders, components), nodes)
    return replace(graph, gapless=gapless), units, is_slight
