"""From a table's time columns to the start of each row's interval in UTC."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from solarboost_dist.errors import some
from solarboost_dist.ingestion import names
from solarboost_dist.times import DAY, HOUR, commonest_step, duration

from . import date_text, zones
from .stamps import DateReader, Stamps
from .table_zone import NEVER, TableZone
from .tables import Table
from .time_columns import find_time_columns


class TimeReader:
    """Finds the time columns in a table's first batch, and reads them in any batch."""

    def __init__(
        self,
        table: Table,
        cells: pd.DataFrame,
        tz: str,
        given: tuple[str, ...] = (),
        skip: tuple[int | None, ...] = (),
        zone_option: str | None = None,
    ) -> None:
        """`tz` and `zone_option` are for `TableZone`; `given` and `skip` are for `find_time_columns`."""
        self.table, self.zone = table, TableZone(table, tz, zone_option)
        self._dates = DateReader(table, self.zone)
        self.columns = columns = find_time_columns(table, cells, self._dates, given, skip)
        used = [c for c in (columns.date, columns.clock, *columns.parts.values()) if c is not None]
        self._headings = " ".join(table.header[c] for c in used)
        if stated := zones.stated(self._headings):
            self.zone.adopt(stated, "the heading")
        elif stated := zones.in_prose(f"{table.title}\n{table.notes}"):
            self.zone.adopt(stated, "the title or notes")

    def require(self) -> TimeReader:
        """Raise unless the table has times."""
        if not self.columns.found:
            raise self.table.error(
                f"has no 'time' column; its columns are {some(self.table.header, 25)} (see --time-column)"
            )
        return self

    def describe(self) -> str:
        """The headings of the columns that are read."""
        own = self.columns
        used = [c for c in (own.date, own.clock, own.period, *own.parts.values()) if c is not None]
        return " and ".join(repr(self.table.header[c]) for c in used)

    def announce_zone(self, naive: bool) -> None:
        """Log how times were placed. `naive` is whether any came without an offset."""
        self.zone.announce(naive, self._headings)

    def read(self, cells: pd.DataFrame) -> Stamps:
        """Each row's time as it is written. `starts` places them."""
        if (column := self.columns.zone) is None:
            return self._stamps(cells)
        codes, distinct = pd.factorize(cells[column].astype("string").fillna(""))
        offsets = np.array([zones.offset_of(text, self.zone.expected) for text in distinct], float)
        if len(distinct) == 1 and (stated := zones.stated(distinct[0])):
            self.zone.adopt(stated, repr(self.table.header[column]))
        stamps = self._stamps(cells)
        if self.zone.fixed:
            return stamps
        return replace(stamps, offset=np.where(np.isnan(stamps.offset), offsets[codes], stamps.offset))

    def _stamps(self, cells: pd.DataFrame) -> Stamps:
        own = self.columns
        stamps = self._from_parts(cells) if own.date is None else self._dates.read(cells, own.date, own.clock)
        if "hour" in own.parts and own.clock is None:
            return self._with_hour(cells, stamps)
        return stamps if own.period is None else self._with_period(cells, stamps, own.period)

    def _from_parts(self, cells: pd.DataFrame) -> Stamps:
        """From a year, and either a month and perhaps a day, or the day of the year."""
        parts = self.columns.parts
        limits = {"year": (date_text.FIRST_YEAR, date_text.LAST_YEAR), "month": (1, 12), "day": (1, 31)}
        year, month, day = (
            self._integers(cells, parts[role], *span) if role in parts else 1 for role, span in limits.items()
        )
        cells = cells.copy()
        cells[parts["year"]] = (np.asarray(year) * 10_000 + month * 100 + day).astype(str)
        stamps = self._dates.read(cells, parts["year"], self.columns.clock)
        if "month" in parts:
            return stamps
        return replace(
            stamps, wall=stamps.wall + (self._integers(cells, parts["day of year"], 1, 366) - 1) * DAY
        )

    def _with_hour(self, cells: pd.DataFrame, days: Stamps) -> Stamps:
        """Add a column of hours, with one of minutes or of periods within the hour."""
        parts, period = self.columns.parts, self.columns.period
        hour = self._integers(cells, parts["hour"], 0, 25)
        part = np.ones_like(hour) if period is None else self._integers(cells, period, 1, 12)
        per_hour = part.max()
        ending = hour.min() >= 1 and (hour.max() >= 24 or names.is_a(self.table.header[parts["hour"]], "end"))
        if ending and "minute" not in parts:
            return Stamps.of_periods(
                days.wall // DAY, (hour - 1) * per_hour + part, HOUR // per_hour, self.zone.tz
            )
        minute = self._integers(cells, parts["minute"], 0, 59) if "minute" in parts else 0
        return replace(days, wall=days.wall + hour * HOUR + minute * 60 + (part - 1) * HOUR // per_hour)

    def _with_period(self, cells: pd.DataFrame, days: Stamps, column: int) -> Stamps:
        """Add a column of numbers: parts of a day, times such as 1330, or periods counted from 0 or 1."""
        written = cells[column].astype("string").str.replace(",", ".")
        fraction = pd.to_numeric(written, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        if ((fraction >= 0) & (fraction <= 1)).all() and (fraction % 1).any():
            return replace(days, wall=days.wall + np.rint(fraction * 1440).astype(np.int64) * 60)
        number = self._integers(cells, column, 0, 2400)
        if number.max() > 300 and (number % 100 < 60).all() and len(np.unique(number)) < 0.6 * number.max():
            wall = days.wall + number // 100 * HOUR + number % 100 * 60
            ends = number.max() == 2400 and number.min() > 0
            return (
                Stamps(wall, days.offset, "end", "days end with 2400") if ends else Stamps(wall, days.offset)
            )
        period = number + (number.min() == 0)
        return Stamps.of_periods(
            days.wall // DAY, period, self.period_length(int(period.max())), self.zone.tz
        )

    def _integers(self, cells: pd.DataFrame, column: int, low: int, high: int) -> np.ndarray:
        values = pd.to_numeric(cells[column], errors="coerce").to_numpy(np.float64, na_value=np.nan)
        if (wrong := ~((values >= low) & (values <= high) & (values % 1 == 0))).any():
            problem = f"{str(cells[column][wrong].iloc[0])!r} is not a whole number from {low} to {high}"
            raise self.table.error(problem, cells.index[wrong][0], column)
        return np.asarray(values, np.int64)

    def period_length(self, count: int) -> int:
        """Seconds in each of a day's `count` periods; the day may have 23 or 25 hours."""
        for step in (HOUR, 1800, 900, 600, 300, 60):
            if count * step in (DAY - HOUR, DAY, DAY + HOUR):
                return step
        if self.table.options.step:
            return duration(self.table.options.step, "--step")
        raise self.table.error(
            f"its periods run to {count}, which is no whole day; give their length with --step"
        )

    def starts(self, stamps: Stamps, series: np.ndarray, side: str = "start") -> np.ndarray:
        """When each row's interval starts, if `stamps` mark that `side`. See `TableZone.to_utc`."""
        if side == "start":
            return self.zone.to_utc(stamps.wall, stamps.offset, series)
        step = _steps(stamps.wall, series)
        if not step.all():
            raise self.table.error("has a single time, so the interval that it ends is unknown")
        # At a clock change, some write an interval's end by the new clock, and others by the old one.
        ends = self.zone.to_utc(stamps.wall, stamps.offset, series)
        by_new_clock = np.where(ends == NEVER, NEVER, ends - step)
        by_old_clock = self.zone.to_utc(stamps.wall - step, stamps.offset, series)
        return min(by_new_clock, by_old_clock, key=lambda times: _faults(times, series))


def _steps(wall: np.ndarray, series: np.ndarray) -> np.ndarray:
    """For each row, the usual seconds between its series' stamps; 0 if unknown.

    Many series share one step.
    """
    if series.max() >= 500:
        return np.full(len(series), commonest_step(wall) or 0)
    return np.asarray(
        np.array([commonest_step(wall[series == s]) or 0 for s in range(series.max() + 1)])[series]
    )


def _faults(times: np.ndarray, series: np.ndarray) -> int:
    """How many times do not exist, or occur twice in a series."""
    return int((times == NEVER).sum() + pd.DataFrame({"series": series, "time": times}).duplicated().sum())
