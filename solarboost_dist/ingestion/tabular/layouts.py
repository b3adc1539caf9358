"""Tables that do not have a row for each time: a row or a column for each day, and merged cells."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import names
from solarboost_dist.times import DAY, Calendar

from . import date_text as dates
from .tables import MAX_ROWS, TOTAL_LIKE, Table
from .time_columns import Stamps, Timing

# For each column of a row a day: whether its heading is a time of day, and its seconds or period number.
Slots = dict[int, tuple[bool, int]]


def straightened(table: Table, what: str) -> pd.DataFrame:
    """The table's cells, with merged ones filled, subtotals dropped, and columns of dates made rows."""
    cells = table.whole()
    for column in cells.select_dtypes("string").columns[:8]:
        own, heading = cells[column], table.header[column]
        if names.is_a(heading, "time") and (sums := own.str.fullmatch(TOTAL_LIKE).to_numpy(bool)).any():
            cells, own = cells[~sums], own[~sums]
        if any(names.is_a(heading, role) for role in ("time", "region", "meter", "year")) and _merged(own):
            table.say(f"empty cells of {heading!r} take the value above them")
            cells[column] = own.mask(own == "").ffill()
    days = [c for c in cells if dates.DATE_LIKE.match(table.header[c])]
    return _stacked(table, cells, days, what) if len(days) > 1 else cells


def _merged(cells: pd.Series) -> bool:
    """Whether each value is written once, at the head of its rows."""
    written = cells[cells != ""]
    if not 0 < len(written) <= 0.6 * len(cells) or cells.iloc[0] == "":
        return False
    return not (written.iloc[1:].to_numpy() == written.iloc[:-1].to_numpy()).any()


def _stacked(table: Table, cells: pd.DataFrame, days: list[int], what: str) -> pd.DataFrame:
    if len(cells) * len(days) > MAX_ROWS:
        raise table.error(f"holds more than the limit of {MAX_ROWS:,} values; split it")
    rest = [c for c in cells if c < days[0]]
    out = cells[rest].iloc[np.tile(np.arange(len(cells)), len(days))].set_axis(range(len(rest)), axis=1)
    out[len(rest)] = pd.array(np.repeat([table.header[c] for c in days], len(cells)), "string[pyarrow]")
    out[len(rest) + 1] = pd.concat([cells[c] for c in days]).array
    table.say(f"a column for each date, {table.header[days[0]]!r} to {table.header[days[-1]]!r}")
    table.title += "".join(f"\n{table.header[c]}" for c in rest)
    table.header = [*(table.header[c] for c in rest), "date", what]
    return out


def chosen_rows(table: Table, cells: pd.DataFrame) -> pd.DataFrame:
    """Those that --only asks for."""
    for condition in table.options.only:
        heading, equals, wanted = condition.partition("=")
        if not equals:
            raise SolarBoostError(f"--only: write {condition!r} as COLUMN=VALUE")
        column = table.find(heading.strip(), "--only")
        codes, found = pd.factorize(cells[column].astype("string").fillna(""))
        keep = np.array([names.plain(text) == names.plain(wanted) for text in found])
        if not keep.any():
            raise table.error(f"no row has {wanted!r} for --only; it holds {some(found, 25)}", column=column)
        cells = cells[keep[codes]]
    return cells


def find_slots(header: list[str]) -> Slots:
    """The columns that would be a day's steps, if each row is a day."""
    found: dict[str, Slots] = {}
    for column, heading in enumerate(header):
        text = dates.range_starts([names.bare(heading)])[0][0]
        if time := re.fullmatch(
            r"\D{0,12}?(\d\d?:\d\d(?::00)?(?: ?[ap]m)?)(?: ?-\d\d?:\d\d(?: ?[ap]m)?)?", text
        ):
            if seconds := dates.clock(time[1]):
                found.setdefault(":", {})[column] = True, seconds[0]
        elif counted := re.fullmatch(r"(\D*)(\d{1,4})\D{0,4}", text):
            found.setdefault(counted[1], {})[column] = False, int(counted[2])
    best = max(found.values(), key=len, default={})
    numbers = np.array([n for clock, n in best.values() if not clock])
    if len(numbers) >= 23 and numbers.min() <= 1 and (np.diff(np.sort(numbers)) == 1).all():
        return dict(sorted(best.items(), key=lambda slot: slot[1]))
    if not len(numbers):
        return best if len(best) >= 8 else {}
    # Such as p0015 to p2400.
    seconds = numbers // 100 * 3600 + numbers % 100 * 60
    if len(numbers) >= 24 and (np.diff(seconds) % DAY == DAY / len(numbers)).all():
        return {column: (True, int(s)) for column, s in zip(best, seconds)}
    return {}


def slot_stamps(timing: Timing, day: np.ndarray, slots: list[tuple[bool, int]], values: np.ndarray) -> Stamps:
    """Stamps for slot × row values, flattened."""
    if slots[0][0]:
        seconds = np.array([s for _, s in slots])
        if seconds[-1] == 0 and seconds[0] < seconds[-2]:
            seconds[-1] = DAY
        wall = (day * DAY + seconds[:, None]).ravel()
        ends = seconds.max() == DAY and seconds.min() > 0
        return Stamps(wall, np.full(len(wall), np.nan), "end" if ends else "start", "the headings show it")
    step, number = timing.period_length(len(slots)), np.arange(1, len(slots) + 1)[:, None]
    out = timing.from_periods(np.tile(day, len(slots)), np.repeat(number, len(day)), step)
    # On a clock-change day, a row that fills the usual columns follows the clock, not elapsed time.
    calendar = Calendar(timing.tz)
    length = calendar.starts(day + 1) - calendar.starts(day)
    filled = (np.isfinite(values) * number).max(axis=0) * step
    by_clock = np.tile((length != DAY) & (filled == DAY), len(slots))
    out.wall = np.where(by_clock, (day * DAY + (number - 1) * step).ravel(), out.wall)
    out.offset = np.where(by_clock, np.nan, 0)
    return out
