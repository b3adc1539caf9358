"""What the library tells of its progress. It only reports; the command decides how that is shown."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Each is called with the arguments of `report`.
listeners: list[Callable[[str, int, int], None]] = []
# Put before each label, to tell apart threads that do like work.
prefix: ContextVar[str] = ContextVar("prefix", default="")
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
