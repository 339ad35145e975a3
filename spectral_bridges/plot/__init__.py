"""Pictures of a fitted model. `explore` gives a Plotly figure, and the rest a matplotlib `ax`."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        'spectral_bridges.plot needs matplotlib; install it, or the "plot" extra.'
    ) from error

from ._explore import explore
from ._graph import plot_affinity, plot_bridges, plot_elbow, plot_spectrum, plot_tree
from ._map import plot_map

__all__ = [
    "explore",
    "plot_affinity",
    "plot_bridges",
    "plot_elbow",
    "plot_map",
    "plot_spectrum",
    "plot_tree",
]
