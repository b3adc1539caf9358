"""A small province, and the files that reach its operator each morning."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from solarboost_dist.simulation import province

DAY = pd.Timedelta(days=1)
REGIONS = ("Alder", "Birch", "Cedar")
HISTORY_DAYS = 75
# A run begins at midnight UTC, and reaches this far.
RUN_HOURS = 72
JOB = """
store = "store"
model = "model"
out = "out"
[inputs]
weather = "inbox/weather/*"
power = "inbox/power/*"
capacity = "inbox/capacity/*"
[sources.second]
weather = "inbox/second/*"
[forecast]
fallback = true
[train]
rounds = 30
[limits]
retrain_days = 28
model_warn_days = 60
"""
# A weather model does not forecast much more light than a clear sky gives.
MOST_ERROR = 0.2
# The tables that arrive, by their folder in the inbox.
Delivery = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Province:
    seed: int
    mornings: int
    first_morning: pd.Timestamp = pd.Timestamp("2024-04-01", tz="UTC")

    @cached_property
    def places(self) -> dict[str, np.ndarray]:
        """Each region's four grids, 0.3° apart."""
        square = np.array([[0, 0], [0, 0.3], [0.3, 0], [0.3, 0.3]])
        return {name: square + [40 + 0.2 * i, 10 + 0.6 * i] for i, name in enumerate(REGIONS)}

    @cached_property
    def capacities(self) -> dict[str, np.ndarray]:
        """Each region's day × grid MW, from the first day of the history."""
        rng, days = np.random.default_rng([self.seed, 1]), HISTORY_DAYS + self.mornings + 1
        return {name: 5 * province.capacities(at, days, rng, False) for name, at in self.places.items()}

    def _render(self, times: pd.DatetimeIndex, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return province.Sky(self.seed, 40).render(times.as_unit("s").asi8 + 1800.0, at)

    def weather(self, start: pd.Timestamp, hours: int, source: int) -> pd.DataFrame:
        """The run that begins at `start`. Its errors grow with the lead. Source 1 has points of its own."""
        times, tables = pd.date_range(start, periods=hours, freq="h"), []
        rng, lead = np.random.default_rng([self.seed, source, start.toordinal()]), np.arange(hours) // 24
        for name, grids in self.places.items():
            at = grids + 0.07 * source
            values = self._render(times, at)[0].astype(float)
            error = rng.normal(0, 0.03 * (1 + source), lead[-1] + 1)[lead] * (1 + lead * (hours == RUN_HOURS))
            values[..., 0] = (values[..., 0] * np.exp(error.clip(max=MOST_ERROR))[:, None]).round(1)
            place = dict(zip(("latitude", "longitude"), np.tile(at, (hours, 1)).round(3).T))
            labels = {"time": times.repeat(4), "region": name, "grid": list("abcd") * hours, **place}
            tables.append(pd.DataFrame(labels | dict(zip(province.VARIABLES, values.reshape(-1, 3).T))))
        table = pd.concat(tables, ignore_index=True)
        return table.drop(columns="cloud_cover") if source else table

    def power(self, start: pd.Timestamp, days: int) -> pd.DataFrame:
        times, tables = pd.date_range(start, periods=24 * days, freq="h"), []
        day = (times - self.first_morning).days + HISTORY_DAYS
        for name, at in self.places.items():
            power = (self._render(times, at)[1] * self.capacities[name][day]).sum(axis=1)
            tables.append(pd.DataFrame({"time": times, "region": name, "power": power.round(3)}))
        return pd.concat(tables, ignore_index=True)

    def register(self, days: pd.DatetimeIndex) -> pd.DataFrame:
        number = (days - self.first_morning).days + HISTORY_DAYS
        tables = [
            pd.DataFrame({"time": days, "region": name, "capacity": own[number].sum(axis=1).round(1)})
            for name, own in self.capacities.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def history(self) -> Delivery:
        """What there is before the first morning's files."""
        start = self.first_morning - HISTORY_DAYS * DAY
        days = pd.date_range(start, periods=HISTORY_DAYS)
        return {
            "weather": self.weather(start, 24 * (HISTORY_DAYS + 1), 0),
            "power": self.power(start, HISTORY_DAYS - 1),
            "capacity": self.register(days[(days.day == 1) | (days == start)]),
        }

    def delivery(self, morning: int) -> Delivery:
        """Both providers' runs, yesterday's readings, and on the first of a month the register."""
        today = self.first_morning + morning * DAY
        runs = {
            folder: self.weather(today, RUN_HOURS, source).assign(run=today)
            for source, folder in enumerate(("weather", "second"))
        }
        register = {"capacity": self.register(pd.DatetimeIndex([today]))} if today.day == 1 else {}
        return runs | {"power": self.power(today - DAY, 1)} | register
