"""Rows that are never written out in float32: each kernel reads them as they are stored."""

from dataclasses import dataclass

from ..._typing import Array


@dataclass(frozen=True)
class StoredRows:
    """Stands for the float32 matrix ``values * scales[:, None] - origin``."""

    values: Array
    # The scales and the origin may be missing.
    scales: Array = None
    origin: Array | None = None
    # The squared lengths of that matrix's rows.
    norms: Array = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    def written_out(self) -> Array:
        return self.at(slice(None))

    def at(self, index: slice | Array) -> Array:
        x = self.values[index] * self.scales[index][..., None]
        return x if self.origin is None else x.sub_(self.origin)
