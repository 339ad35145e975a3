"""The coordinates in which the stages work."""

import math
import warnings
from dataclasses import dataclass, replace

from .._backends import Backend
from .._typing import Array
from ._kernels import N_LANDMARKS, Kernel, KernelMap, fit_kernel_map
from ._loud import find_damping
from ._source import Rows

# Enough for a median that lands inside the data.
FRAME_ROWS = 256
# Spreads within 2^10 of one are safe as they are, which saves a pass over each block.
HARMLESS_EXPONENT = 10


@dataclass(frozen=True)
class Frame:
    """Normalize, reduce, map through a kernel, then centre and rescale.

    Distances come from ``|x|^2 - 2 x.c + |c|^2``, which cancels far from the
    origin and overflows at extreme scales; the last two steps prevent both.
    """

    cosine: bool
    kernel_map: KernelMap | None
    origin: Array
    # A power of two, so that rescaling is exact.
    scale: float
    # False if the origin is zero, so that blocks need no copy.
    shifted: bool
    # (features, fewer), for a model of very wide sparse rows.
    reduction: Array | None = None
    # With the cosine, a factor for each column that quiets the loud ones.
    damping: Array | None = None
    # If rows are a graph's links: "weighted" or "unweighted". Reduced, they count at length one.
    links: str | None = None

    @property
    def width(self) -> int:
        return 0 if self.kernel_map is None else 2 * self.kernel_map.projection.shape[0]

    @property
    def is_affine(self) -> bool:
        """Whether it only scales and shifts rows, and in float32."""
        is_narrow = str(self.origin.dtype).endswith("float32")
        return is_narrow and self.kernel_map is None and self.reduction is None

    def apply_lean(self, backend: Backend, stored: Array) -> tuple[Array, Array]:
        """Apply an affine frame by `Backend.framed`."""
        if self.damping is not None:
            stored = backend.read(stored, slice(None)) * self.damping
        origin = self.origin * self.scale if self.shifted else None
        return backend.framed(stored, self.cosine, origin, self.scale)

    def apply(self, backend: Backend, rows: Array) -> Array:
        rows = rows if self.damping is None else rows * self.damping
        if self.links == "unweighted":  # Adding 0 × rows keeps what is not finite.
            rows = backend.cast(rows != 0, rows.dtype) + 0 * rows
        rows = backend.unit_rows(rows) if self.cosine else rows
        if self.reduction is not None:
            rows = backend.cast(rows, self.reduction.dtype) @ self.reduction
        return self.apply_reduced(backend, rows)

    def apply_reduced(self, backend: Backend, rows: Array) -> Array:
        rows = rows if self.links is None else backend.unit_rows(rows)
        rows = rows if self.kernel_map is None else self.kernel_map.apply(backend, rows)
        return backend.cast(self.place(backend, rows))

    def place(self, backend: Backend, points: Array) -> Array:
        """Centre and rescale, in the wider of the two types, before any narrowing."""
        if self.scale == 1:
            return points - self.origin if self.shifted else points
        points = backend.cast(points, backend.xp.result_type(points.dtype, self.origin.dtype))
        return points * self.scale - self.origin * self.scale

    def restore(self, backend: Backend, points: Array) -> Array:
        """Undo `place`. Damped points get their direction back, and keep their length."""
        points = (points + self.origin * self.scale) / self.scale
        if self.damping is None:
            return points
        lengths = backend.xp.sqrt(backend.squared_norms(points))
        return backend.unit_rows(points / self.damping) * lengths[:, None]


def fit_frame(
    sample: Rows,
    cosine: bool,
    kernel: Kernel | None,
    seed: int,
    *,
    reduce: bool = False,
    quiet: bool = False,
) -> Frame:
    """Choose a frame from medians, which stray rows do not move.

    `reduce` allows projecting very wide sparse rows, and `quiet` damping loud columns.
    """
    if sample.links is not None:
        narrow, reduction = sample.reduction(cosine, seed)
        frame = fit_frame(narrow, False, None, seed)
        return replace(frame, cosine=True, reduction=reduction, links=sample.links)
    if reduce and not (kernel and kernel.function == "precomputed"):
        narrow, reduction = sample.reduction(cosine, seed)
        if reduction is not None:
            return replace(
                fit_frame(narrow, False, kernel, seed), cosine=cosine, reduction=reduction
            )
    backend, xp = sample.backend, sample.backend.xp
    damping = find_damping(sample, seed) if quiet and cosine and kernel is None else None
    sample = sample.sample(FRAME_ROWS if kernel is None else N_LANDMARKS, seed)
    rows, kernel_map = sample.raw() if damping is None else sample.raw() * damping, None
    rows = backend.unit_rows(rows) if cosine else rows
    if kernel is not None:
        kernel_map = fit_kernel_map(backend, kernel, rows, sample.index)
        rows = backend.cast(kernel_map.apply(backend, rows), backend.wide)
    origin = xp.asarray(xp.sort(rows, axis=0, stable=False)[rows.shape[0] // 2, :], copy=True)
    # Halved, because the difference of two finite numbers can overflow.
    spreads = xp.sort(xp.max(xp.abs(rows / 2 - origin / 2), axis=1))
    spread = float(spreads[rows.shape[0] // 2]) or float(spreads[-1])
    exponent = math.frexp(spread or float(xp.max(xp.abs(origin))))[1]
    limit = math.frexp(xp.finfo(origin.dtype).max)[1] - 2
    if abs(exponent) <= HARMLESS_EXPONENT:
        exponent = 0
    scale = 2.0 ** -max(min(exponent, limit), -limit)
    if scale == 1 and _surround_zero(backend, rows, origin):
        return Frame(
            cosine, kernel_map, xp.zeros_like(origin), scale, shifted=False, damping=damping
        )
    return Frame(cosine, kernel_map, origin, scale, shifted=True, damping=damping)


def _surround_zero(backend: Backend, rows: Array, middle: Array) -> bool:
    """Tell whether centring would gain less than a bit of precision."""
    radii = backend.xp.sort(backend.squared_norms(rows - middle))
    return bool(backend.squared_norms(middle) <= radii[rows.shape[0] // 2])


def needs_float64(backend: Backend, blurred: bool) -> bool:
    """Tell whether to start again in float64; warn if that would help, but the device has none."""
    if blurred and not backend.has_float64:
        warnings.warn(
            f"Some rows of X are too close together, for their distance from the rest, to be told "
            f"apart in float32, and device {backend.device} has no float64, so they may be "
            "mislabelled. Move X to the CPU, or cluster each distant part on its own.",
            stacklevel=2,
        )
    return blurred and backend.has_float64 and backend.precision != "float64"
