"""Bringing a task's warnings back to the user, with its result."""

from __future__ import annotations

import logging
import os
import uuid
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

R = TypeVar("R")
# Process numbers alone repeat from one machine to the next.
_IMPORT = uuid.uuid4()
# Those of the task that this thread is running.
_warnings: ContextVar[list[tuple[str, int, str]] | None] = ContextVar("warnings", default=None)


@dataclass
class Relayed(Generic[R]):
    """What a task returned, and what it logged."""

    value: R
    # Each one's logger, level and text.
    warnings: list[tuple[str, int, str]]

    def told(self) -> R:
        """Log the warnings here, and return the value."""
        for name, level, text in self.warnings:
            logging.getLogger(name).log(level, "%s", text)
        return self.value


class Relaying(Generic[R]):
    """A function to run on a worker, where it returns its result as `Relayed`."""

    def __init__(self, function: Callable[..., R]) -> None:
        self.function, self.__name__, self._home = function, function.__name__, (_IMPORT, os.getpid())

    def __call__(self, *args: Any) -> Relayed[R]:
        # A worker within the client's process already logs to the user.
        if self._home != (_IMPORT, os.getpid()):
            logging.getLogger("solarboost_dist").addHandler(_COLLECTOR)
        token = _warnings.set([])
        try:
            return Relayed(self.function(*args), _warnings.get() or [])
        finally:
            _warnings.reset(token)


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (warnings := _warnings.get()) is not None:
            warnings.append((record.name, record.levelno, record.getMessage()))


_COLLECTOR = _Collector(logging.WARNING)
