"""Pictures of a fitted model. Each function takes and returns a matplotlib `ax`."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        'spectral_bridges.plot needs matplotlib; install it, or the "plot" extra.'
    ) from error

from ._graph import plot_affinity, plot_bridges, plot_elbow, plot_spectrum, plot_tree
from ._map import plot_map

__all__ = ["plot_affinity", "plot_bridges", "plot_elbow", "plot_map", "plot_spectrum", "plot_tree"]
