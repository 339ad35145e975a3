"""What all the pictures share."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._estimator import SpectralBridges
from .._typing import HostArray

# More points than this only overprint one another.
MAX_POINTS = 20_000
NOISE_GREY = 0.75
# The colours of matplotlib's "tab20", the strong ones first.
_WITHOUT_GREY = np.r_[0:14:2, 16, 18, 1:14:2, 17, 19]
DISTINCT_COLORS = len(_WITHOUT_GREY)


def axes(ax: Axes | None, model: SpectralBridges | None = None) -> Axes:
    if model is not None:
        check_is_fitted(model)
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def palette(count: int) -> HostArray:
    """Return RGBA colours, none of them grey; numbers that are close differ most."""
    if count <= DISTINCT_COLORS:
        return np.asarray(plt.get_cmap("tab20")(_WITHOUT_GREY[:count]))
    return np.asarray(plt.get_cmap("turbo")(np.arange(count) * 0.618 % 1))
