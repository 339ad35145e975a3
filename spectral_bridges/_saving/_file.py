"""The model file: one `.npz` of plain arrays and a JSON header."""

import io
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from . import _version1, _version2, _version3
from ._format import FORMAT, VERSION, Saved, decode, encode

# Each takes a file of one version to the next. Version 5 only adds what a file may lack.
MIGRATIONS = (_version1.upgrade, _version2.upgrade, _version3.upgrade)


Target = str | os.PathLike[str] | BinaryIO


def save(path: Target, saved: Saved) -> None:
    header, arrays = encode(saved)
    arrays["header"] = np.array(json.dumps({"format": FORMAT, "version": VERSION, **header}))
    with nullcontext(_binary(path)) if hasattr(path, "write") else _replacing(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type,unused-ignore]


@contextmanager
def _replacing(path: Any) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is whole."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: create its folder first.")
    # Beside the target, because a rename is atomic only within one file system.
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def _binary(file: Any) -> Any:
    if isinstance(file, io.TextIOBase):
        raise TypeError('The file is open as text; open it with mode "wb" or "rb".')
    return file


def load(path: Target) -> Saved:
    if not hasattr(path, "read"):
        with open(path, "rb") as file:
            return _load(file, os.fspath(path))
    # A copy, since the file may not be able to seek.
    if not (content := _binary(path).read()):
        raise ValueError("The file has nothing left to read; rewind it with `file.seek(0)`.")
    return _load(io.BytesIO(content), "the file")


def _load(file: BinaryIO, name: str) -> Saved:
    def refusal(cause: str) -> ValueError:
        return ValueError(f"Cannot load {name}: {cause}")

    foreign = "it is not a Spectral Bridges model; pass a file written by `save`."
    damaged = "the file is truncated or damaged ({}); restore it from a copy, or save it again."
    if not b"PK".startswith(file.read(2)):
        raise refusal(foreign)
    file.seek(0)
    try:
        with np.load(file, allow_pickle=False) as archive:
            arrays = {key: archive[key] for key in archive} if "header" in archive else {}
    # A flipped bit can surface as almost anything inside zipfile or NumPy.
    except Exception as error:
        raise refusal(damaged.format(error)) from error
    try:
        header = json.loads(str(arrays.pop("header")))
        known, version = header["format"] == FORMAT, int(header["version"])
    except (KeyError, TypeError, ValueError) as error:
        raise refusal(foreign) from error
    if not known or version < 1:
        raise refusal(foreign)
    if version > VERSION:
        raise refusal(
            f"it has format version {version}, newer than this release's {VERSION}; "
            "upgrade spectral-bridges-xp."
        )
    try:
        for upgrade in MIGRATIONS[version - 1 :]:
            header, arrays = upgrade(header, arrays)
        return decode(header, arrays)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise refusal(f"the file is inconsistent: {cause}. Save the model again.") from error
