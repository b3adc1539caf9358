"""How a morning can end: named warnings, failures with their own exit codes, and the time limit."""

from __future__ import annotations

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..errors import SolarBoostError
from ..interrupts import resent

log = logging.getLogger(__name__)
# A time limit strikes again after this many seconds, in case cleaning up hangs too.
REPEAT = 15
EXIT_CODES = {
    "weather-missing": 5,
    "weather-partial": 6,
    "weather-old": 7,
    "model-old": 8,
    "time-limit": 9,
    "step-failed": 10,
}


class JobError(SolarBoostError):
    def __init__(self, name: str, message: str) -> None:
        super().__init__(f"[{name}] {message}")
        self.exit_code = EXIT_CODES[name]


@dataclass
class Warnings:
    texts: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)

    def add(self, name: str, message: str, failure: bool = False) -> None:
        self.texts.append(f"[{name}] {message}")
        self.failed += [name] * failure
        log.warning("%s", self.texts[-1])

    def limit(self, name: str, message: str, value: float, warn: float, fail: float) -> None:
        if value > fail:
            raise JobError(name, f"{message}, past the limit of {fail:g}; no forecast was issued")
        if value > warn:
            self.add(name, message)


class OutOfTime(BaseException):
    """Not an `Exception`, so that no handler on the way up takes it for the failure of one step."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise `OutOfTime` after `seconds`. Limits nest. They need POSIX signals, and so the main thread."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        log.warning("the time limit is not enforced here: it needs the main thread of a POSIX process")
        yield
        return

    def expire(*_: object) -> None:
        raise OutOfTime

    def strike_in(delay: float) -> None:
        signal.setitimer(signal.ITIMER_REAL, max(delay, 1e-3), REPEAT)

    began, handler = time.monotonic(), signal.signal(signal.SIGALRM, expire)
    outer, repeat = signal.getitimer(signal.ITIMER_REAL)
    try:
        with resent(OutOfTime, lambda: strike_in(0.01)):
            strike_in(seconds)
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
        if outer:
            signal.setitimer(signal.ITIMER_REAL, max(outer - (time.monotonic() - began), 1e-3), repeat)
