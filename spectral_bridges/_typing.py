"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The Array API standard has no static types yet; the names are for the reader.
Array: TypeAlias = Any
DType: TypeAlias = Any
HostArray: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
