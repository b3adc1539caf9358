"""Daily operation, acted out on past data: each morning sees only what would have arrived by then."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from solarboost_dist import progress
from solarboost_dist.forecast import forecast
from solarboost_dist.saved_model.model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar
from solarboost_dist.training import fit
from solarboost_dist.updating import advance

if TYPE_CHECKING:
    from distributed import Client

ISSUE_HOUR = 9


@dataclass(frozen=True)
class DailyOperation:
    """How the product is run, in a backtest with `--daily`."""

    # By how many days readings and the register's rows arrive late.
    reading_delay: int
    register_delay: int
    # A new model is trained after this many days; None for never.
    retrain: int | None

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

    def forecasts(
        self, store: Store, model: Model, origin: int, end: int, total: bool, client: Client
    ) -> pd.DataFrame:
        """The forecast from `origin` to `end`, with each day made on the morning before it."""
        calendar, tables, trained = Calendar(store.timezone), [], 0
        days = range(calendar.day(origin), calendar.day(end - 1) + 1)
        for number, day in enumerate(days):
            start, stop = max(origin, calendar.start(day)), min(end, calendar.start(day + 1))
            view = self.view(store, start)
            with progress.quiet():
                if self.retrain and number - trained >= self.retrain:
                    model, trained = fit(view, model.settings, None, client), number
                model = advance(view, model, None) or model
                tables.append(forecast(view, model, start, stop, total=total))
            progress.report("replaying days", number + 1, len(days))
        return pd.concat(tables)
