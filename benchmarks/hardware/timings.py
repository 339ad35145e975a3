"""The time, memory and accuracy of whole fits, and of their peers, on tensors."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from statistics import mean, median
from typing import Any

import torch

from benchmarks.data import load, names
from benchmarks.hardware.checks import find_target
from benchmarks.hardware.jobs import SKIPPED, Options, record, record_check
from benchmarks.hardware.k_means import SUMMERS, k_means
from benchmarks.harness import clocked, timed
from spectral_bridges import SpectralBridges
from spectral_bridges._adaptive import cutting, pipeline
from spectral_bridges._backends import to_host, using_kernels
from spectral_bridges._fitted import attributes
from spectral_bridges._paper import graph, kmeans
from spectral_bridges._paper import pipeline as paper
from spectral_bridges.parity._stages import STAGES as STAGES_OF_PARITY

SHAPES, QUICK_SHAPES = ((20_000, 384), (10**6, 384), (10**7, 768)), ((1200, 48),)
# The rows are this many random directions, each with Gaussian noise of this length.
N_CLUSTERS, NOISE = 20, 1.5
MANY_CLUSTERS, ITERATIONS = 1000, 20
WARM_RUNS, SEEDS = 5, (3, 4, 5)
# The share of rows that `predict` may label differently, as in parity.
TOLERANCE = STAGES_OF_PARITY["predict"].float32.tolerance
# A size is timed only if the device has this many times its bytes.
HEADROOM = 1.2
STAGES = {
    "adaptive": {
        "sample": [(pipeline, "_draw")],
        "projection": [(pipeline, "project")],
        "cells, links": [(pipeline, "link_rows")],
        "trees": [(cutting, "find_groups"), (cutting, "ordered_trees")],
        "consensus": [(cutting, "label_cells")],
        "last pass": [(pipeline, "assign_rows")],
        "labels": [(attributes, "fitted_attributes")],
    },
    "paper": {
        "seeding": [(kmeans, "seed_centers")],
        "k-means": [(kmeans, "lloyd")],
        "bridges": [(paper, "measure_bridges")],
        "spectrum, cut": [(graph, "laplacian_spectrum"), (paper, "cut_graph")],
        "last pass": [(paper, "assign_rows")],
        "labels": [(attributes, "fitted_attributes")],
    },
}


def generated(device: str, shape: tuple[int, int], dtype: str) -> tuple[torch.Tensor, torch.Tensor]:
    """Return rows and their classes, made on the device a block at a time."""
    random = {"generator": torch.Generator(device).manual_seed(0), "device": device}
    directions = torch.nn.functional.normalize(torch.randn(N_CLUSTERS, shape[1], **random))
    y = torch.randint(N_CLUSTERS, shape[:1], **random)
    X = torch.empty(shape, dtype=getattr(torch, dtype), device=device)
    for rows, classes in zip(X.split(2**17), y.split(2**17), strict=True):
        rows.copy_(
            directions[classes] + NOISE / shape[1] ** 0.5 * torch.randn(rows.shape, **random)
        )
    return X, y


def ari(truth: torch.Tensor, labels: torch.Tensor) -> float:
    """Return the adjusted Rand index. scikit-learn's takes seconds on ten million rows."""
    keys = (truth * (labels.max() + 1) + labels, truth, labels)
    both, rows, columns = (float(((n := x.bincount()) * (n - 1)).sum()) for x in keys)
    chance = rows * columns / (len(truth) * (len(truth) - 1))
    return (both - chance) / ((rows + columns) / 2 - chance)


def _inputs(options: Options, dtype: str) -> Iterator[tuple[str, torch.Tensor, torch.Tensor]]:
    for shape in QUICK_SHAPES if options.quick else SHAPES:
        name, size = "{:,} × {}".format(*shape), getattr(torch, dtype).itemsize
        if HEADROOM * shape[0] * shape[1] * size > _free_bytes(options.device):
            record_check(f"{name}, {dtype}", SKIPPED, "it does not fit on this device")
        else:
            yield name, *generated(options.device, shape, dtype)


def _free_bytes(device: str) -> int:
    if not device.startswith("cuda"):
        return 2**32  # Elsewhere the memory is the host's, of which we take no more than this.
    torch.cuda.empty_cache()
    return int(torch.cuda.mem_get_info(device)[0])


def _warm(options: Options, run: Callable[[], Any], count: int = WARM_RUNS) -> dict[str, float]:
    """Return the median time of some runs, and their peak memory beyond what was held."""
    wait, is_cuda = find_target(options, "torch").wait, options.device.startswith("cuda")
    if is_cuda:
        torch.cuda.reset_peak_memory_stats(options.device)
        held = torch.cuda.memory_allocated(options.device)
    found = {"warm s": median(timed(run, wait)[0] for _ in range(1 if options.quick else count))}
    if is_cuda:
        found["peak MB"] = round((torch.cuda.max_memory_allocated(options.device) - held) / 1e6)
    return found


def _fit(
    X: torch.Tensor, n_clusters: int, method: str, seed: int = 0, fused: bool | None = None
) -> SpectralBridges:
    with using_kernels(native=True, fused=fused):
        return SpectralBridges(n_clusters, method=method, metric="cosine", random_state=seed).fit(X)


def fits(options: Options, method: str, dtype: str) -> None:
    """The process is new, so the first size pays for the probes and for loading libraries."""
    wait = find_target(options, "torch").wait
    for name, X, y in _inputs(options, dtype):
        fit, case = partial(_fit, X, N_CLUSTERS, method), {"rows": name, "dtype": dtype}
        cold, model = timed(fit, wait)
        figures = {"cold s": cold, **_warm(options, fit), "ARI": ari(y, model.labels_)}
        if model.backend_["fused_kernels"]:
            plain = partial(fit, fused=False)
            plain()
            figures["without Triton s"] = _warm(options, plain, 1)["warm s"]
        record("Fits", method=method, **case, **figures)
        with clocked(STAGES[method], wait) as spent:
            total = timed(fit, wait)[0]
        stages = {stage: spent[stage] for stage in STAGES[method]}
        stages["the rest"] = total - spent.total()
        record(f"Seconds by stage, {method}", **case, **stages)


def peers(options: Options) -> None:
    torch.set_float32_matmul_precision("high")
    wait = find_target(options, "torch").wait
    if not (has_cuml := options.device.startswith("cuda") and find_spec("cuml")):
        record_check("cuML", SKIPPED, "not installed for this device")
    for dtype in ("float16", "float32"):
        for name, X, y in _inputs(options, dtype):
            note = partial(record, "Peers", rows=name, dtype=dtype)
            X.sum()
            note(peer="one read", **_warm(options, X.sum))
            for k in (N_CLUSTERS, MANY_CLUSTERS):
                trials = {add: partial(k_means, X, k, 1, add) for add in SUMMERS}
                add = min(SUMMERS, key=lambda x: min(timed(trials[x], wait)[0] for _ in range(2)))
                run = partial(k_means, X, k, 2 if options.quick else ITERATIONS, add)
                note(peer=f"k-means, K = {k}", ARI=ari(y, run()), **_warm(options, run, 1))
                if has_cuml and dtype == "float32":  # It has no half precision.
                    run = partial(_cuml_labels, X, k)
                    note(peer=f"cuML, K = {k}", ARI=ari(y, run()), **_warm(options, run, 1))


def _cuml_labels(X: torch.Tensor, k: int) -> torch.Tensor:
    from cuml.cluster import KMeans

    model = KMeans(n_clusters=k, max_iter=ITERATIONS, n_init=1, output_type="cupy")
    return torch.as_tensor(model.fit_predict(X), device=X.device).long()


def real_embeddings(options: Options) -> None:
    """Fit with and without Triton's kernels, which rows this few would not usually get."""
    folder, has_triton = Path(options.data), not find_target(options, "triton").skipped
    for name, method in product(names(folder, "embeddings"), STAGES):
        data = load(folder, name)
        X, case = torch.from_numpy(data.X).to(options.device, torch.float16), f"{name}, {method}"
        fit = partial(_fit, X, data.n_clusters, method)
        plain = [fit(seed) for seed in SEEDS]
        figures = {"ARI": mean(data.ari(to_host(model.labels_)) for model in plain)}
        if has_triton:
            fused = [fit(seed, fused=True) for seed in SEEDS]
            figures["with Triton"] = mean(data.ari(to_host(model.labels_)) for model in fused)
            with using_kernels(native=True, fused=True):
                differing = int((plain[0].predict(X) != plain[0].labels_).sum())
            passed = bool(fused[0].backend_["fused_kernels"]) and differing <= TOLERANCE * len(X)
            record_check(f"Triton labels alike, {case}", passed, f"{differing} rows differ")
        record("Real embeddings", data=case, **figures, **_warm(options, fit, 1))
