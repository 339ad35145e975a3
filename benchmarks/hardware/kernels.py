"""The time of each Triton kernel, beside that of its plain twin on the same rows."""

from collections.abc import Callable
from functools import partial
from statistics import median

import torch

from benchmarks.hardware.checks import find_target
from benchmarks.hardware.jobs import SKIPPED, Options, record, record_check
from benchmarks.hardware.timings import N_CLUSTERS, generated
from benchmarks.harness import timed
from spectral_bridges._algorithms.search import Index
from spectral_bridges._backends import Backend, select_backend, using_kernels

# Rows, columns, components, and the cells of the default and of the paper's method.
SIZES, QUICK_SIZES = (2**19, 768, 128, 7000, 800), (64, 16, 16, 64, 16)
N_PROBES, N_VOTES = 8, 6
RUNS = 5


def _calls(backend: Backend, X: torch.Tensor, y: torch.Tensor, sizes: tuple) -> dict[str, Callable]:
    """Return a call of each kernel, as a fit makes it."""
    n_components, n_fine, n_coarse = sizes[2:]
    framed = partial(backend.framed, X, True, None, 1.0)
    x, centers = framed()[0], torch.nn.functional.normalize(X[:n_fine].float())
    coarse, bias = centers[:n_coarse], centers.new_zeros(n_coarse)
    project = partial(backend.scores, x, centers[:n_components], bias[:n_components])
    projected, own = project(), torch.arange(len(X), device=X.device) % n_fine
    ids = torch.arange(n_fine, device=X.device).reshape(-1, 40 if n_fine > 1000 else 8)
    lists = Index.listed(backend, projected[:n_fine], ids, N_PROBES).lists
    scores = backend.scores(x, coarse, bias)
    bridges = (scores, *scores.max(dim=1), torch.ones_like(scores[:n_coarse]), 2.0, None)
    votes = y.int().expand(2 * N_VOTES, -1).contiguous()
    return {
        "framed": framed,
        "scores": project,
        "nearest": partial(backend.nearest, x, coarse, bias, 1),
        "nearest_listed": partial(lists.best, backend, projected, N_VOTES),
        "elect": partial(backend.elect, votes.float(), votes, N_VOTES),
        "distances_to": partial(backend.distances_to, x, centers, own),
        "segment_sum": partial(backend.segment_sum, x, y, N_CLUSTERS),
        "bridge_sums": partial(backend.bridge_sums, *bridges),
    }


def kernels(options: Options, *dtypes: str) -> None:
    for dtype in dtypes:
        _compare(options, dtype)


def _compare(options: Options, dtype: str) -> None:
    target, sizes = find_target(options, "triton"), QUICK_SIZES if options.quick else SIZES
    if target.skipped:
        return record_check(f"Triton's kernels, {dtype}", SKIPPED, target.skipped)
    (X, y), seconds = generated(options.device, sizes[:2], dtype), {}
    for fused in (False, True):
        with using_kernels(native=True, fused=fused):
            backend = select_backend(X)
        with backend.context():
            for name, call in _calls(backend, X, y, sizes).items():
                call()
                runs = (timed(call, target.wait)[0] for _ in range(1 if options.quick else RUNS))
                seconds.setdefault(name, []).append(median(runs))
    for name, (plain, triton) in seconds.items():
        figures = {"plain ms": 1000 * plain, "Triton ms": 1000 * triton, "speed-up": plain / triton}
        record("Kernels on {:,} × {}".format(*sizes), kernel=name, dtype=dtype, **figures)
    missing = ", ".join(sorted(set(seconds) - set(backend.fused_kernels)))
    return record_check(
        f"Triton's kernels, {dtype}", not missing, missing and f"not run: {missing}"
    )
