"""Switching torch's TF32 and bfloat16 products off for a while, if the caller switched them on.

torch has two sets of flags since 2.9, and its older getters raise if the two disagree. So the
older setters, which write both, go first.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch

from ._override import SharedOverride


def _newer_flags() -> list[Any]:
    owners = (
        getattr(library, "matmul", None) for library in (torch.backends.cuda, torch.backends.mkldnn)
    )
    return [owner for owner in owners if hasattr(torch.backends, "fp32_precision")]


def _own_value(flags: Any) -> str:
    """The getter also reports an inherited value, and writing that back would pin it."""
    before = str(flags.fp32_precision)
    flags.fp32_precision = "none"
    if flags.fp32_precision == before:
        return "none"
    flags.fp32_precision = before
    return before


@contextmanager
def _full_precision() -> Iterator[None]:
    older = "highest"
    # Where a getter raises already, the caller uses the newer flags.
    with suppress(RuntimeError):
        older = "high" if torch.backends.cuda.matmul.allow_tf32 else older
    with suppress(RuntimeError):
        older = torch.get_float32_matmul_precision()
    with ExitStack() as stack:
        if older != "highest" or any(
            f.fp32_precision not in ("none", "ieee") for f in _newer_flags()
        ):
            for flags in _newer_flags():
                stack.callback(setattr, flags, "fp32_precision", _own_value(flags))
            if older != "highest":
                stack.callback(torch.set_float32_matmul_precision, older)
                torch.set_float32_matmul_precision("highest")
            for flags in _newer_flags():
                flags.fp32_precision = "ieee"
        yield


FULL_PRECISION = SharedOverride(_full_precision)
