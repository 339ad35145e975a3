"""Running every stage on every target, beside the reference."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends import find_faults, to_host, untried_backend
from .._data import as_matrix, open_source
from .._fitted.map import cell_places
from .._parameters import check_choice
from .._typing import Array, HostArray
from ._problem import Problem
from ._report import ParityReport, ParityResult
from ._stages import DEFAULT_STAGES, SAME_CLUSTERS, STAGES, Stage
from ._targets import DTYPES, LIBRARIES, Target, find_targets

# Reference fits with other seeds, which show how far two good fits may differ.
OTHER_SEEDS = 3
# Told to the fits, so that a mismatch means a wrong kernel and not another choice of K.
BUILT_IN_CLUSTERS = 5


def check_parity(
    X: Any = None,
    *,
    n_clusters: int | str = "auto",
    metric: str = "euclidean",
    backends: Iterable[str] | None = None,
    dtypes: Iterable[str] | None = None,
    eigen_solver: str = "auto",
    random_state: int = 0,
) -> ParityReport:
    """Compare each stage, and the whole fit, with NumPy in float64.

    Parameters
    ----------
    X : array or None
        Your data, which is copied to the host and to every device; or built-in data.
    backends : names, or None for all
        A library ("numpy", "torch", "cupy", "strict", "dpnp", "jax"), or a library and a device,
        such as "torch:cuda". Those that cannot run are reported as skipped.
    dtypes : names, or None for all
        Of "float64", "float32", "float16" and "bfloat16".
    n_clusters, metric, eigen_solver, random_state
        As in `SpectralBridges`.

    Returns
    -------
    ParityReport
        Print it for a table of the differences and their tolerances.

    Examples
    --------
    >>> from spectral_bridges.parity import check_parity
    >>> report = check_parity(backends=["numpy"], dtypes=["float32"])
    >>> report.passed
    True
    """
    names = _listed(backends, LIBRARIES)
    targets = [target for name in names for target in matching_targets(name)]
    wanted = [check_choice("dtypes", dtype, DTYPES) for dtype in _listed(dtypes, DTYPES)]
    options = {
        "n_clusters": BUILT_IN_CLUSTERS if X is None and n_clusters == "auto" else n_clusters,
        "metric": metric,
        "eigen_solver": eigen_solver,
        "random_state": random_state,
    }
    return run_targets(targets, X, wanted, options)


def _listed(names: Iterable[str] | None, default: tuple[str, ...]) -> list[str]:
    return list(default if names is None else [names] if isinstance(names, str) else names)


def matching_targets(name: str) -> list[Target]:
    library = check_choice("backends", name.split(":")[0], LIBRARIES)
    found = list(find_targets(library))
    # A library that is not installed answers for all of its devices.
    matches = [t for t in found if f"{t.name}:".startswith(f"{name}:") or t.name == library]
    if not matches:
        raise ValueError(f"No backend {name!r}; pass one of {[target.name for target in found]}.")
    return matches


def built_in_embeddings() -> HostArray:
    """Five topics of noisy directions, in rows of any length."""
    rng = np.random.default_rng(0)
    topics = np.repeat(rng.normal(size=(BUILT_IN_CLUSTERS, 192)), [900, 600, 400, 200, 30], axis=0)
    return np.asarray(
        (topics + rng.normal(size=topics.shape)) * rng.uniform(1, 9, (len(topics), 1))
    )


def built_in_shapes() -> HostArray:
    """Two rings and three blobs, turned into 160 dimensions so that every kernel runs."""
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 1600)
    rings = np.repeat([1.0, 3.0], [600, 1000])[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    blobs = np.repeat([[6, -3], [7, 0], [6, 3]], [200, 250, 300], axis=0) + rng.normal(
        0, 0.2, (750, 2)
    )
    plane = np.linalg.qr(rng.normal(size=(160, 2)))[0].T
    points = np.concatenate([rings + rng.normal(0, 0.08, rings.shape), blobs])
    return np.asarray(points @ plane + rng.normal(0, 0.01, (len(points), 160)))


def run_targets(
    targets: Iterable[Target], X: Any, dtypes: list[str], options: dict[str, Any]
) -> ParityReport:
    if X is None:
        cases = {
            "shapes": (built_in_shapes(), options, STAGES),
            "cosine embeddings": (
                built_in_embeddings(),
                options | {"metric": "cosine"},
                DEFAULT_STAGES,
            ),
        }
    else:
        cases = {"yours": (to_host(as_matrix(X)), options, STAGES)}
        open_source(cases["yours"][0])  # Refuse complex numbers before they are cast away.
    results: list[ParityResult] = []
    skipped: dict[str, str] = {}
    devices: dict[str, str] = {}
    references: dict[tuple[str, str], _Reference] = {}
    for target in targets:
        usable = [dtype for dtype in dtypes if dtype in target.dtypes]
        if target.skipped or not usable:
            skipped[target.name] = target.skipped or f"it has no {' or '.join(dtypes)}"
            continue
        devices[target.name] = target.device_name()
        results += _probe(target, usable[0])
        for key in itertools.product(cases, usable):
            (data, chosen, stages), dtype = cases[key[0]], key[1]
            with np.errstate(over="ignore"):
                array = target.convert(data.astype(np.float64), dtype)
            # The reference sees the same rounded values, so that only the arithmetic differs.
            rounded = to_host(array).astype(np.float64)
            if np.isfinite(data).all() and not np.isfinite(rounded).all():
                skipped[f"{target.name} {dtype}"] = "the data overflows this type"
                continue
            if key not in references or not np.array_equal(references[key].problem.data, rounded):
                references[key] = _Reference.of(Problem(rounded, chosen), stages)
            results += _compare(target, *key, array, references[key])
        if target.fused:
            results += _probe_triton(target, usable[0])
    return ParityReport(tuple(results), skipped, devices)


def _probe(target: Target, dtype: str) -> list[ParityResult]:
    """Report each operation that fails its probe, though a stand-in may keep the stages right."""
    with target.kernels():
        backend = untried_backend(target.convert(np.zeros((1, 1)), dtype))
    if backend.kernels == "numpy" or target.name.startswith("jax"):  # JAX borrows another's.
        return []
    if target.warms_up:
        find_faults(backend)
    start = time.perf_counter()
    faults = find_faults(backend)
    seconds = time.perf_counter() - start
    passed = ParityResult(target.name, dtype, "probes", 0.0, 0.0, seconds, 0.0, data="kernels")
    failed = [replace(passed, stage=f.name, difference=math.inf, error=str(f)) for f in faults]
    return failed or [passed]


def _probe_triton(target: Target, dtype: str) -> list[ParityResult]:
    """Report each fused kernel that gave way to its plain twin, which keeps the stages right."""
    from .._backends._fused.backend import faults_on

    faults = faults_on(target.convert(np.zeros(1), dtype).device)
    passed = ParityResult(target.name, dtype, "triton probes", 0.0, 0.0, 0.0, 0.0, data="kernels")
    failed = [replace(passed, stage=x, difference=math.inf, error=faults[x]) for x in faults]
    return failed or [passed]


@dataclass(frozen=True)
class _Reference:
    problem: Problem
    outcomes: dict[str, tuple[HostArray, float]]

    @classmethod
    def of(cls, problem: Problem, stages: dict[str, Stage]) -> "_Reference":
        # Computed first, or a stage's time would include them.
        numpy, _ = Target("numpy"), (problem.steps, cell_places(problem.model._model))
        return cls(problem, {n: _timed(s, numpy, problem.data, problem) for n, s in stages.items()})

    def seed_spread(self, name: str) -> float:
        """Return how far the reference outliers from itself when only the seed changes."""
        data, options = self.problem.data, self.problem.options
        seeds = [options["random_state"] + 1 + i for i in range(OTHER_SEEDS)]
        fits = (STAGES[name].run(data, Problem(data, options | {"random_state": s})) for s in seeds)
        return max(SAME_CLUSTERS.difference(fit, self.outcomes[name][0]) for fit in fits)


def _timed(stage: Stage, target: Target, X: Array, problem: Problem) -> tuple[HostArray, float]:
    with target.kernels():
        if target.warms_up:
            stage.run(X, problem)
        target.wait()
        start = time.perf_counter()
        result = stage.run(X, problem)
        target.wait()
        return to_host(result), time.perf_counter() - start


def _compare(
    target: Target, data: str, dtype: str, X: Array, reference: _Reference
) -> Iterator[ParityResult]:
    for name, (expected, expected_seconds) in reference.outcomes.items():
        stage = STAGES[name]
        measure = stage.float64 if dtype == "float64" else stage.float32
        if measure is None:
            continue
        difference, tolerance, seconds, failure = math.inf, measure.tolerance, 0.0, ""
        try:
            result, seconds = _timed(stage, target, X, reference.problem)
            if result.shape == expected.shape:
                difference = measure.difference(result, expected)
        except Exception as error:  # A crash on one device is a finding, not the end.
            failure = f"{type(error).__name__}: {error}"
        if measure is SAME_CLUSTERS and name != "cut" and tolerance < difference < math.inf:
            tolerance += reference.seed_spread(name)
        yield ParityResult(
            target.name,
            dtype,
            name,
            difference,
            tolerance,
            seconds,
            expected_seconds,
            failure,
            data,
        )
