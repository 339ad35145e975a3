"""Probes: small calls whose results on a device must be NumPy's.

This module probes what the stages take straight from the array library. Our own kernels have their
probes in `_kernel_probes.py`.
"""

import operator
from collections.abc import Callable
from typing import Any

from .._typing import Array
from ._samples import Samples

# A probe is given what it tries (a function, or a kernel of a backend), and returns its results.
Probe = Callable[[Any, Samples], list[Array]]

SIDES = ("left", "right")


def _arithmetic(apply: Any, s: Samples) -> list[Array]:
    return [apply(x, y) for x, y in ((s.reals, s.reals[1]), (s.keys, s.labels), (s.matrix, 0.3))]


def _comparison(apply: Any, s: Samples) -> list[Array]:
    return [apply(s.reals, s.other_reals), apply(s.keys, s.other_keys), apply(s.reals, s.pivot)]


def _in_place(apply: Any, s: Samples) -> list[Array]:
    return [apply(-s.reals, s.reals[1])]


def _products(apply: Any, s: Samples) -> list[Array]:
    matrix, row = s.matrix, s.matrix[0, :]
    cases = ((matrix, matrix.T), (matrix, row), (row, matrix), (s.reals, s.reals))
    return [apply(*case) for case in cases]


def _assignment(apply: Any, s: Samples) -> list[Array]:
    target = -s.reals
    apply(target, slice(1, None, 2), s.other_reals[::2])
    return [target]


# Python's operators cannot be replaced, so a fault in one is an error.
OPERATOR_PROBES: dict[str, tuple[Callable[..., Any], Probe]] = {
    "neg (-a)": (operator.neg, lambda f, s: [f(s.reals)]),
    "add (a + b)": (operator.add, _arithmetic),
    "sub (a - b)": (operator.sub, _arithmetic),
    "rsub (1 - a)": (operator.sub, lambda f, s: [f(0.1, s.reals)]),
    "mul (a * b)": (operator.mul, _arithmetic),
    "div (a / b)": (operator.truediv, lambda f, s: [f(s.reals, s.reals[1])]),
    "reciprocal (1 / a)": (operator.truediv, lambda f, s: [f(1, s.reals)]),
    "pow (a ** b)": (operator.pow, lambda f, s: [f(s.reals, 1.5)]),
    "add_ (a += b)": (operator.iadd, lambda f, s: [f(-s.reals, s.floors[1])]),
    "sub_ (a -= b)": (operator.isub, _in_place),
    "mul_ (a *= b)": (operator.imul, _in_place),
    "div_ (a /= b)": (operator.itruediv, _in_place),
    "matmul (a @ b: mm, mv or dot)": (operator.matmul, _products),
    "eq (a == b)": (operator.eq, _comparison),
    "ne (a != b)": (operator.ne, _comparison),
    "lt (a < b)": (operator.lt, _comparison),
    "le (a <= b)": (operator.le, _comparison),
    "gt (a > b)": (operator.gt, _comparison),
    "ge (a >= b)": (operator.ge, _comparison),
    "bitwise_and (a & b)": (
        operator.and_,
        lambda f, s: [f(s.keys, 2**36 - 1), f(s.flags[1:], s.flags[:-1])],
    ),
    "bitwise_or (a | b)": (operator.or_, lambda f, s: [f(s.flags[1:], s.flags[:-1])]),
    "bitwise_not (~a)": (operator.invert, lambda f, s: [f(s.flags)]),
    "copy_ (a[i] = b)": (operator.setitem, _assignment),
}


def _elementwise(f: Any, s: Samples) -> list[Array]:
    return [f(s.reals), f(s.matrix + 1)]


def _pairwise(f: Any, s: Samples) -> list[Array]:
    return [f(s.reals, s.other_reals), f(s.keys, s.other_keys)]


def _reduction(f: Any, s: Samples) -> list[Array]:
    return [f(s.reals), f(s.matrix, axis=1), f(s.long_rows, axis=1)]


def _selection(f: Any, s: Samples) -> list[Array]:
    return [f(s.keys), *_reduction(f, s)]


def _logical(f: Any, s: Samples) -> list[Array]:
    cases = (s.matrix > 0.65, s.matrix > -0.69, s.long_rows > 0.665, s.long_rows > -0.698)
    return [f(s.flags), *(f(flags, axis=1) for flags in cases)]


# The functions of the standard that the stages call. A test checks that none is missing.
FUNCTION_PROBES: dict[str, Probe] = {
    **dict.fromkeys(("abs", "exp", "floor", "log", "sqrt", "tanh"), _elementwise),
    **dict.fromkeys(("ones_like", "zeros_like", "flip", "std", "var"), _elementwise),
    **dict.fromkeys(("isfinite", "isnan"), lambda f, s: [f(s.specials)]),
    **dict.fromkeys(("maximum", "minimum"), _pairwise),
    **dict.fromkeys(("sum", "mean"), _reduction),
    **dict.fromkeys(("max", "min", "argmax", "argmin", "sort", "argsort"), _selection),
    **dict.fromkeys(("any", "all"), _logical),
    # Stacks of matrices go through this function, and not `@`, so that the host can stand in.
    "matmul": lambda f, s: [f(s.matrix[None, ...], s.matrix.T[None, ...])],
    "round": lambda f, s: [f(s.reals * 2**30)],
    "where": lambda f, s: [f(s.flags, s.reals, 0.1), f(s.flags, s.keys, s.other_keys)],
    "searchsorted": lambda f, s: [f(s.sorted_keys, s.other_keys, side=x) for x in SIDES],
    "cumulative_sum": lambda f, s: [f(s.keys)],
    "nonzero": lambda f, s: [*f(s.flags)],
    "take": lambda f, s: [f(s.keys, s.shuffle, axis=0)],
    "take_along_axis": lambda f, s: [f(s.keys[None, :], s.shuffle[None, :], axis=1)],
    "concat": lambda f, s: [f([s.keys, s.labels])],
    "stack": lambda f, s: [f([s.keys, s.labels], axis=1)],
    "unstack": lambda f, s: [f(s.matrix, axis=1)[1]],
    "reshape": lambda f, s: [f(s.matrix.T, (-1,))],
    "matrix_transpose": lambda f, s: [f(s.matrix)],
    "broadcast_to": lambda f, s: [f(s.floors, (2, s.floors.shape[0]))],
    "repeat": lambda f, s: [f(s.keys, 2)],
    "tile": lambda f, s: [f(s.keys, (2,))],
    "roll": lambda f, s: [f(s.keys, 1, axis=0)],
    "triu": lambda f, s: [f(s.matrix)],
    "astype": lambda f, s: [f(s.labels, s.reals.dtype)],
    "asarray": lambda f, s: [f(s.keys, copy=True)],
}
