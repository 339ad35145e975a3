"""Progress bars that count steps on the host, so they never wait for a device."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_verbose: ContextVar[bool] = ContextVar("verbose", default=False)


@contextmanager
def showing_progress(verbose: bool) -> Iterator[None]:
    """Turn the bars of the calling thread on or off."""
    token = _verbose.set(verbose)
    try:
        yield
    finally:
        _verbose.reset(token)


def report(message: object) -> None:
    """Print a line among the bars, if they are on."""
    if _verbose.get():
        print(message, file=sys.stderr)


@contextmanager
def progress(stage: str | None, total: int) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar of `stage`; no name, no bar."""
    if stage is None or not _verbose.get():
        yield lambda _steps: None
        return
    from tqdm.auto import tqdm

    # Stages nested in this one are details of it.
    with tqdm(desc=stage, total=total) as bar, showing_progress(False):
        yield bar.update
        bar.total = bar.n  # A stage that converges early is complete, not cut short.
