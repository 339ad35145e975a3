"""What no simulated device shows: streams, a full memory, JAX's arrays and NCCL."""

import importlib
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.data import Dataset, groups
from benchmarks.hardware.checks import find_target
from benchmarks.hardware.jobs import SKIPPED, Options, record_check
from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host, using_kernels

N_CLUSTERS, WIDTH = 8, 384
# The groups lie far apart, so a sound fit finds them all.
MIN_ARI = 0.99
# What is left of the memory: less than a fit takes with blocks of the usual size.
SPARE_BYTES = 600 * 2**20
# This many passes over the rows keep a stream busy for longer than a fit takes to start.
DELAYS = 2000


def _data(options: Options) -> Dataset:
    return groups(np.full(N_CLUSTERS, 150 if options.quick else 50_000), WIDTH)


def _check_fits(name: str, data: Dataset, fit: Callable[[SpectralBridges], Any]) -> None:
    """Fit by both methods; `fit` returns the labels."""
    scores = {}
    for method in ("adaptive", "paper"):
        model = SpectralBridges(N_CLUSTERS, method=method, metric="cosine", random_state=0)
        scores[method] = data.ari(to_host(fit(model)))
    detail = ", ".join(f"{method} ARI {score:.3f}" for method, score in scores.items())
    record_check(name, min(scores.values()) >= MIN_ARI, detail)


def side_stream(options: Options, library: str) -> None:
    """The rows are written late on the caller's stream. Work on another would read zeros."""
    data, xp = _data(options), importlib.import_module(library)
    target, is_cuda = find_target(options, library), options.device.startswith("cuda")
    rows = target.convert(data.X, "float32")
    if library == "cupy":
        rows.device.use()
        stream = xp.cuda.Stream(non_blocking=True)
    else:
        stream = xp.cuda.stream(xp.cuda.Stream(rows.device)) if is_cuda else xp.cpu.stream(None)

    def fit(model: SpectralBridges) -> Any:
        model.fit(rows)  # Probes and compiles, which would give the stream time to catch up.
        late = xp.zeros_like(rows)
        target.wait()
        with stream:
            for _ in range(DELAYS if is_cuda else 1):
                late *= 0
            late += rows
            return to_host(model.fit_predict(late))

    with using_kernels(native=True):
        _check_fits(f"a side stream, {library}" + " (rehearsed)" * (not is_cuda), data, fit)


def lack_of_memory(options: Options, library: str) -> None:
    """Fill the device, so that blocks must shrink. Then a fit with no room must raise."""
    data, xp = _data(options), importlib.import_module(library)
    rows = find_target(options, library).convert(data.X, "float32")
    if not options.device.startswith("cuda"):  # The host's memory is everybody's.
        name = f"lack of memory, {library} (rehearsed)"
        return _check_fits(name, data, lambda model: model.fit_predict(rows))

    def all_but(spare: int) -> Any:
        if library == "cupy":
            rows.device.use()
            xp.get_default_memory_pool().free_all_blocks()
            return xp.empty(rows.device.mem_info[0] - spare, xp.uint8)
        xp.cuda.empty_cache()
        size = xp.cuda.mem_get_info(rows.device)[0] - spare
        return xp.empty(size, dtype=xp.uint8, device=rows.device)

    # This comes before the probes, and must not be taken for a fault of the device.
    ballast = all_but(SPARE_BYTES // 64)
    with suppress(MemoryError, RuntimeError):
        SpectralBridges(N_CLUSTERS).fit(rows)
    del ballast
    stand_ins = SpectralBridges(N_CLUSTERS).fit(rows).backend_["stand_ins"]
    record_check(f"a fit after a full device, {library}", not stand_ins, str(stand_ins or ""))
    _ballast = all_but(SPARE_BYTES)
    return _check_fits(f"lack of memory, {library}", data, lambda model: model.fit_predict(rows))


def jax_array(options: Options) -> None:
    kind, _, number = options.device.partition(":")
    if not find_spec("jax") or kind == "mps":
        return record_check("a JAX array", SKIPPED, "JAX is not installed for this device")
    import jax

    data, device = _data(options), jax.devices(kind)[int(number or 0)]
    rows = jax.device_put(data.X, device)

    def fit(model: SpectralBridges) -> Any:
        labels = model.fit_predict(rows)
        assert labels.devices() == model.predict(rows).devices() == {device}
        return labels

    return _check_fits("a JAX array", data, fit)


def one_rank(options: Options) -> None:
    import torch
    import torch.distributed as dist

    from spectral_bridges.distributed import fit_sharded

    data, kind = _data(options), "nccl" if options.device.startswith("cuda") else "gloo"
    rows = find_target(options, "torch").convert(data.X, "float16")
    if kind == "nccl":
        torch.cuda.set_device(rows.device)
    dist.init_process_group(kind, store=dist.HashStore(), rank=0, world_size=1)

    def fit(model: SpectralBridges) -> Any:
        labels = fit_sharded(model, rows).labels_
        assert labels.device == rows.device
        return labels

    _check_fits(f"one {kind} rank", data, fit)
    dist.destroy_process_group()
