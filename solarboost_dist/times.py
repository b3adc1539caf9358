"""Time inside the package: whole seconds since 1970 in UTC, stamped at the start of an interval."""

from __future__ import annotations

import re
import zoneinfo
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import TypeAlias

import numpy as np
import pandas as pd

from .errors import SolarBoostError

HOUR = 3600
DAY = 86400
TimeLike: TypeAlias = str | date | datetime | np.datetime64 | pd.Timestamp


def zone(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as +08:00."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise SolarBoostError(
            f"unknown time zone {name!r}: use a name such as Europe/London, or an offset such as +08:00"
        ) from None


def instant(value: TimeLike, tz: str) -> int:
    """A user's time: exact with an offset, otherwise on the clock of `tz`."""
    try:
        stamp = pd.Timestamp(datetime.fromisoformat(value.strip()) if isinstance(value, str) else value)
    except ValueError:
        stamp = pd.NaT
    if pd.isna(stamp) or not 1900 <= stamp.year <= 2200:
        raise SolarBoostError(f"cannot read the time {value!r}: write it as 2024-09-01 or 2024-09-01T06:00Z")
    if stamp.tzinfo is None:
        placed = stamp.tz_localize(zone(tz), ambiguous="NaT", nonexistent="NaT")
        if pd.isna(placed) and stamp != stamp.normalize():
            raise SolarBoostError(f"{value} falls in a clock change of {tz}: give its offset too")
        stamp = stamp.tz_localize(zone(tz), ambiguous=True, nonexistent="shift_forward")
    return int(stamp.timestamp())


def duration(value: str, what: str) -> int:
    """Seconds in text such as 15min, 3h or 7d."""
    match = re.fullmatch(r"\s*([+-]?\d+(?:\.\d+)?)\s*(s|min|m|h|d)\s*", str(value).lower())
    if not match:
        raise SolarBoostError(f"{what}: cannot read the duration {value!r}; write it as 15min, 3h or 7d")
    return round(float(match[1]) * {"s": 1, "m": 60, "min": 60, "h": HOUR, "d": DAY}[match[2]])


def spell(seconds: float) -> str:
    """The inverse of `duration`."""
    for unit, size in (("d", DAY), ("h", HOUR), ("min", 60)):
        if seconds % size == 0:
            return f"{int(seconds // size)}{unit}"
    return f"{seconds:g}s"


def stamps(seconds: np.ndarray, tz: str = "UTC") -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(np.asarray(seconds, np.int64).astype("datetime64[s]"), tz="UTC")
    return index.as_unit("ns").tz_convert(zone(tz))


def seconds_of(times: pd.DatetimeIndex | pd.Series | np.ndarray) -> np.ndarray:
    return np.asarray(pd.DatetimeIndex(times).as_unit("s").asi8)


def iso(seconds: float, tz: str = "UTC") -> str:
    return datetime.fromtimestamp(int(seconds), zone(tz)).isoformat()


def commonest_step(seconds: np.ndarray) -> int | None:
    """The usual distance between distinct times; None with fewer than two."""
    gaps, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else None


@dataclass(frozen=True)
class Axis:
    """A regular time axis: step number n starts at `n * step + phase` seconds."""

    step: int
    phase: int = 0

    def index(self, seconds: float) -> int:
        """The first step that starts at or after `seconds`."""
        return int(-((self.phase - seconds) // self.step))

    def indices(self, seconds: np.ndarray) -> np.ndarray:
        return np.asarray(-((self.phase - seconds) // self.step))

    def time(self, index: int) -> int:
        return int(index) * self.step + self.phase

    def times(self, start: int, stop: int) -> np.ndarray:
        return np.arange(start, stop, dtype=np.int64) * self.step + self.phase

    @property
    def per_hour(self) -> float:
        return HOUR / self.step


@dataclass(frozen=True)
class Calendar:
    """Capacity blocks: days on the clock of `tz` that begin at `hour`, numbered from 1970-01-01."""

    tz: str
    hour: int = 0

    def days(self, seconds: np.ndarray) -> np.ndarray:
        wall = seconds_of(stamps(seconds, self.tz).tz_localize(None))
        day = (wall - self.hour * HOUR) // DAY
        # In a repeated hour the clock steps back over the day's start; the day does not.
        distinct, position = np.unique(day, return_inverse=True)
        return np.asarray(day + (seconds >= self.starts(distinct + 1)[position]))

    def day(self, seconds: float) -> int:
        return int(self.days(np.array([int(seconds)]))[0])

    def starts(self, days: np.ndarray) -> np.ndarray:
        wall = pd.DatetimeIndex((np.asarray(days, np.int64) * DAY + self.hour * HOUR).astype("datetime64[s]"))
        first = np.ones(len(wall), bool)
        return seconds_of(wall.tz_localize(zone(self.tz), ambiguous=first, nonexistent="shift_forward"))

    def start(self, day: int) -> int:
        return int(self.starts(np.array([day]))[0])


def date_of(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def held(starts: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Each value holds from its start until the next; the first also holds before its start."""
    return np.asarray(values[np.maximum(np.searchsorted(starts, times, "right") - 1, 0)])
