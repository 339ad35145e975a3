"""Carrying the map over to a stream's next model."""

from .._algorithms.layout import relax
from .._algorithms.segments import means
from .._backends import Backend
from .._data import Rows
from .._fitted.clustering import Memo
from .._fitted.map import placer, springs
from .._fitted.model import Model
from ._earlier import EarlierModel

# A map that is carried over needs only a little relaxing: the steps, and the share of the rate.
RELAXING_STEPS, RELAXING_RATE = 100, 0.5


def with_earlier_map(backend: Backend, new: Model, earlier: EarlierModel) -> Model:
    """If the earlier map has been drawn, start the new one from it."""
    if earlier.model.clustering.places.value is None:
        return new
    held, labels = backend.at_precision(new.encoder.precision), new.labelling.node_labels
    centers = Rows(held, new.encoder.frame.restore(held, new.cells.centers), checked=True)
    start = placer(earlier.model)(earlier.model.encoder.framed(centers))
    pulls = springs(new, backend)
    places = relax(backend, pulls, start, RELAXING_STEPS, RELAXING_RATE)
    # Islands drift as they relax. Each is moved back, unless it is mostly something new.
    is_known = centers.backend.cast(earlier.labels(centers) >= 0)
    columns = backend.xp.concat([places - start, is_known[:, None]], axis=1)
    mean = means(centers.backend, columns, labels, new.n_clusters, backend.xp.ones_like(is_known))
    is_old = backend.gather(mean[:, 2] > 1 / 2, labels)
    places = places - backend.xp.where(is_old[:, None], backend.gather(mean[:, :2], labels), 0.0)
    if not bool(backend.xp.all(is_old)):  # An old island may have come back under a new one.
        rates = RELAXING_RATE * centers.backend.cast(~is_old)
        places = relax(backend, pulls, places, RELAXING_STEPS, rates)
    return new.with_clustering(places=Memo(places))
