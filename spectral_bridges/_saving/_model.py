"""A fitted model as a header and arrays: what is stored under which name, and its checks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._algorithms.hubs import Shell, projected
from .._algorithms.search import Index, Retry
from .._backends import EIGEN_SOLVERS, Backend, select_backend, to_host
from .._data import Frame, KernelMap
from .._fitted.clustering import Choice, Clustering, Memo, StoredFigures
from .._fitted.encoder import Encoder
from .._fitted.labelling import Labelling
from .._fitted.map import cell_places
from .._fitted.model import CellStatistics, Model, RowResults
from .._fitted.votes import VOTE_LEVELS, Cells
from .._parameters import check_bounds, check_choice, check_count, check_kernel, check_number
from .._settings import MAX_NODES
from .._typing import HostArray
from ._reader import Header, Reader
from ._structure import (
    decode_run_trees,
    decode_structure,
    decode_tree,
    encode_structure,
    encode_trees,
)
from .soft_labelling import SoftLabelling

# Stands for NaN among the scores, since a file holds only finite numbers.
UNMEASURED = -1.0


def encode_model(model: Model) -> tuple[Header, dict[str, Any]]:
    """Return the header's entries and the arrays, some of which may be None."""
    frame, cells, labelling, choice = (
        model.encoder.frame,
        model.cells,
        model.labelling,
        model.clustering.choice,
    )
    kernel_map, lists, retry = frame.kernel_map, cells.index.lists, cells.index.retry
    graph, arrays = encode_structure(model.clustering.graph)
    header = {
        "cosine": frame.cosine,
        "links": frame.links,
        "scale": frame.scale,
        "kernel": kernel_map
        and {"name": kernel_map.kernel.function, "params": kernel_map.kernel.params},
        "dimension": model.rows.dimension,
        "voters": cells.n_votes,
        "by_rank": cells.by_rank,
        "probes": lists and lists.n_probes,
        "retry": retry and {"probes": retry.n_probes, "distance": retry.distance},
        "sparsity_ranks": [cells.sparsity_ranks.start, cells.sparsity_ranks.stop],
        "graph": graph,
        "n_clusters": labelling.n_clusters,
        "noise": labelling.limits is not None,
        "automatic": choice.automatic,
        "bounds": choice.bounds,
        "requested_solver": choice.requested_solver,
        "eigen_solver": choice.solver,
        "n_iter": model.rows.n_iter,
        "n_init": model.rows.n_init,
        "natural": model.clustering.automatic_count,
        "weight_unit": model.rows.weight_unit,
    }
    places = model.clustering.places
    # A cluster that has no rows has no mean.
    has_means = model.rows.means is not None and not np.isnan(to_host(model.rows.means)).any()
    arrays |= {
        "origin": frame.origin,
        "reduction": frame.reduction,
        "damping": frame.damping,
        "landmarks": kernel_map and kernel_map.landmarks,
        "projection": kernel_map and kernel_map.projection,
        "centers": cells.centers,
        "basis": cells.basis,
        "shell_middle": cells.shell and cells.shell.middle,
        "shell_radius": cells.shell and cells.shell.radius,
        "shell_pole": cells.shell and cells.shell.pole,
        "lists": lists and lists.ids,
        "radii": cells.radii,
        **vars(model.rows.statistics),
        "node_labels": labelling.node_labels,
        "fitted_clusters": labelling.fitted_clusters,
        "anchors": _positions(labelling.anchors),
        "disagreement": labelling.disagreement,
        "second_choices": labelling.second_choices,
        "shares": getattr(labelling, "shares", None),
        "stability": model.clustering.stored.stability,
        "candidates": choice.candidates,
        "scores": None if choice.scores is None else np.nan_to_num(choice.scores, nan=UNMEASURED),
        "cut_eigenvalues": model.clustering.stored.eigenvalues,
        "means": model.rows.means if has_means else None,
        "votes": model.rows.votes,
        "places": None if places.value is None and places.source is None else cell_places(model),
        "known_rows": model.clustering.known_rows,
        "origins": model.clustering.origins,
        "edited": _positions(model.clustering.edited),
        **encode_trees(model.tree, model.clustering.run_trees),
    }
    if labelling.limits is not None:
        arrays["limits"] = labelling.limits
    return header, arrays


def _positions(flags: Any) -> Any:
    return None if flags is None else np.flatnonzero(to_host(flags))


def decode_model(header: Header, read: Reader, n_features: int) -> Model:
    frame = _frame(header, read, n_features)
    cells = _cells(header, read, len(frame.origin))
    m, n_columns = cells.count, cells.n_votes + bool(cells.sparsity_ranks)
    votes = read.integers("votes", None, n_columns, below=math.inf)
    if votes[:, : cells.n_votes].max(initial=0) >= m * VOTE_LEVELS:
        raise ValueError("votes has values out of range")
    labelling = _labelling(header, read, cells)
    count = labelling.n_clusters
    clustering = Clustering(
        graph=decode_structure(header["graph"], read, m, header["eigen_solver"]),
        labelling=labelling,
        choice=_choice(header, read, m),
        automatic_count=header["natural"] and check_count("natural", header["natural"], m),
        run_trees=decode_run_trees(read, m),
        tree=Memo(decode_tree(read, m)),
        places=Memo(read.optional("places", m, 2)),
        edited=read.flags("edited", m) if "edited" in read else None,
        known_rows=read.optional("known_rows", None, n_features),
        origins=read.integers("origins", count, low=-1, below=math.inf).astype(np.int64)
        if "origins" in read
        else None,
        stored=StoredFigures(
            read.optional("stability", count), read.optional("cut_eigenvalues", None)
        ),
    )
    sums = (read.floats(name, m, low=0) for name in ("counts", "mass", "inertia", "labelled_mass"))
    rows = RowResults(
        weight_unit=check_number("weight_unit", header["weight_unit"], 0),
        dimension=check_number("dimension", header["dimension"], 0),
        n_iter=check_count("n_iter", header["n_iter"]),
        n_init=check_count("n_init", header["n_init"]),
        statistics=CellStatistics(*sums),
        means=read.optional("means", count, len(frame.origin)),
        votes=votes,
    )
    return Model(Encoder(cells.centers.dtype.name, frame, cells), clustering, rows)


def _frame(header: Header, read: Reader, n_features: int) -> Frame:
    reduction = read.optional("reduction", n_features, None)
    kernel_map, width = None, n_features if reduction is None else reduction.shape[1]
    kernel = header["kernel"] and check_kernel(header["kernel"]["name"], header["kernel"]["params"])
    if kernel:
        if kernel.function == "precomputed":
            landmarks = read.integers("landmarks", None, below=n_features)
        else:
            landmarks = read.floats("landmarks", None, width)
        kernel_map = KernelMap(kernel, landmarks, read.floats("projection", len(landmarks), None))
        width = kernel_map.projection.shape[1]
    scale = check_number("scale", header["scale"], 0)
    origin = read.floats("origin", width)
    cosine, damping = bool(header["cosine"]), read.optional("damping", n_features)
    links = header.get("links") and check_choice(
        "links", header["links"], ("weighted", "unweighted")
    )
    return Frame(cosine, kernel_map, origin, scale, bool(origin.any()), reduction, damping, links)


def _cells(header: Header, read: Reader, width: int) -> Cells:
    centers, basis = read.floats("centers", None, width), read.optional("basis", width, None)
    m, backend = len(centers), select_backend(centers).at_precision(centers.dtype.name)
    shell = None
    if basis is not None and "shell_radius" in read:
        shell = Shell(
            read.floats("shell_middle", basis.shape[1]),
            read.floats("shell_radius", 1, low=0),
            read.floats("shell_pole", basis.shape[1]) if "shell_pole" in read else 0 * basis[0],
        )
    with backend.context():
        points = centers if basis is None else projected(backend, centers, basis, shell)
        index = _index(backend, header, read, points)
    radii = read.floats("radii", m, low=0) if header["by_rank"] else None
    n_votes, ranks = check_count("voters", header["voters"], m), range(*header["sparsity_ranks"])
    if not 0 <= ranks.start <= ranks.stop <= m:
        raise ValueError("sparsity_ranks is out of range")
    by_rank = bool(header["by_rank"])
    return Cells(centers, basis, index, n_votes, radii, by_rank, ranks, shell)


def _index(backend: Backend, header: Header, read: Reader, points: HostArray) -> Index:
    if not header["probes"]:
        return Index.exact(backend, points)
    lists = read.integers("lists", None, None, low=-1, below=len(points)).astype(np.int64)
    if not (lists >= 0).any(axis=1).all():
        raise ValueError("lists has a row without a cell")
    listed, n_probes = points[: lists.max() + 1], check_count("probes", header["probes"])
    index = Index.listed(backend, listed, lists, n_probes).extended(backend, points)
    if not (retry := header.get("retry")):
        return index
    n_probes = check_count("retry probes", retry["probes"])
    distance = check_number("retry distance", retry["distance"], 0, or_equal=True)
    return replace(index, retry=Retry(n_probes, distance))


def _labelling(header: Header, read: Reader, cells: Cells) -> Labelling:
    m, n_clusters = cells.count, check_count("n_clusters", header["n_clusters"])
    labels = read.labels("node_labels", m, n_clusters)
    shares = read.optional("shares", m, n_clusters)
    if shares is None and len(np.unique(labels)) < n_clusters:
        raise ValueError("node_labels leaves a cluster without cells")
    disagreement = read.optional("disagreement", m)
    labelling = Labelling(
        node_labels=labels,
        n_clusters=n_clusters,
        n_votes=cells.n_votes,
        fitted_clusters=read.labels("fitted_clusters", m, m) if "fitted_clusters" in read else None,
        anchors=read.flags("anchors", m) if "anchors" in read else None,
        limits=read.limits(m) if header["noise"] else None,
        disagreement=disagreement,
        second_choices=None if disagreement is None else read.labels("second_choices", m, m),
    )
    return labelling if shares is None else SoftLabelling(**vars(labelling), shares=shares)


def _choice(header: Header, read: Reader, m: int) -> Choice:
    scores, solver = read.optional("scores", None), header["eigen_solver"]
    return Choice(
        requested_solver=check_choice(
            "requested_solver", header["requested_solver"], EIGEN_SOLVERS
        ),
        solver=solver and str(solver),
        automatic=bool(header["automatic"]),
        bounds=check_bounds(header["bounds"], MAX_NODES),
        candidates=None if scores is None else read.labels("candidates", len(scores), m + 1),
        scores=None if scores is None else np.where(scores == UNMEASURED, np.nan, scores),
    )
