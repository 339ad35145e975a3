"""What a default fit asks of a device, counted on the tests' simulated one. Nothing is timed."""

import math
import sys

import torch

from benchmarks.data import load
from benchmarks.harness import command_line, print_table
from spectral_bridges import SpectralBridges
from spectral_bridges._backends import select_backend


def main() -> None:
    sys.path.append("tests")
    from simulated_device import DEVICE, state

    data = load(command_line(__doc__).parse_args().data, "text-100k")
    X = torch.from_numpy(data.X[:20_000]).to(DEVICE)
    select_backend(X)  # The probes run once in a process, so they are no part of a fit's cost.

    def cost(n_clusters: int | str) -> list[object]:
        state.reset()
        model = SpectralBridges(n_clusters, metric="cosine", random_state=0).fit(X)
        numbers = sum(map(math.prod, state.downloads)) / model.n_nodes_
        counts = (state.launches, state.reads, numbers, state.uploads)
        return [n_clusters, *counts, state.float64_elements / X.numel()]

    header = (
        "K",
        "launches",
        "reads",
        "numbers read a cell",
        "uploads",
        "float64 values / input values",
    )
    print_table("20,000 rows of Text-100k", header, map(cost, (data.n_clusters, "auto")))


if __name__ == "__main__":
    main()
