"""The caller's data as blocks of rows: checked, widened, normalized, centred, sampled."""

from ._checks import as_matrix, as_weights
from ._frame import Frame, fit_frame, needs_float64
from ._graph import as_graph
from ._kernels import KERNELS, Kernel, KernelMap
from ._open import open_source, wrap
from ._reservoir import Piece, Reservoir
from ._sampling import WEIGHTLESS, keep_above, threshold, top_priorities, weighty
from ._source import Block, Picked, Rows, Scan, Source

__all__ = [
    "KERNELS",
    "WEIGHTLESS",
    "Block",
    "Frame",
    "Kernel",
    "KernelMap",
    "Picked",
    "Piece",
    "Reservoir",
    "Rows",
    "Scan",
    "Source",
    "as_graph",
    "as_matrix",
    "as_weights",
    "fit_frame",
    "keep_above",
    "needs_float64",
    "open_source",
    "threshold",
    "top_priorities",
    "weighty",
    "wrap",
]
