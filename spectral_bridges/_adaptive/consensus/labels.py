"""From the runs' trees to one label for each cell of the first run."""

from dataclasses import replace

from ..._algorithms.segments import last_entries, peer_totals, plurality
from ..._fitted.labelling import Labelling
from ..._settings import Settings
from ..._typing import Array, HostArray
from ..graph.cells import RunCells
from ..graph.graph import Graph
from ..plan import LinkPlan
from ..tree.forest import Forest
from .borders import smooth_borders, smooth_without_wear
from .ensemble import Ensemble
from .spectral import affordable_runs, join_runs
from .walk import Walk

# If every run put a cell's rows elsewhere, this much of a vote for it would go there.
RUNS_SAY = 0.5
# Noise has next to no say in the consensus, but its cells still need labels.
NOISE_WEIGHT = 2**-10
# A component is slight if its cluster is this many times larger.
SLIGHT_RATIO = 4


def label_cells(
    cells: RunCells,
    graph: Graph,
    forest: Forest,
    cuts: list[HostArray],
    plan: LinkPlan,
    settings: Settings,
) -> tuple[Labelling, str | None]:
    """Join the runs' `cuts`, which label their leaves, and smooth the borders.

    Any previous labels have a say. Also returns the eigensolver of the consensus, if one ran.
    """
    backend, xp, own = cells.backend, cells.backend.xp, cells.assignments[:, 0]
    is_noise, n_cells = backend.gather(graph.rows, own) == 0, forest.runs[0].n_cells
    weights = xp.where(is_noise, NOISE_WEIGHT, backend.full(own.shape, 1, backend.wide))
    ensemble = Ensemble.of(backend, cuts, backend.gather(forest.leaves, cells.assignments), weights)

    of_rows, count, _, solver = join_runs(ensemble, settings, cells.sample.previous)
    cluster_rows = peer_totals(backend, weights, of_rows, count)
    graph, units, is_slight = _with_slight_components_whole(cells, graph, forest, cluster_rows)
    units = units[:n_cells]
    of_units = plurality(backend, backend.gather(units, own), of_rows, weights, units * 0, count)
    names, of_cells = backend.unique_inverse(backend.gather(of_units, units), count)
    if names.shape[0] < count:  # A cluster has won no cell of its own.
        of_rows, count = backend.gather(of_cells, own), names.shape[0]

    # Prescribed cells are coarse, and would blur the borders that the other runs draw.
    fine_runs = range(bool(cells.n_prescribed), cells.n_runs)
    rounds = plan.smoothing_rounds if affordable_runs(max(ensemble.counts)) > 1 else 0
    walk = Walk(graph, cells.assignments, fine_runs, rounds)
    smooth = smooth_without_wear if settings.n_clusters else smooth_borders
    labels, anchors, beside, leaning = smooth(backend, walk, of_rows, of_cells, count, units)
    # A cell is in doubt if it lies on a border, or if runs disagree; the greater doubt counts.
    dissenters, elsewhere = ensemble.dissent(own, labels, count)
    voiced = RUNS_SAY * backend.cast(dissenters)
    second = xp.where(voiced > leaning, elsewhere, beside)
    return Labelling(
        node_labels=labels,
        n_clusters=count,
        n_votes=min(plan.geometry.n_votes, n_cells),
        fitted_clusters=labels if plan.geometry.elects_home else None,
        anchors=anchors | is_slight[:n_cells] if plan.geometry.elects_home else None,
        disagreement=xp.maximum(voiced, leaning),
        second_choices=backend.gather(last_entries(backend, labels, count), second),
    ), solver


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
    by_cell = graph.rows, cells.totals(cells.for_each_run(cluster_rows))
    rows, summed_sizes = (peer_totals(backend, x, components, graph.count) for x in by_cell)
    # The mean size of its rows' clusters is `summed_sizes / rows`; the divisor may be 0.
    is_slight = SLIGHT_RATIO * rows * rows < summed_sizes
    # A minor component that is much of a cluster keeps its gap, or it would dissolve.
    is_major = forest.by_cell(backend, [run.major[run.components] for run in forest.runs])
    here, there = graph.links.at_ends(backend, is_slight)
    major_here, major_there = graph.links.at_ends(backend, is_major)
    is_closed = (here & (there | major_there)) | (there & major_here)
    gapless = xp.where(is_closed, graph.links.weights, graph.gapless)
    leaders = last_entries(backend, components, graph.count)
    units = xp.where(is_slight, backend.gather(leaders, components), nodes)
    return replace(graph, gapless=gapless), units, is_slight
