"""The checked parameters of a fit."""

from dataclasses import dataclass

import numpy as np

from ._data import Kernel

# A vote packs its cell and its strength into one int32.
MAX_NODES = 500_000
# At this size an m x m matrix takes 3.2 GB in float64.
MAX_DENSE_NODES = 20_000


@dataclass(frozen=True)
class Settings:
    """None stands for "auto"."""

    n_clusters: int | None = None
    n_nodes: int | None = None
    n_init: int | None = None
    min_cluster_size: float | None = None
    noise: bool = False
    cosine: bool = False
    paper: bool = False
    p: float = 2.0
    contrast: float | None = None
    kernel: Kernel | None = None
    max_iter: int = 20
    tol: float = 1e-4
    eigen_solver: str = "auto"

    @property
    def precomputed(self) -> bool:
        return self.kernel is not None and self.kernel.function == "precomputed"

    @property
    def dense(self) -> bool:
        """Whether the graph is the paper's, with a bridge between every two cells."""
        return self.paper or self.contrast is not None


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
