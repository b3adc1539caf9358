"""Daily operation, acted out on past data: each morning sees only what would have arrived by then."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar

ISSUE_HOUR = 9


class Morning(NamedTuple):
    """One day's issue. Times are in seconds since 1970."""

    issued: int
    # The part of the next day that is scored.
    start: int
    stop: int
    # The store as it was then.
    view: Store


@dataclass(frozen=True)
class DailyOperation:
    """How the product is run, in a backtest with `--daily`."""

    # By how many days readings and the register's rows arrive late.
    reading_delay: int
    register_delay: int
    # A new model is trained after this many days; None for never.
    retrain: int | None
    # How many days each morning forecasts, and whether the next hours are also forecast through the day.
    leads: int = 1
    intraday: bool = False

    def view(self, store: Store, time: int) -> Store:
        """The store as it was at ISSUE_HOUR on the day before `time`. Readings come in whole days."""
        calendar = Calendar(store.timezone)
        eve = calendar.day(time) - 1
        issued = Calendar(store.timezone, ISSUE_HOUR).start(eve)
        return replace(
            store,
            readings_until=calendar.start(eve - self.reading_delay),
            register_until=issued - self.register_delay * DAY,
        )

    def mornings(self, store: Store, origin: int, end: int) -> list[Morning]:
        """Those on which the days from `origin` to `end` are forecast."""
        calendar, issues, out = Calendar(store.timezone), Calendar(store.timezone, ISSUE_HOUR), []
        for day in range(calendar.day(origin), calendar.day(end - 1) + 1):
            start, stop = max(origin, calendar.start(day)), min(end, calendar.start(day + 1))
            if store.axis.index(start) < store.axis.index(stop):
                out.append(Morning(issues.start(day - 1), start, stop, self.view(store, start)))
        return out
