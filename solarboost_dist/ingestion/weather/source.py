"""What every weather source offers, and the choice among forecast runs."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location
from solarboost_dist.times import DAY, HOUR, Axis, Calendar, duration

from .grids import Grids

# In place of a run's time, for data that is not a forecast archive.
NO_RUN = 0
# Samples this far outside a window still shape the interpolation inside it.
MARGIN = 18 * HOUR


class Weather(ABC):
    """`read` gives a column for each point; `regions` says which columns make which grid."""

    name: str
    regions: dict[str | None, Grids]
    # Our variables' names, and their units where known.
    variables: dict[str, str]
    # Start times of the samples, the end of the last, and their usual step (None for a single time).
    times: np.ndarray
    end: int
    step: int | None
    # When the files were last changed; it stands in for the run's time where there is none.
    modified: int
    # The files that other machines would read it from; none if only this process can read it.
    shared_files: Sequence[Location] = ()

    @abstractmethod
    def read(self, axis: Axis, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """step × point × variable, and for each step the time of its run (NO_RUN if it has none)."""


def deadlines(options: ReadOptions, tz: str) -> Callable[[np.ndarray], np.ndarray] | None:
    """For local days: the latest run that is out by the issue time the day before. None for 'latest'."""
    if options.issue_time == "latest":
        return None
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", options.issue_time)
    if not found:
        raise SolarBoostError(
            f"--issue-time: {options.issue_time!r} is neither a time such as 09:00 nor 'latest'"
        )
    calendar, rest = Calendar(tz, int(found[1])), int(found[2]) * 60 - duration(options.delay, "--delay")
    return lambda days: calendar.starts(np.asarray(days) - 1) + rest


def is_day_ahead(longest_lead: float, options: ReadOptions, say: Callable[[str], None]) -> bool:
    """Whether to choose runs by the issue time. Says how they are chosen."""
    if options.issue_time != "latest" and longest_lead >= DAY:
        say(
            f"forecast runs: each day takes the latest run published by {options.issue_time} the day before, "
            f"with a delay of {options.delay} (see --issue-time and --delay)"
        )
        return True
    why = "as asked" if options.issue_time == "latest" else "no run reaches a day ahead"
    say(
        f"forecast runs: each time takes its shortest lead ({why}), "
        "so scores will flatter a day-ahead forecast"
    )
    return False
