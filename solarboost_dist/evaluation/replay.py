"""Daily operation, replayed: each morning sees only what would have arrived by then."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from solarboost_dist import progress
from solarboost_dist.forecast import advance, forecast
from solarboost_dist.saved_model.model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar
from solarboost_dist.training import fit

if TYPE_CHECKING:
    from distributed import Client

ISSUE_HOUR = 9


@dataclass(frozen=True)
class Operation:
    """Delays and the retraining age, in days."""

    reading_delay: int
    register_delay: int
    retrain: int | None

    def view(self, store: Store, time: int) -> Store:
        """The store at 09:00 on the day before `time`. Readings come in whole days."""
        calendar = Calendar(store.timezone)
        eve = calendar.day(time) - 1
        issued = Calendar(store.timezone, ISSUE_HOUR).start(eve)
        return replace(
            store,
            readings_until=calendar.start(eve - self.reading_delay),
            register_until=issued - self.register_delay * DAY,
        )

    def run(
        self, store: Store, model: Model, origin: int, end: int, total: bool, client: Client
    ) -> pd.DataFrame:
        calendar, tables, trained = Calendar(store.timezone), [], 0
        days = range(calendar.day(origin), calendar.day(end - 1) + 1)
        for number, day in enumerate(days):
            start, stop = max(origin, calendar.start(day)), min(end, calendar.start(day + 1))
            view = self.view(store, start)
            with quiet():
                if self.retrain and number - trained >= self.retrain:
                    model, trained = fit(view, model.settings, None, client), number
                model = advance(view, model, None) or model
                tables.append(forecast(view, model, start, stop, total=total))
            progress.report("replaying days", number + 1, len(days))
        return pd.concat(tables)


@contextmanager
def quiet() -> Iterator[None]:
    """Without the routine log lines of a fit that is one among many."""
    loggers = [
        logging.getLogger(f"solarboost_dist.{name}")
        for name in ("training", "model", "forecast", "simulation", "ingestion")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)
