"""What a fit asks of a device, counted on the tests' simulated one. Nothing is timed.

Traffic is the bytes that all launches read and write, for each further byte of input. A gather
counts all that it fetches. A table that all the rows of a product share counts once.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

from benchmarks.data import load
from benchmarks.hardware.timings import N_CLUSTERS, generated
from benchmarks.harness import command_line, print_table
from spectral_bridges import SpectralBridges
from spectral_bridges._adaptive import pipeline
from spectral_bridges._backends import select_backend, using_kernels
from spectral_bridges._data import open_source
from spectral_bridges._fitted.assignment import FarRowTest, assign_rows
from spectral_bridges._fitted.model import Model
from spectral_bridges._fitted.prediction import of_training_rows

sys.path.append("tests")
from simulated_device import DEVICE, state, traffic

# The rows of the model whose pass is counted, and the two sizes between which traffic grows.
SHAPE, PLAIN_ROWS, INTERPRETED_ROWS = (140_000, 768), (70_000, 140_000), (4096, 8192)
# The arguments of Triton's kernels that all the rows share.
SHARED_TABLES = ("highs", "lows", "units", "bias", "origin")


def _fit_costs(folder: Path) -> Iterator[list[object]]:
    data = load(folder, "text-100k")
    X = torch.from_numpy(data.X[:20_000]).to(DEVICE)
    select_backend(X)  # The probes run once in a process, so they are no part of a fit's cost.
    for method, k in (
        ("adaptive", data.n_clusters),
        ("adaptive", "auto"),
        ("paper", data.n_clusters),
    ):
        state.reset()
        model = SpectralBridges(k, method=method, metric="cosine", random_state=0).fit(X)
        numbers = sum(map(math.prod, state.downloads)) / model.n_nodes_
        counts = (state.launches, state.reads, numbers, state.uploads)
        yield [method, k, *counts, state.float64_elements / X.numel()]


def _traffic_a_byte(
    model: Model, far_row_test: FarRowTest, X: torch.Tensor, sizes: tuple[int, int]
) -> float:
    """Count all of a fit that grows with the rows: the last pass, and the labels."""
    model, totals = model.moved(select_backend(X)), []
    for size in (64, *sizes):  # The first pass runs the probes.
        source = open_source(X[:size])
        state.reset()
        assigned = assign_rows(model.encoder.framed(source), model, far_row_test)[0]
        of_training_rows(assigned, source.backend)
        totals.append(state.traffic)
    return (totals[2] - totals[1]) / X[sizes[0] : sizes[1]].nbytes


class _CountingOnCpu(TorchDispatchMode):
    def __torch_dispatch__(
        self, operation: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        result = operation(*args, **kwargs or {})
        state.traffic += traffic(operation, args, result)
        return result


@contextmanager
def _counting_triton() -> Iterator[None]:
    """Count the loads and stores that the interpreter makes."""
    from triton.runtime import interpreter

    memory, launch, shared = interpreter._interpreter, interpreter.GridExecutor.__call__, []

    def count(addresses: Any, mask: Any, size: int) -> None:
        addresses = addresses[mask]
        for table in shared:
            offsets = addresses.astype("i8") - table.data_ptr()
            addresses = addresses[(offsets < 0) | (offsets >= table.nbytes)]
        state.traffic += size * len(set(addresses.tolist()))

    def load(addresses: Any, mask: Any, other: Any, dtype: Any) -> Any:
        count(addresses, mask, other.itemsize)
        return memory.load(addresses, mask, other, dtype)

    def store(addresses: Any, values: Any, mask: Any) -> None:
        count(addresses, mask, values.itemsize)
        memory.store(addresses, values, mask)

    def launched(kernel: Any, *arguments: Any, **options: Any) -> None:
        named = dict(zip(kernel.arg_names, arguments, strict=False))
        shared[:] = [named[name] for name in SHARED_TABLES if named.get(name) is not None]
        with _disable_current_modes():
            launch(kernel, *arguments, **options)

    counted = mock.Mock(load=load, store=store)
    with (
        mock.patch.object(interpreter, "_interpreter", counted),
        mock.patch.object(interpreter.GridExecutor, "__call__", launched),
    ):
        yield


def _traffic() -> Iterator[list[object]]:
    X = generated("cpu", SHAPE, "float16")[0]
    with mock.patch.object(pipeline, "assign_rows", wraps=assign_rows) as last_pass:
        model = SpectralBridges(N_CLUSTERS, metric="cosine", random_state=0).fit(X)._model
    n_components, count = (
        model.cells.basis.shape[1],
        partial(_traffic_a_byte, model, last_pass.call_args.args[2]),
    )
    yield ["plain", n_components, count(X.to(DEVICE), PLAIN_ROWS)]
    if not find_spec("triton"):
        print("(skipped: Triton is not installed)")
        return
    os.environ["TRITON_INTERPRET"] = "1"
    with using_kernels(native=True, fused=True), _counting_triton(), _CountingOnCpu():
        yield ["Triton, interpreted", n_components, count(X, INTERPRETED_ROWS)]


def main() -> None:
    folder = command_line(__doc__).parse_args().data
    counts = ("launches", "reads", "numbers read a cell", "uploads")
    header = ("method", "K", *counts, "float64 values / input values")
    print_table("20,000 rows of Text-100k", header, _fit_costs(folder))
    title = "The default, on float16 rows of 768 columns"
    print_table(title, ("kernels", "components", "traffic"), _traffic(), 1)


if __name__ == "__main__":
    main()
