"""A model's records as named arrays, and a layout in JSON's types that puts them together again.

Checkpoints hold both, so a record's field names are part of a format. A field that is added needs a
default, and one that is renamed needs a migration.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import array_api_compat
import numpy as np

from .._algorithms.hubs import Shell
from .._algorithms.search import Index, InvertedLists, Retry
from .._data import Frame, Kernel, KernelMap
from .._fitted.labelling import Labelling
from .._fitted.votes import Cells
from .._saving.soft_labelling import SoftLabelling
from .._typing import Array

_KINDS = (
    Frame,
    KernelMap,
    Kernel,
    Cells,
    Index,
    InvertedLists,
    Retry,
    Shell,
    Labelling,
    SoftLabelling,
)
RECORDS: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}


def take_apart(value: Any, name: str, arrays: dict[str, Array]) -> list[Any]:
    """Return the layout of `value`, and add its arrays to `arrays`."""
    if (kind := type(value).__name__) in RECORDS:
        parts = {x.name: getattr(value, x.name) for x in fields(value)}
        return [kind, {key: take_apart(x, f"{name}_{key}", arrays) for key, x in parts.items()}]
    if isinstance(value, range):
        return ["range", [value.start, value.stop]]
    if isinstance(value, np.generic):
        return ["plain", value.item()]
    if array_api_compat.is_array_api_obj(value):
        arrays[name] = value
        return ["array", name]
    return ["plain", value]


def put_together(layout: list[Any], array_named: Callable[[str], Array]) -> Any:
    kind, content = layout
    if kind in RECORDS:
        return RECORDS[kind](**{key: put_together(x, array_named) for key, x in content.items()})
    if kind == "range":
        return range(*content)
    return array_named(content) if kind == "array" else content
