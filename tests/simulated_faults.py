"""Ways in which the simulated device can break any operation.

Each takes an operation of torch's with its arguments, on the CPU, and returns the faulty result.
"""

import torch
from torch.utils._pytree import tree_map_only

NARROWER = {torch.float64: torch.float32, torch.float32: torch.bfloat16, torch.int64: torch.int32}


def absent(operation, args, kwargs):
    raise NotImplementedError(f"The operator '{operation._schema.name}' is not implemented here")


def narrowed(operation, args, kwargs):
    """Round the inputs and the result to the next narrower type."""

    def narrow(x):
        return x.to(NARROWER.get(x.dtype, x.dtype)).to(x.dtype)

    if operation._schema.is_mutable:
        return args[0].copy_(narrow(operation(*args, **kwargs)))
    result = operation(*tree_map_only(torch.Tensor, narrow, args), **kwargs)
    return tree_map_only(torch.Tensor, narrow, result)


def not_atomic(operation, args, kwargs):
    """Of the writes to one place, keep only the last."""
    target, axis, places, values, *rest = args
    last = torch.full((len(target),), -1).scatter_(0, places, torch.arange(len(places)))
    last = last[last >= 0]
    return operation(target, axis, places[last], values[last], *rest, **kwargs)


def out_of_order(operation, args, kwargs):
    """Return the results backwards."""
    result = operation(*args, **kwargs)
    if operation._schema.is_mutable:
        return result.copy_(result.flip([*range(result.ndim)]))
    return tree_map_only(torch.Tensor, lambda x: x.flip([*range(x.ndim)]), result)


def last_of_ties(operation, args, kwargs):
    """Sort or select as if the entries came backwards, which changes only the order of ties."""
    x = args[0]
    axis = kwargs.get("dim", args[1] if len(args) > 1 else None)
    x, axis = (x.reshape(-1), 0) if axis is None and x.ndim == 1 else (x, axis or 0)
    result = operation(x.flip(axis), *args[1:], **kwargs)
    if isinstance(result, torch.Tensor):
        return x.shape[axis] - 1 - result
    return result[0], x.shape[axis] - 1 - result[1]


FAULTS = {f.__name__: f for f in (absent, narrowed, not_atomic, out_of_order, last_of_ties)}
# The faults that only some operations can have.
ONLY_FOR = {
    "not_atomic": {"index_add_", "scatter_reduce"},
    "last_of_ties": {"sort", "argmax", "argmin", "max"},
}
