"""The checked parameters of a fit."""

import math
from dataclasses import dataclass

import numpy as np

from ._data import Kernel

# A vote packs its cell and its strength into one int32.
MAX_NODES = 500_000
# At this size an m x m matrix takes 3.2 GB in float64.
MAX_DENSE_NODES = 20_000
# Far more runs than make a difference. Each holds a graph of the sample.
MAX_RUNS = 1000
# The fewest distinct rows that make a group, unless the caller asks for pairs.
GROUP_ROWS = 3


@dataclass(frozen=True)
class Settings:
    """None stands for "auto"."""

    n_clusters: int | None = None
    # With K automatic, the fewest and the most clusters.
    bounds: tuple[int, int] | None = None
    n_nodes: int | None = None
    n_init: int | None = None
    min_cluster_size: float | None = None
    max_cluster_size: float | None = None
    max_samples: int | None = None
    noise: bool = False
    cosine: bool = False
    paper: bool = False
    p: float = 2.0
    contrast: float | None = None
    kernel: Kernel | None = None
    max_iter: int = 20
    tol: float = 1e-4
    eigen_solver: str = "auto"
    # Whether K is so high that some cluster must have fewer rows than a group usually needs.
    is_crowded: bool = False

    @property
    def precomputed(self) -> bool:
        return self.kernel is not None and self.kernel.function == "precomputed"

    @property
    def group_rows(self) -> int:
        return GROUP_ROWS - (self.is_crowded or 0 < self.smallest < GROUP_ROWS)

    @property
    def dense(self) -> bool:
        """Whether the graph is the paper's, with a bridge between every two cells."""
        return self.paper or self.contrast is not None

    @property
    def fewest(self) -> int:
        return self.n_clusters or 1

    @property
    def lowest(self) -> int:
        """The fewest clusters that would do, bounds included."""
        return self.bounds[0] if self.bounds else self.fewest

    @property
    def smallest(self) -> float:
        """The least weight of a cluster, as far as it guides the search for K."""
        return 0.0 if self.n_clusters else self.min_cluster_size or 0.0

    def least_mass(self, weight_unit: float) -> float:
        """Return `min_cluster_size` in other units, where a sum may just miss a whole number."""
        return (self.min_cluster_size or 0.0) / weight_unit * (1 - 1e-6)

    def most_mass(self, weight_unit: float) -> float:
        return (self.max_cluster_size or math.inf) / weight_unit * (1 + 1e-6)

    def count_by_size(self, total_weight: float) -> int:
        """Return the fewest clusters that `max_cluster_size` allows."""
        return math.ceil(min(total_weight / (self.max_cluster_size or math.inf), MAX_NODES))


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
