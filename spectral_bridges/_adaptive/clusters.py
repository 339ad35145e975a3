"""Steps 6 and 7 together: from the members' trees to the first member's labels."""

from dataclasses import dataclass
from statistics import median_high

from .._backends import Backend
from .._settings import Settings
from .._typing import Array
from .borders import keep_whole, mend
from .consensus import Agreement, Consensus, join_members, measure_agreement, with_earlier
from .cut import Cuts, cut_members, fine_pieces
from .graph import Graph
from .groups import Grouping

# Rounds of label propagation: on each member before the consensus, and on the result.
MEMBER_ROUNDS, FINAL_ROUNDS = 2, 4
# A first member is coarse if the average one has this many times its cells.
COARSE = 1.5
# Noise has next to no say in the consensus, but its cells still need labels.
NOISE_WEIGHT = 2**-10


@dataclass(frozen=True)
class Clusters:
    """The result, on the first member's cells."""

    graph: Graph
    consensus: Consensus
    # Cells that must keep their own rows, if any.
    anchors: Array | None
    # None for one member.
    agreement: Agreement | None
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
    """Cut each member, join the cuts and mend the borders.

    `homes` are the (rows, members) cells of the sample's rows, which count by `weights` and may
    have `earlier` labels.
    """
    cuts, member = cut_members(backend, grouping, settings), grouping.members[0]
    first, own = graph.first_member(backend), homes[:, 0]
    pieces, weights = grouping.pieces[: first.count], backend.clip(weights, NOISE_WEIGHT)
    # Where the gaps are mostly those around near-copies, they say nothing of the clusters' borders.
    is_fine = fine_pieces(member, member.parts, cuts.counts[0])
    among_copies = 2 * member.rows @ is_fine > member.rows.sum()
    everyone, kept = (g.without_gaps() if among_copies else g for g in (graph, first))

    by_member = backend.gather(_mend_members(backend, everyone, cuts), homes)
    voters, counts = with_earlier(backend, by_member, cuts.counts, earlier)
    consensus = join_members(backend, voters, counts, own, weights, first.count, settings)
    count = consensus.n_clusters

    # Where the other members are far finer, they have drawn better borders than this graph could.
    is_coarse = COARSE * first.count * graph.n_members < graph.count
    mended, anchors = mend(backend, kept, consensus.labels, count, 1 if is_coarse else FINAL_ROUNDS)
    labels = consensus.labels if is_coarse else mended
    if among_copies and anchors is not None:
        parts, fine = (
            backend.gather(backend.from_host(x), pieces) for x in (member.parts, is_fine)
        )
        whole = keep_whole(backend, labels, count, parts, first.rows, anchors)
        labels = backend.xp.where(fine, whole, labels)

    agreement = None
    if graph.n_members > 1:
        agreement = measure_agreement(backend, by_member, cuts.counts, own, weights, labels)
    real_parts = backend.from_host(member.parts_without_strays(settings.group_rows))
    return Clusters(
        graph=first,
        consensus=consensus._replace(labels=labels),
        anchors=anchors,
        agreement=agreement,
        pieces=pieces,
        parts=backend.gather(real_parts, pieces),
        natural=median_high(cuts.natural) if settings.n_clusters else count,
        structured=bool(grouping.groups[0].max() > member.parts.max()),
    )


def _mend_members(backend: Backend, graph: Graph, cuts: Cuts) -> Array:
    """Return every cell's label. A lone member is mended later, as the consensus."""
    if graph.n_members == 1:
        return cuts.labels
    within_member = cuts.labels - cuts.firsts
    return mend(backend, graph, within_member, max(cuts.counts), MEMBER_ROUNDS)[0] + cuts.firsts
