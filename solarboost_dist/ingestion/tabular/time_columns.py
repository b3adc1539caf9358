"""From a table's time columns to the start of each row's interval in UTC."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarboost_dist.errors import some
from solarboost_dist.ingestion import names
from solarboost_dist.options.reading import Findings, flag
from solarboost_dist.times import DAY, HOUR, Calendar, commonest_step, duration, seconds_of, zone

from . import date_text as dates
from . import zones
from .date_text import DATE_LIKE
from .tables import Table

CLOCK_LIKE = re.compile(r"^'?\d\d?[:：时時]\d\d")
PERIOD_LIKE = re.compile(r"\d{1,4}$|0[.,]\d+(e0)?$")
SPREADSHEET_EPOCH = pd.Timestamp("1899-12-30")
# In place of a time that the clock skipped.
NEVER = np.iinfo(np.int64).min


@dataclass
class Stamps:
    # Seconds on the writer's clock, and the offset from UTC where the text gives one (else NaN).
    wall: np.ndarray
    offset: np.ndarray
    # "start" or "end" if the writing shows it, and how.
    side: str | None = None
    why: str = ""


def _mostly(cells: pd.Series, pattern: re.Pattern[str]) -> bool:
    sample = [str(cell) for cell in cells.iloc[:: max(1, len(cells) // 50)].tolist() if str(cell)]
    return 2 * sum(bool(pattern.match(cell)) for cell in sample) > len(sample)


class Timing:
    """Finds a table's time columns from its first batch, and reads them in any batch."""

    def __init__(
        self,
        table: Table,
        cells: pd.DataFrame,
        tz: str,
        given: tuple[str, ...] = (),
        skip: tuple[int | None, ...] = (),
        zone_option: str | None = None,
    ) -> None:
        """Times without an offset are in the zone of `zone_option`, else the file's own, else `tz`."""
        self._option, self._usual, self._zone_from, self._doubtful = zone_option, tz, "", False
        self._fixed = getattr(table.options, zone_option) if zone_option else None
        tz = self._fixed or tz
        self.table, self.tz, self.order = table, tz, table.options.date_order
        self.streamed = table.streamed
        self._passed: set[tuple[int, int]] = set()
        header = table.header
        chosen = [table.find(name, "--time-column") for name in given]
        free = chosen or [c for c in range(min(len(header), 40)) if c not in skip]
        numeric = re.compile(r"\d+(\.\d+)?(e0)?$")
        named = [c for c in free if chosen or names.is_a(header[c], "time") or header[c] in ("", "index")]
        dated = [
            c for c in free if _mostly(cells[c], DATE_LIKE) and (c in named or not _mostly(cells[c], numeric))
        ]
        clocks = [c for c in free if c not in dated and _mostly(cells[c], CLOCK_LIKE)]
        self.zone = next((c for c in range(min(len(header), 40)) if names.is_a(header[c], "zone")), None)
        parts = {
            role: c
            for role in ("year", "month", "day", "day of year", "hour", "minute")
            for c in free
            if names.is_a(header[c], role)
        }
        self.parts = {role: c for role, c in parts.items() if c not in dated + clocks}
        spelt = "year" in self.parts and bool({"month", "day of year"} & set(self.parts))
        if not dated and not spelt:
            dated = [
                c
                for c in named
                if header[c] and _mostly(cells[c], numeric) and float(cells[c].iloc[0] or 0) > 1900
            ][:1]
        if dated:
            self.parts = {role: c for role, c in self.parts.items() if role in ("hour", "minute")}
        # Of several, a start comes before an end, and one that states its zone before one that does not.
        dated.sort(
            key=lambda c: (
                names.key(header[c]) != "time",
                self._is_end(c),
                zones.stated(header[c]) != "UTC",
                c not in named,
            )
        )
        self.date = dated[0] if dated else None
        self.found = self.date is not None or spelt
        self.columns = [*dated, *clocks, *self.parts.values()]
        self.clock: int | None = None
        self.period: int | None = None
        if self.date is not None and (self._stamps(cells, self.date, None).wall % DAY).any():
            self.parts, self.columns = {}, dated + clocks
        elif self.found:
            self.clock = min(clocks, key=self._is_end, default=None)
            counted = [
                c for c in free if c not in self.columns and (c in named or names.is_a(header[c], "period"))
            ]
            if self.clock is None and "minute" not in self.parts:
                counted = [
                    c for c in counted if header[c] and c != self.zone and _mostly(cells[c], PERIOD_LIKE)
                ]
                # Beside an hour, or a day's row, a constant is the intervals' length and not their number.
                if "hour" in self.parts or len(skip) > 20:
                    counted = [c for c in counted if cells[c].nunique() > 1]
                self.period = next(iter(counted), None)
                self.columns += counted[:1]
        self.columns += [] if self.zone is None else [self.zone]
        self._find_zone()

    def _find_zone(self) -> None:
        used = [c for c in (self.date, self.clock, *self.parts.values()) if c is not None]
        self._heading = " ".join(self.table.header[c] for c in used)
        prose = zones.in_prose(f"{self.table.title}\n{self.table.notes}")
        if stated := zones.stated(self._heading):
            self._adopt(stated, "the heading")
        elif prose:
            self._adopt(prose, "the title or notes")

    def _adopt(self, stated: str, where: str) -> None:
        if self._fixed:
            return
        theirs, ours = (set(zones.seasons(name).values()) for name in (stated, self._usual))
        # People write their zone's offset for a clock that leaves it in summer; only UTC is sure to stay.
        self._zone_from = f"{where} says {stated}"
        self.tz = self._usual if theirs <= ours and stated != "UTC" else stated
        self._doubtful = theirs < ours and stated != "UTC"

    def announce_zone(self, naive: bool) -> None:
        """Say how times were placed. `naive` is whether any of them came without an offset."""
        option = flag(self._option or "timezone")
        chosen = self._fixed or self.table.options.timezone or self._usual != "UTC"
        if not naive:
            self.table.say("times carry their own zone offset")
        elif self._zone_from:
            level = logging.WARNING if self._doubtful else logging.INFO
            self.table.say(f"times are in zone {self.tz} ({self._zone_from}; see {option})", level)
        elif not chosen and (word := zones.SEASONAL.search(self._heading)):
            raise self.table.error(
                f"its times are in {word[0]}, which may or may not follow summer time; give {option} "
                "with a name such as Europe/Berlin, or an offset such as +01:00"
            )
        else:
            self.table.say(f"times are in zone {self.tz}{'' if chosen else ' (--timezone changes that)'}")

    def _is_end(self, column: int) -> bool:
        return names.is_a(self.table.header[column], "end")

    def require(self) -> Timing:
        if not self.found:
            raise self.table.error(
                f"has no 'time' column; its columns are {some(self.table.header, 25)} (see --time-column)"
            )
        return self

    def describe(self) -> str:
        used = [c for c in (self.date, self.clock, self.period, *self.parts.values()) if c is not None]
        return " and ".join(repr(self.table.header[c]) for c in used)

    def _stamps(self, cells: pd.DataFrame, date: int, clock: int | None) -> Stamps:
        column = cells[date]
        if pd.api.types.is_datetime64_any_dtype(column.dtype) and clock is None:
            if column.isna().any():
                raise self.table.error("is empty", cells.index[column.isna()][0], date)
            index = pd.DatetimeIndex(column)
            wall = seconds_of(index.tz_localize(None).round("s"))
            shift = seconds_of(index.tz_localize(None)) - seconds_of(index)
            return Stamps(wall, shift.astype(float) if index.tz else np.full(len(wall), np.nan))
        text = column.astype("string[pyarrow]").fillna("")
        if clock is not None:
            if (blank := cells[clock] == "").any():
                raise self.table.error("is empty", cells.index[blank][0], clock)
            if text.str.fullmatch(r"\d{5}").all():  # A spreadsheet's day numbers.
                text = (SPREADSHEET_EPOCH + pd.to_timedelta(text.astype(int), "D")).astype("string[pyarrow]")
            text = (
                text.str.replace(r"[ T]0?0:00(:00)?$", "", regex=True)
                + " "
                + cells[clock].astype("string[pyarrow]")
            )
        codes, distinct = pd.factorize(text)
        texts, stated = zones.resolved(distinct.tolist(), self._fixed or self._usual)
        if stated:
            self._adopt(stated, "each time")
        texts, ranged = dates.range_starts(dates.tidy(texts))
        if counted := _counted(texts):
            return Stamps(counted[0][codes], np.full(len(codes), counted[1]))
        try:
            days, seconds, offsets, self.order = dates.parse(texts, self.order, self.table.say)
        except dates.Unreadable as error:
            line = cells.index[codes == error.position][0]
            raise self.table.error(f"{distinct[error.position][:60]!r} {error}", line, date) from None
        if self.order and not re.match(r"\d{4}|.*[^\W\d]{3}.* \d{4}", texts[0]):
            Findings.note("date_order", self.order)
        out = Stamps((days * DAY + seconds)[codes], offsets[codes])
        if ranged:
            out.side, out.why = "start", "they are ranges"
        elif (seconds == DAY).any() and not (seconds == 0).any():
            out.side, out.why = "end", "days end with 24:00 and have no 00:00"
        elif len(seconds) > 1 and (seconds % 60 == 59).all() and (seconds % 300 == 299).all():
            out.wall, out.side, out.why = out.wall + 1, "end", "they fall on each interval's last second"
        elif self._is_end(date if clock is None else clock):
            out.side, out.why = "end", "the heading says so"
        return out

    def _whole(self, cells: pd.DataFrame, column: int, low: int, high: int) -> np.ndarray:
        values = pd.to_numeric(cells[column], errors="coerce").to_numpy(np.float64, na_value=np.nan)
        if (wrong := ~((values >= low) & (values <= high) & (values % 1 == 0))).any():
            problem = f"{str(cells[column][wrong].iloc[0])!r} is not a whole number from {low} to {high}"
            raise self.table.error(problem, cells.index[wrong][0], column)
        return np.asarray(values, np.int64)

    def read(self, cells: pd.DataFrame) -> Stamps:
        if self.zone is None:
            return self._read(cells)
        codes, distinct = pd.factorize(cells[self.zone].astype("string").fillna(""))
        offsets = np.array([zones.offset_of(text, self._fixed or self._usual) for text in distinct], float)
        if len(distinct) == 1 and (stated := zones.stated(distinct[0])):
            self._adopt(stated, repr(self.table.header[self.zone]))
        out = self._read(cells)
        if not self._fixed:
            out.offset = np.where(np.isnan(out.offset), offsets[codes], out.offset)
        return out

    def _read(self, cells: pd.DataFrame) -> Stamps:
        date = self.date
        if date is None:
            limits = {"year": (dates.FIRST_YEAR, dates.LAST_YEAR), "month": (1, 12), "day": (1, 31)}
            year, month, day = (
                self._whole(cells, self.parts[r], *span) if r in self.parts else 1
                for r, span in limits.items()
            )
            date, cells = self.parts["year"], cells.copy()
            cells[date] = (np.asarray(year) * 10_000 + month * 100 + day).astype(str)
        out = self._stamps(cells, date, self.clock)
        if self.date is None and "month" not in self.parts:
            out.wall = out.wall + (self._whole(cells, self.parts["day of year"], 1, 366) - 1) * DAY
        if "hour" in self.parts and self.clock is None:
            hour = self._whole(cells, self.parts["hour"], 0, 25)
            part = np.ones_like(hour) if self.period is None else self._whole(cells, self.period, 1, 12)
            ending = hour.min() >= 1 and (hour.max() >= 24 or self._is_end(self.parts["hour"]))
            if ending and "minute" not in self.parts:
                return self.from_periods(out.wall // DAY, (hour - 1) * part.max() + part, HOUR // part.max())
            minute = self._whole(cells, self.parts["minute"], 0, 59) if "minute" in self.parts else 0
            out.wall = out.wall + hour * HOUR + minute * 60 + (part - 1) * HOUR // part.max()
        elif self.period is not None:
            written = cells[self.period].astype("string").str.replace(",", ".")
            fraction = pd.to_numeric(written, errors="coerce").to_numpy(np.float64, na_value=np.nan)
            if ((fraction >= 0) & (fraction <= 1)).all() and (fraction % 1).any():  # A spreadsheet's times.
                out.wall = out.wall + np.rint(fraction * 1440).astype(np.int64) * 60
                return out
            period = self._whole(cells, self.period, 0, 2400)
            if (
                period.max() > 300
                and (period % 100 < 60).all()
                and len(np.unique(period)) < 0.6 * period.max()
            ):
                out.wall = out.wall + period // 100 * HOUR + period % 100 * 60  # Such as 1330.
                out.side, out.why = (
                    ("end", "days end with 2400") if period.max() == 2400 and period.min() else (None, "")
                )
                return out
            period = period + (period.min() == 0)
            return self.from_periods(out.wall // DAY, period, self.period_length(int(period.max())))
        return out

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

    def from_periods(self, day: np.ndarray, period: np.ndarray, step: int) -> Stamps:
        """Periods count elapsed time from local midnight, starting at 1."""
        calendar, (distinct, position) = Calendar(self.tz), np.unique(day, return_inverse=True)
        utc = calendar.starts(distinct)[position] + (period - 1) * step
        late = utc >= calendar.starts(distinct + 1)[position]
        return Stamps(np.where(late, NEVER, utc), np.zeros(len(utc)), "start", "they are numbered periods")

    def starts(self, stamps: Stamps, series: np.ndarray, side: str = "start") -> np.ndarray:
        """UTC seconds, or NEVER. `series` numbers the meters or grids, each of which may repeat an hour."""
        if side == "start":
            return self._placed(stamps.wall, stamps.offset, series)
        steps = (
            [commonest_step(stamps.wall[series == s]) for s in range(series.max() + 1)]
            if series.max() < 500
            else []
        )
        step = (
            np.array([s or 0 for s in steps])[series]
            if steps
            else np.full(len(series), commonest_step(stamps.wall) or 0)
        )
        if not step.all():
            raise self.table.error("has a single time, so the interval that it ends is unknown")
        # At a clock change, an end is written on the new clock by some, and on the old by others.
        new = self._placed(stamps.wall, stamps.offset, series)
        options = [
            np.where(new == NEVER, NEVER, new - step),
            self._placed(stamps.wall - step, stamps.offset, series),
        ]
        return min(
            options, key=lambda t: (t == NEVER).sum() + pd.DataFrame({"s": series, "t": t}).duplicated().sum()
        )

    def _placed(self, wall: np.ndarray, offset: np.ndarray, series: np.ndarray) -> np.ndarray:
        naive = np.isnan(offset)
        out = wall - np.where(naive, 0, offset).astype(np.int64)
        if not naive.any():
            return out
        codes, distinct = pd.factorize(wall[naive])
        index = pd.DatetimeIndex(distinct.astype("datetime64[s]"))
        one, other = (
            seconds_of(
                index.tz_localize(zone(self.tz), ambiguous=np.full(len(index), dst), nonexistent="NaT")
            )[codes]
            for dst in (True, False)
        )
        early, late = np.minimum(one, other), np.maximum(one, other)
        if len(twice := np.flatnonzero(early != late)):
            rows = pd.DataFrame({"s": series[naive], "t": wall[naive]})
            moves = np.sign(rows.groupby("s")["t"].diff().dropna())
            groups = rows.iloc[twice].groupby(["s", "t"])
            rank = groups.cumcount(ascending=bool(moves.mean() >= 0)).to_numpy()
            second = 2 * rank >= np.maximum(groups["t"].transform("size").to_numpy(), 2)
            if self.streamed:  # An earlier batch may have had the hour's first pass.
                pairs = list(zip(series[naive][twice].tolist(), wall[naive][twice].tolist()))
                second |= np.array([pair in self._passed for pair in pairs])
                self._passed.update(pairs)
            early[twice[second]] = late[twice[second]]
            if second.any() and abs(moves.mean()) < 0.5:
                self.table.say(
                    "rows are in no order, so the repeated hour's two readings are taken as they come",
                    logging.WARNING,
                )
        out[naive] = early
        return out


def _counted(texts: list[str]) -> tuple[np.ndarray, float] | None:
    """Spreadsheet day numbers or Unix times, as wall seconds and their offset."""
    if not re.fullmatch(r"\d{5}(?:[.,]\d+)?(?:e0)?|\d{9,10}(?:\.0)?|\d{13}", texts[0]):
        return None
    values = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce").to_numpy(np.float64)
    if ((values > 20_000) & (values < 73_000)).all():
        return np.rint((values - 25_569) * 1440).astype(np.int64) * 60, np.nan
    values = values / 1000 if len(texts[0]) == 13 else values
    # Past this, ten digits are a date and an hour, as in 2024090106.
    return (values.astype(np.int64), 0.0) if ((values > 3e8) & (values < 1.94e9)).all() else None
