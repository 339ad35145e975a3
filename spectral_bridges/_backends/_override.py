"""Borrowing a process-wide setting from several threads at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


class SharedOverride:
    """Enter a context for the first user, and leave it after the last.

    Overlapping users that each saved and restored a global setting would
    restore one another's override instead of the caller's value.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[object]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._users = 0
        self.value: object = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self.value = self._stack.enter_context(self._context())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self.value = None
                    self._stack.close()
