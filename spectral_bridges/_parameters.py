"""Checking parameters, with errors that say what to pass instead."""

import math
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, NoReturn

import array_api_compat
import numpy as np

from ._backends import EIGEN_SOLVERS, to_host
from ._data import KERNELS, Kernel, Rows, Source
from ._settings import MAX_DENSE_NODES, MAX_NODES, MAX_RUNS, Settings
from ._typing import HostArray, Seed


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


def _check_cluster(name: str, cluster: Any, available: int) -> int:
    if getattr(cluster, "ndim", None) == 0 and hasattr(cluster, "item"):  # An entry of `labels_`.
        cluster = cluster.item()
    is_integer = isinstance(cluster, Integral) and not isinstance(cluster, bool)
    if not is_integer or not 0 <= int(cluster) < available:
        _refuse(name, cluster, f"the number of a cluster, from 0 to {available - 1}")
    return int(cluster)


def check_split(cluster: Any, n_clusters: Any, available: int) -> tuple[int, int | None]:
    """Return the cluster's number, and its number of parts unless that is "auto"."""
    cluster, count = (
        _check_cluster("cluster", cluster, available),
        count_or_auto("n_clusters", n_clusters),
    )
    if count == 1:
        _refuse("n_clusters", count, 'at least 2 parts, or "auto"')
    return cluster, count


def _listed(value: Any) -> list[Any] | None:
    """Return the items of a list, a set or an array; None for anything else."""
    if array_api_compat.is_array_api_obj(value):
        value = to_host(value).tolist()
    return (
        list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else None
    )


def check_merge(clusters: Any, available: int) -> list[list[int]]:
    """Return the sets of clusters to join, from one such set or a list of them."""
    expected = "two or more clusters, such as [1, 4], or several such lists, as [[1, 4], [2, 7]]"
    items = _listed(clusters) or []
    nested = [_listed(item) for item in items]
    sets = [items] if all(item is None for item in nested) else [item or [] for item in nested]
    sets = [sorted({_check_cluster("cluster", x, available) for x in items}) for items in sets]
    if any(len(items) < 2 for items in sets):
        _refuse("clusters", clusters, expected)
    if len({cluster for items in sets for cluster in items}) < sum(map(len, sets)):
        _refuse(
            "clusters", clusters, "each cluster in one list only; join the lists that share one"
        )
    return sets


def check_labels(name: str, labels: Any) -> HostArray:
    """Return one integer from -1 up for each row, on the host."""
    values = to_host(labels) if array_api_compat.is_array_api_obj(labels) else np.asarray(labels)
    expected = f"{name} must hold one integer for each row: 0 or more, or -1 for none."
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise ValueError(
            f"{expected} It has shape {values.shape} and dtype {values.dtype}; "
            "if it holds names, number them first."
        )
    is_bad = values < -1
    if values.dtype.kind == "f":
        is_bad |= ~np.isfinite(values) | (values != values.round())
    if is_bad.any():
        raise ValueError(f"{expected} Row {is_bad.argmax()} has {values[is_bad.argmax()]}.")
    return values.astype(np.int64)


def check_row_labels(name: str, labels: Any, n_rows: int) -> HostArray:
    values = check_labels(name, labels)
    if len(values) != n_rows:
        raise ValueError(
            f"{name} has {len(values)} entries, but X has {n_rows} rows; pass one for each row, "
            "in the same order, with -1 where it is unknown."
        )
    return values


def check_known_classes(y: Any, n_rows: int) -> HostArray:
    classes = check_row_labels("y", y, n_rows)
    if classes.max() < 0:
        raise ValueError("Every entry of y is -1; give at least one row its class, from 0 up.")
    return classes


def check_texts(texts: Any, n_rows: int) -> list[str]:
    """Return one string for each row. A missing value becomes an empty one."""
    if isinstance(texts, str | bytes) or not isinstance(texts, Iterable):
        raise TypeError(
            f"texts is a {type(texts).__name__}; pass a list with a string for each row."
        )
    items = texts.to_pylist() if hasattr(texts, "to_pylist") else list(texts)  # Arrow's.
    if len(items) != n_rows:
        raise ValueError(
            f"texts has {len(items)} entries, but there are {n_rows} rows; pass one for each."
        )
    for row, item in enumerate(items):
        if not isinstance(item, str) and str(item) not in ("None", "nan", "<NA>"):
            raise TypeError(
                f"Entry {row} of texts is a {type(item).__name__}; convert it with `str`."
            )
    return [item if isinstance(item, str) else "" for item in items]


def check_number(name: str, value: Any, low: float, *, or_equal: bool = False) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or value < low or (value == low and not or_equal):
        _refuse(name, value, f"a finite number {'of at least' if or_equal else 'above'} {low}")
    return float(value)


def check_threshold(value: Any) -> float:
    if check_number("threshold", value, 0) > 1:
        _refuse("threshold", value, "a cosine above 0 and at most 1, such as 0.95")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        _refuse(name, value, "one of " + ", ".join(f'"{choice}"' for choice in choices))
    return value


def is_cosine(metric: Any) -> bool:
    return check_choice("metric", metric, ("euclidean", "cosine")) == "cosine"


def is_paper(method: Any) -> bool:
    return check_choice("method", method, ("adaptive", "paper")) == "paper"


def is_torch_generator(value: object) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Generator)


def make_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator that never reads or writes NumPy's global state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    if is_torch_generator(random_state):
        from ._backends._torch import draw_seed

        return np.random.default_rng(draw_seed(random_state))
    is_seed = isinstance(random_state, Integral) and random_state >= 0
    if not (is_seed or random_state is None or isinstance(random_state, np.random.Generator)):
        _refuse(
            "random_state",
            random_state,
            "None, an integer from 0, a NumPy or torch Generator, or a RandomState",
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
    largest = params["max_cluster_size"]
    if bounds and bounds[0] == bounds[1] and _is_auto(least):
        n_clusters = bounds[0]
    settings = Settings(
        n_clusters=n_clusters,
        bounds=bounds,
        n_nodes=count_or_auto("n_nodes", params["n_nodes"], most),
        min_cluster_size=None if _is_auto(least) else check_number("min_cluster_size", least, 0),
        max_cluster_size=None if largest is None else check_number("max_cluster_size", largest, 0),
        max_samples=count_or_auto("max_samples", params["max_samples"]),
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
    if (settings.min_cluster_size or 0) > (settings.max_cluster_size or math.inf):
        _refuse("max_cluster_size", largest, f"at least min_cluster_size={least}, or None")
    if settings.max_samples and settings.max_samples < (settings.n_nodes or settings.lowest):
        expected = 'at least as many rows as n_clusters and n_nodes, or "auto"'
        _refuse("max_samples", settings.max_samples, expected)
    if settings.precomputed and settings.cosine:
        _refuse("metric", "cosine", '"euclidean" with a precomputed kernel, normalized beforehand')
    if (settings.n_init or 1) > MAX_RUNS:
        _refuse("n_init", settings.n_init, f"at most {MAX_RUNS}; each run takes time and memory")
    return settings


def warn_of_ignored(settings: Settings, stacklevel: int) -> None:
    """Warn of each value that the caller changed but that cannot affect the labels."""
    usual, paper = Settings(), 'method="paper" or a numeric M'
    runs_k_means = settings.dense or settings.n_nodes is not None
    ignored = {
        "p": (
            settings.p != usual.p and not settings.dense,
            f"it changes only affinity_matrix_, unless you pass {paper}",
        ),
        "max_iter": (
            settings.max_iter != usual.max_iter and not runs_k_means,
            f"k-means runs only with n_nodes, {paper}",
        ),
        "tol": (
            settings.tol != usual.tol and not runs_k_means,
            f"k-means runs only with n_nodes, {paper}",
        ),
        "max_samples": (
            settings.max_samples and settings.dense and settings.n_clusters,
            f"with {paper}, the cells are trained on a sample that follows n_nodes",
        ),
        "n_init": (
            (settings.n_init or 1) > 1 and settings.dense,
            f"there is one run with {paper}, and several only without either",
        ),
    }
    for name, (is_ignored, remedy) in ignored.items():
        if is_ignored:
            message = f"{name} is ignored for the labels: {remedy}."
            warnings.warn(message, stacklevel=stacklevel + 1)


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
