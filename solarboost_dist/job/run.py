"""What all steps of one run of the job share."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from solarboost_dist.times import DAY

from .config import Config
from .outcomes import JobError, OutOfTime, Warnings, time_limit
from .state import JobState

if TYPE_CHECKING:
    from distributed import Client

R = TypeVar("R")
Connect = Callable[[], AbstractContextManager["Client"]]
# The optional steps before the forecast share this much of the time limit. When that is spent, each may
# still take LATE_FRACTION of what is left, so that one step that hangs does not cancel the others.
OPTIONAL_FRACTION, LATE_FRACTION = 0.8, 0.2


def is_past(now: int, runs: Iterable[int]) -> bool:
    """Whether any of the times `runs` is later. One that has not come yet was a slip, and does not count."""
    latest = time.time() + DAY if now <= time.time() else float("inf")
    return any(now < run <= latest for run in runs)


@dataclass
class Run:
    config: Config
    # In seconds since 1970.
    now: int
    cluster: Connect
    warnings: Warnings
    began: float = field(default_factory=time.monotonic)
    # None if state.json could not be read. It is then left as it is.
    state: JobState | None = None
    # Whether the forecast has been handed over.
    issued: bool = False

    def out_of_time(self, error: OutOfTime) -> BaseException:
        """Raises if no forecast was issued. Else it notes the failure, and returns what to tell."""
        if not self.issued:
            raise JobError(
                "time-limit", f"stopped after {self.config.limits.minutes:g} minutes; no forecast was issued"
            ) from None
        self.warnings.fail("time-limit", error)
        return self.warnings.error() or error

    def optional(self, warning: str, step: Callable[[], R]) -> R | None:
        """Run a step that the forecast can do without. If it fails, warn by that name and return None."""
        total, spent = 60 * self.config.limits.minutes, time.monotonic() - self.began
        seconds = max(OPTIONAL_FRACTION * total - spent, LATE_FRACTION * (total - spent))
        try:
            with nullcontext() if self.issued else time_limit(seconds):
                return step()
        except (Exception, OutOfTime) as error:
            self.warnings.fail(warning, error)
            return None

    def save_state(self) -> None:
        if state := self.state:
            self.optional("state-failed", lambda: state.write(self.config.out / "state.json"))
