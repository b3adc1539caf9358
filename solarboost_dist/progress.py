"""What the library tells of its progress. It only reports; the command decides how that is shown."""

import functools
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

# Each is called with the arguments of `report`.
listeners: list[Callable[[str, int, int], None]] = []
# Put before each label, to tell apart threads that do like work.
prefix: ContextVar[str] = ContextVar("prefix", default="")
_filters: ContextVar[tuple[Callable[[logging.LogRecord], bool], ...]] = ContextVar("filters", default=())
_reporting = threading.RLock()
# The packages that log routine lines about each model that is fitted.
_TALKATIVE = ("training", "region_data", "updating", "forecast", "simulation", "ingestion")


def report(label: str, done: int, total: int) -> None:
    """Say that `done` of `total` parts of the work named `label` are finished."""
    with _reporting:
        for listener in listeners:
            listener(prefix.get() + label, done, total)


@contextmanager
def quiet() -> Iterator[None]:
    """Log only warnings, while fitting a model that is one among many. It holds for all threads."""
    loggers = [logging.getLogger(f"solarboost_dist.{name}") for name in _TALKATIVE]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)


@contextmanager
def filtering(keep: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Meanwhile, `keep` may drop or change each line that the package logs in this thread."""
    _attach_filters()
    token = _filters.set((keep, *_filters.get()))
    try:
        yield
    finally:
        _filters.reset(token)


@functools.cache
def _attach_filters() -> None:
    """A logger's filter does not see its children's lines, so each module's logger needs its own."""
    package = Path(__file__).parent
    for file in package.rglob("*.py"):
        name = ".".join(file.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        logging.getLogger(name).addFilter(lambda record: all(keep(record) for keep in _filters.get()))
