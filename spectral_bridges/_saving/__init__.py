"""The model file, and a migration from each older version. See docs/saving.md."""

from ._file import load, save
from ._format import Saved

__all__ = ["Saved", "load", "save"]
