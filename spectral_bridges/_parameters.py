"""Checking parameters, with errors that say what to pass instead."""

import math
import warnings
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from ._backends import EIGEN_SOLVERS
from ._data import KERNELS, Kernel, Rows, Source
from ._settings import MAX_DENSE_NODES, MAX_NODES, Settings
from ._typing import Seed


def _refuse(name: str, value: object, expected: str) -> NoReturn:
    raise ValueError(f"{name}={value!r} is not valid; pass {expected}.")


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def check_count(name: str, value: Any, most: int | None = None, alternative: str = "") -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        _refuse(name, value, f"a positive integer{alternative}")
    if most is not None and int(value) > most:
        _refuse(name, value, f"at most {most}, the limit on cells for this method")
    return int(value)


def count_or_auto(name: str, value: Any, most: int | None = None) -> int | None:
    return None if _is_auto(value) else check_count(name, value, most, ' or "auto"')


def check_bounds(value: Any, most: int) -> tuple[int, int] | None:
    """Return a range for K; None if `value` is no sequence at all."""
    if not isinstance(value, tuple | list):
        return None
    whole = all(isinstance(end, Integral) and not isinstance(end, bool) for end in value)
    if len(value) != 2 or not whole or not 1 <= value[0] <= value[1]:
        _refuse("n_clusters", value, "a range as two integers (low, high), with 1 <= low <= high")
    return check_count("n_clusters", value[0], most), int(value[1])


def check_split(cluster: Any, n_clusters: Any, available: int) -> tuple[int, int | None]:
    """Return the cluster's number, and its number of parts unless that is "auto"."""
    if getattr(cluster, "ndim", None) == 0 and hasattr(cluster, "item"):  # An entry of `labels_`.
        cluster = cluster.item()
    if (
        not isinstance(cluster, Integral)
        or isinstance(cluster, bool)
        or not 0 <= int(cluster) < available
    ):
        _refuse("cluster", cluster, f"the number of a cluster, from 0 to {available - 1}")
    count = count_or_auto("n_clusters", n_clusters)
    if count == 1:
        _refuse("n_clusters", count, 'at least 2 parts, or "auto"')
    return int(cluster), count


def check_number(name: str, value: Any, low: float, *, or_equal: bool = False) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or value < low or (value == low and not or_equal):
        _refuse(name, value, f"a finite number {'of at least' if or_equal else 'above'} {low}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        _refuse(name, value, "one of " + ", ".join(f'"{choice}"' for choice in choices))
    return value


def is_cosine(metric: Any) -> bool:
    return check_choice("metric", metric, ("euclidean", "cosine")) == "cosine"


def is_paper(method: Any) -> bool:
    return check_choice("method", method, ("adaptive", "paper")) == "paper"


def make_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator that never reads or writes NumPy's global state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    is_seed = isinstance(random_state, Integral) and random_state >= 0
    if not (is_seed or random_state is None or isinstance(random_state, np.random.Generator)):
        _refuse(
            "random_state", random_state, "None, an integer from 0, a Generator or a RandomState"
        )
    return np.random.default_rng(random_state)


def check_kernel(kernel: Any, params: Any) -> Kernel | None:
    if params is not None and not isinstance(params, Mapping):
        _refuse("kernel_params", params, "a dict or None")
    params = dict(params or {})
    if callable(kernel):
        return Kernel(kernel, params)
    if kernel is not None:
        check_choice("kernel", kernel, (*KERNELS, "precomputed"))
    known = KERNELS[kernel].defaults if kernel in KERNELS else {}
    if not params.keys() <= known.keys():
        expected = f"only {', '.join(known)}" if known else "None"
        _refuse("kernel_params", params, f"{expected} with kernel={kernel!r}")
    checked = {
        name: check_number(f"kernel_params[{name!r}]", value, -math.inf if name == "coef0" else 0)
        for name, value in params.items()
        if value is not None
    }
    return None if kernel is None else Kernel(kernel, checked)


def check_parameters(params: Mapping[str, Any]) -> Settings:
    """Check the estimator's parameters, before any data is read."""
    most = MAX_DENSE_NODES if is_paper(params["method"]) or not _is_auto(params["M"]) else MAX_NODES
    least, bounds = params["min_cluster_size"], check_bounds(params["n_clusters"], most)
    n_clusters = None if bounds else count_or_auto("n_clusters", params["n_clusters"], most)
    if bounds and bounds[0] == bounds[1] and _is_auto(least):
        n_clusters = bounds[0]
    settings = Settings(
        n_clusters=n_clusters,
        bounds=bounds,
        n_nodes=count_or_auto("n_nodes", params["n_nodes"], most),
        min_cluster_size=None if _is_auto(least) else check_number("min_cluster_size", least, 0),
        noise=bool(params["noise"])
        if isinstance(params["noise"], bool | np.bool_)
        else _refuse("noise", params["noise"], "True or False"),
        n_init=count_or_auto("n_init", params["n_init"]),
        cosine=is_cosine(params["metric"]),
        paper=is_paper(params["method"]),
        p=check_number("p", params["p"], 0),
        contrast=None if _is_auto(params["M"]) else check_number("M", params["M"], 1),
        kernel=check_kernel(params["kernel"], params["kernel_params"]),
        max_iter=check_count("max_iter", params["max_iter"]),
        tol=check_number("tol", params["tol"], 0, or_equal=True),
        eigen_solver=check_choice("eigen_solver", params["eigen_solver"], EIGEN_SOLVERS),
    )
    if not isinstance(params["verbose"], Integral | np.bool_):
        _refuse("verbose", params["verbose"], "True or False")
    if settings.n_nodes and settings.n_nodes < settings.lowest:
        _refuse("n_nodes", settings.n_nodes, f'at least n_clusters={settings.lowest}, or "auto"')
    if settings.precomputed and settings.cosine:
        _refuse("metric", "cosine", '"euclidean" with a precomputed kernel, normalized beforehand')
    if settings.paper and (settings.n_init or 1) > 1:
        warnings.warn('method="paper" uses one quantization; n_init is ignored.', stacklevel=3)
    return settings


def check_fit(settings: Settings, source: Source) -> None:
    """Check the parameters against the shape of the data."""
    shape = (source.n_rows, source.n_features)
    if settings.lowest > source.n_rows:
        raise ValueError(
            f"n_clusters={settings.bounds or settings.n_clusters} exceeds the rows of X "
            f"(n_samples={shape[0]}); ask for fewer clusters, or pass more rows."
        )
    if settings.precomputed and not isinstance(source, Rows):
        raise ValueError(
            'kernel="precomputed" needs the whole matrix in one array; '
            "for Dask or sharded data, pass the rows and name a kernel."
        )
    if settings.precomputed and shape[0] != shape[1]:
        raise ValueError(
            f'kernel="precomputed" needs a square matrix of similarities, but X has shape {shape}; '
            "pass one column for each row."
        )
