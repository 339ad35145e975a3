"""The model file, and a migration from each older version: docs/internals/file-format.md."""

from ._file import load, save
from ._format import Saved

__all__ = ["Saved", "load", "save"]
