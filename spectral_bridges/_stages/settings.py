"""The checked parameters of a fit, and the sizes that follow from them."""

from dataclasses import dataclass
from typing import Any

from .._rows import Kernel

# The graph is dense: at this size each of its float64 matrices takes 3.2 GB.
MAX_NODES = 20_000
# Beyond this, automatic cells cost time and add no accuracy.
MAX_AUTO_NODES = 800
# Bridges need several cells in each cluster.
NODES_A_CLUSTER = 4
# In low dimensions one misplaced cell can close a gap, and quantizations are cheap.
QUANTIZATIONS = (16, 8)
# Fine cells err less and cost more, so all quantizations together have about this many.
MAX_TOTAL_NODES = 4000


def blend(pair: tuple[Any, Any], soft: float) -> Any:
    """Mix a value for shapes with one for high-dimensional data."""
    return (1 - soft) * pair[0] + soft * pair[1]


@dataclass(frozen=True)
class Settings:
    """None stands for "auto"."""

    n_clusters: int | None = None
    n_nodes: int | None = None
    n_init: int | None = None
    cosine: bool = False
    paper: bool = False
    p: float = 2.0
    contrast: float | None = None
    kernel: Kernel | None = None
    max_iter: int = 20
    tol: float = 1e-4
    eigen_solver: str = "auto"
    # Raised when automatic cells turn out too few for the clusters.
    min_nodes: int = 1

    @property
    def precomputed(self) -> bool:
        return self.kernel is not None and self.kernel.function == "precomputed"

    def count_nodes(self, n_rows: int) -> int:
        """Let both the cells and the rows in each grow with n: as n^(3/4) and n^(1/4)."""
        if self.n_nodes is not None:
            return min(self.n_nodes, n_rows)
        by_rows = min(round(0.45 * n_rows**0.75), MAX_AUTO_NODES)
        return min(
            max(by_rows, self.min_nodes, NODES_A_CLUSTER * (self.n_clusters or 2)),
            n_rows,
            MAX_NODES,
        )

    def count_quantizations(self, soft: float, n_cells: int) -> int:
        wanted: int = round(blend(QUANTIZATIONS, soft))
        return self.n_init or max(min(wanted, MAX_TOTAL_NODES // n_cells), 1)
