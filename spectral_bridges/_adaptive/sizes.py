"""Holding every cluster to `min_cluster_size`, once all the rows are counted."""

from .._algorithms.edges import Edges
from .._algorithms.segments import best_of, renumbered
from .._backends import Backend, check_progress
from .._typing import Array


def absorb_small(backend: Backend, links: Edges, labels: Array, mass: Array, least: float) -> Array:
    """Return new numbers for the clusters, under which each has a `mass` of `least`, if all do.

    A cluster that is too small joins the one that it has most links to, or else the heaviest.
    """
    xp, count = backend.xp, mass.shape[0]
    names, links = backend.arange(count), links.contracted(backend, labels, count)
    while count > 1 and bool(xp.any(small := mass < least)):
        starts, ends, weights = links.between(backend).both_ways(backend)
        clusters = backend.arange(count)
        heaviest = xp.argsort(-mass)[:2]
        fallback = xp.where(clusters == heaviest[:1], heaviest[1:], heaviest[:1])
        hosts = xp.where(small, best_of(backend, weights, ends, starts, fallback)[1], clusters)
        joined, count = renumbered(backend, backend.components(clusters, hosts, count), count)
        check_progress("joining small clusters", clusters.shape[0], count)
        names, mass = backend.gather(joined, names), backend.totals(mass, joined, count)
        links = links.contracted(backend, joined, count)
    return names
