"""SolarBoost's forecasts for other horizons than the next day: the days after it, and the next hours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from solarboost_dist.forecast import forecast
from solarboost_dist.saved_model.model import Model
from solarboost_dist.store import Choice, Store
from solarboost_dist.times import DAY, HOUR, Calendar, seconds_of

from .operation import Morning

MAX_LEADS = 10
INTRADAY_HOURS = 4


def later_days(morning: Morning, model: Model, leads: int, end: int, total: bool) -> list[pd.DataFrame]:
    """The morning's forecast for leads 2 to `leads`, up to the time `end`, with the column `lead`."""
    calendar = Calendar(morning.view.timezone)
    eve = calendar.day(morning.issued)
    stop, axis = min(end, calendar.start(eve + leads + 1)), morning.view.axis
    if axis.index(stop) <= axis.index(morning.stop):
        return []
    view = replace(morning.view, choice=Choice(now=morning.issued))
    table = forecast(view, model, morning.stop, stop, total=total)
    return [table.assign(lead=calendar.days(seconds_of(table["time"])) - eve)]


def next_hours(
    store: Store, morning: Morning, model: Model, register_delay: int, total: bool
) -> list[pd.DataFrame]:
    """The forecasts made in the daylight of the morning's next day, at most one an hour.

    `hour` counts from 1 at the time of issue. `day_ahead` is the same model's MW as of the morning.
    """
    reach, axis, tables = INTRADAY_HOURS * HOUR, store.axis, []
    plain = forecast(morning.view, model, morning.start, morning.stop + reach, total=total)
    times = seconds_of(plain["time"])
    due = (times < morning.stop) & (axis.indices(times) % -(-HOUR // axis.step) == 0)
    day_ahead = plain[["time", "region", "power"]].rename(columns={"power": "day_ahead"})
    for now in np.unique(times[due & (plain["power"] > 0).to_numpy()]).tolist():
        known = store.known_at(now, late=True)
        known = replace(known, register_until=known.register_until - register_delay * DAY)
        table = forecast(known, model, now, now + reach, total=total)
        tables.append(table.assign(hour=(seconds_of(table["time"]) - now) // HOUR + 1))
    return [pd.concat(tables).merge(day_ahead, on=["time", "region"])] if tables else []
