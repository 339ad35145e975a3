"""`partial_fit`: a model that follows a stream."""

from ._stream import Stream, absorb

__all__ = ["Stream", "absorb"]
