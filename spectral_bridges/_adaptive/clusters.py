"""Steps 6 to 8 together: from the runs' trees to the first run's labels."""

from dataclasses import dataclass, replace
from statistics import median_high

from .._algorithms.segments import plurality
from .._backends import Backend
from .._settings import Settings
from .._typing import Array
from .borders import Borders, mend
from .consensus import Consensus, join_runs
from .cut import cut_runs
from .ensemble import Agreement, Ensemble, measure_agreement
from .graph import Graph
from .groups import Grouping
from .run import FINE_GROUP

# If every run put a cell's rows elsewhere, this much of a vote for it would go there.
RUNS_SAY = 0.5
# Noise has next to no say in the consensus, but its cells still need labels.
NOISE_WEIGHT = 2**-10


@dataclass(frozen=True)
class Clusters:
    """The result, on the first run's cells."""

    graph: Graph
    consensus: Consensus
    # As in `Model`, and the next three as in `Labelling`.
    stability: Array | None
    anchors: Array | None
    disagreement: Array | None
    second_choices: Array | None
    # The rest is as in `Hierarchy`.
    pieces: Array
    parts: Array
    natural: int
    structured: bool


def find_clusters(
    backend: Backend,
    graph: Graph,
    grouping: Grouping,
    homes: Array,
    weights: Array,
    settings: Settings,
    earlier: Array | None = None,
) -> Clusters:
    """Cut each run, join the cuts and mend the borders.

    `homes` are the (rows, runs) cells of the sample's rows, which count by `weights` and may
    have `earlier` labels.
    """
    cuts, run = cut_runs(backend, grouping, settings), grouping.runs[0]
    first, own = graph.first_run(backend), homes[:, 0]
    pieces, weights = grouping.pieces[: first.count], backend.clip(weights, NOISE_WEIGHT)

    ensemble = Ensemble(backend, backend.gather(cuts.labels, homes), cuts.counts, weights)
    consensus = join_runs(ensemble, settings, earlier)
    of_rows, fallback = consensus.labels, cuts.labels[: first.count]
    chosen = plurality(backend, own, of_rows, weights, fallback, consensus.n_clusters)[1]
    # A cluster may have won no cell of its own.
    names, of_cells = backend.unique_inverse(chosen, consensus.n_clusters)
    count = names.shape[0]
    if count < min(settings.n_clusters or 0, cuts.counts[0]):
        of_cells, count = fallback, cuts.counts[0]
    if names.shape[0] < consensus.n_clusters or count > names.shape[0]:
        of_rows = backend.gather(of_cells, own)

    graph, units = _with_slight_parts_whole(backend, graph, grouping, cuts.labels)
    borders = mend(backend, graph, homes, of_rows, of_cells, count, units[: first.count])
    labels = borders.labels
    agreement = measure_agreement(ensemble, own, labels, count) if graph.n_runs > 1 else None
    disagreement, second_choices = _doubts(backend, borders, agreement, count)
    real_parts = backend.from_host(run.parts_without_outliers(settings.group_rows))
    return Clusters(
        graph=first,
        consensus=consensus._replace(labels=labels, n_clusters=count),
        stability=None if agreement is None else agreement.stability,
        anchors=borders.anchors,
        disagreement=disagreement,
        second_choices=second_choices,
        pieces=pieces,
        parts=backend.gather(real_parts, pieces),
        natural=median_high(cuts.natural) if settings.n_clusters else count,
        structured=bool(grouping.groups[0].max() > run.parts.max()),
    )


def _with_slight_parts_whole(
    backend: Backend, graph: Graph, grouping: Grouping, labels: Array
) -> tuple[Graph, Array]:
    """Close the gaps around parts far finer than their cluster in `labels`, as near-copies are.

    Such a gap says nothing of where a cluster ends, but the part must move as one. So also return,
    for each cell, the cell that it moves with.
    """
    xp, cells = backend.xp, backend.arange(graph.count)
    parts = grouping.by_cell(backend, [run.first + run.parts for run in grouping.runs])
    part_rows, cluster_rows = (
        backend.gather(backend.totals(graph.rows, x, graph.count), x) for x in (parts, labels)
    )
    is_slight = FINE_GROUP * part_rows < cluster_rows
    here, there = graph.links.at_ends(backend, is_slight)
    firm = xp.where(here | there, graph.links.weights, graph.firm)
    leaders = backend.gather(backend.segment_max(cells, parts, xp.zeros_like(cells)), parts)
    return replace(graph, firm=firm), xp.where(is_slight, leaders, cells)


def _doubts(
    backend: Backend, borders: Borders, agreement: Agreement | None, count: int
) -> tuple[Array | None, Array | None]:
    """Return how much of a vote for each cell goes to a second choice, and a cell of that cluster.

    A cell is in doubt if it lies on a border, or if runs disagree; the greater doubt counts.
    """
    xp, (labels, _, second_choices, disagreement) = backend.xp, borders
    if agreement is not None:
        voiced = RUNS_SAY * backend.cast(agreement.disagreement)
        if disagreement is None:
            disagreement, second_choices = voiced, agreement.second_choices
        else:
            is_louder = voiced > disagreement
            disagreement = xp.where(is_louder, voiced, disagreement)
            second_choices = xp.where(is_louder, agreement.second_choices, second_choices)
    if disagreement is None:
        return None, None
    floors = backend.full((count,), 0, xp.int64)
    a_cell_of = backend.segment_max(backend.arange(labels.shape[0]), labels, floors)
    return disagreement, backend.gather(a_cell_of, second_choices)
