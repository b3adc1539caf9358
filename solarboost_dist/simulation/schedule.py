"""When a simulated archive's runs start, when they are published, and how far they reach."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.times import DAY, HOUR, Calendar

# The defaults of `ingest`: seconds from a run's start to its publication, and the issue time's local hour.
DELAY, ISSUE_HOUR = 6 * HOUR, 9


class Slots(NamedTuple):
    """A row for each time and run, sorted by time and then by run. The fields are as in `Rows`."""

    time: np.ndarray
    run: np.ndarray
    made: np.ndarray
    timely: np.ndarray


@dataclass(frozen=True)
class Schedule:
    timezone: str
    # A run reaches to the end of this many local days after the day of its publication.
    leads: int
    # The seconds from one run to the next.
    spacing: int
    # Only runs that are published before this time exist.
    until: int

    @property
    def depth(self) -> int:
        """No time has more runs than this."""
        return (self.leads + 2) * DAY // self.spacing + 1

    @property
    def end(self) -> int:
        """The time at which the last run ends."""
        calendar = Calendar(self.timezone)
        starts = calendar.starts(calendar.day(self.until) + np.arange(-1, self.leads + 2))
        return calendar.start(calendar.day(self.slots(starts).time[-1]) + 1)

    def slots(self, times: np.ndarray) -> Slots:
        """The runs that cover each of these rising times."""
        calendar = Calendar(self.timezone)
        day = calendar.days(times)
        deadline = Calendar(self.timezone, ISSUE_HOUR).starts(day - 1)
        # As in `ingest`, a day keeps its day-ahead run however short the leads. That matters with one day's
        # lead, in zones where runs are published after the issue time.
        day_ahead = (deadline - DELAY) // self.spacing * self.spacing
        oldest = np.minimum(calendar.starts(day - self.leads) - DELAY, day_ahead)
        runs = (times[:, None] // self.spacing + np.arange(1 - self.depth, 1)) * self.spacing
        row, column = np.nonzero((runs >= oldest[:, None]) & (runs + DELAY < self.until))
        run = runs[row, column]
        return Slots(times[row], run, run + DELAY, run + DELAY <= deadline[row])
