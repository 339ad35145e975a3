"""Triton kernels for large CUDA tensors. Triton is imported only once they are wanted."""

import os
from functools import cache
from importlib import metadata

import torch
from torch.torch_version import TorchVersion

# Set to 0, this switches the kernels off.
SWITCH = "SPECTRAL_BRIDGES_TRITON"
# The values of an input from which the kernels repay the seconds that it takes to build them.
MIN_VALUES = 2**28
MIN_TRITON, MIN_CAPABILITY = "3.6", (8, 0)


def obstacle(device: torch.device) -> str:
    """Say why the kernels cannot run on `device`; an empty string if they can."""
    if os.environ.get(SWITCH) == "0":
        return f"{SWITCH} is 0"
    if _triton_version() < MIN_TRITON:
        return f"Triton {MIN_TRITON} or later is not installed"
    if device.type == "cpu" and os.environ.get("TRITON_INTERPRET") == "1":
        return ""
    is_nvidia = device.type == "cuda" and not torch.version.hip
    if not is_nvidia or torch.cuda.get_device_capability(device) < MIN_CAPABILITY:
        return "Triton's kernels need an NVIDIA card of the Ampere generation or later"
    return ""


@cache
def _triton_version() -> TorchVersion:
    try:
        return TorchVersion(metadata.version("triton"))
    except metadata.PackageNotFoundError:
        return TorchVersion("0")
