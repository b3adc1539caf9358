"""What the columns of a weather table are: its times, its forecast runs, and each variable with its unit."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table
from solarboost_dist.ingestion.tabular.time_columns import NEVER, Stamps, Timing
from solarboost_dist.ingestion.weather import variables
from solarboost_dist.times import HOUR

Roles = dict[str, int | None]


class Column(NamedTuple):
    number: int
    # Of its variable; empty where another column names that.
    heading: str
    # In a wide table.
    grid: str | None


def find_roles(table: Table) -> Roles:
    roles = {
        role: table.role(role)
        for role in ("region", "grid", "latitude", "longitude", "run", "variable", "value")
    }
    if (roles["latitude"] is None) != (roles["longitude"] is None):
        table.require("latitude" if roles["latitude"] is None else "longitude")
    if roles["variable"] is None or roles["value"] is None:
        roles["variable"] = roles["value"] = None
    roles["unit"] = None if roles["value"] is None else table.role("unit")
    keys = [names.key(heading) for heading in table.header]
    if roles["run"] is None and any(key.startswith(("valid", "target")) and "time" in key for key in keys):
        # Beside the time that a forecast is valid for, a plain time is its run's.
        roles["run"] = next((c for c, key in enumerate(keys) if key in ("time", "forecasttime")), None)
    leads = [c for c, heading in enumerate(table.header) if names.is_a(heading, "lead")]
    roles["lead"] = leads[0] if leads and roles["run"] is not None else None
    return roles


class RowTimes:
    """Each row's time, and in a forecast archive its run's."""

    def __init__(self, table: Table, cells: pd.DataFrame, tz: str, roles: Roles) -> None:
        self.table, self._lead = table, roles["lead"]
        self.valid = Timing(table, cells, tz, (), tuple(roles.values()), "weather_timezone")
        self.run = None
        if roles["run"] is not None:
            self.run = Timing(table, cells, tz, (str(roles["run"] + 1),), (), "weather_timezone").require()
        if self.run is None or self._lead is None:
            self.valid.require()
        self.ends = self._naive = False

    def read(self, cells: pd.DataFrame, series: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        run = None
        if self.run:
            stamps = self.run.read(cells)
            run = self._placed(self.run, cells, stamps, np.arange(len(cells)))
            series = pd.factorize(run * 1_000_003 + series)[0]
        if self.valid.found:
            stamps = self.valid.read(cells)
            times = self._placed(self.valid, cells, stamps, series)
        else:
            assert run is not None and self._lead is not None
            times = run + self._leads(cells, self._lead)
        self.ends |= stamps.side == "end"
        self._naive |= bool(np.isnan(stamps.offset).any())
        return times, run

    def _placed(self, timing: Timing, cells: pd.DataFrame, stamps: Stamps, series: np.ndarray) -> np.ndarray:
        times = timing.starts(stamps, series)
        if (never := times == NEVER).any():
            problem = f"this time does not exist in {timing.tz}; give --weather-timezone"
            raise self.table.error(problem, cells.index[never][0])
        return times

    def _leads(self, cells: pd.DataFrame, column: int) -> np.ndarray:
        """In seconds. Bare numbers are hours, unless the heading says minutes."""
        codes, distinct = pd.factorize(cells[column].astype("string").fillna(""))
        size = 60 if "min" in names.plain(self.table.header[column]) else HOUR
        counted = pd.to_numeric(pd.Series(distinct), errors="coerce").astype(float) * size
        spelt = pd.to_timedelta(pd.Series(distinct).where(counted.isna()), errors="coerce").dt.total_seconds()
        seconds = counted.fillna(spelt).to_numpy()[codes]
        if (wrong := ~((seconds >= 0) & (seconds < 10_000 * HOUR))).any():
            problem = f"{distinct[codes[wrong][0]]!r} is not a lead time, such as 24 or 24h"
            raise self.table.error(problem, cells.index[wrong][0], column)
        return np.asarray(np.rint(seconds), np.int64)

    def announce(self) -> None:
        main = self.valid if self.valid.found else self.run
        assert main is not None
        lead = "" if self.valid.found else f" plus {self.table.header[self._lead or 0]!r}"
        runs = f", runs from {self.run.describe()}" if self.run else ""
        self.table.say(f"times from {main.describe()}{lead}{runs}")
        main.announce_zone(self._naive)


def value_columns(
    table: Table, cells: pd.DataFrame, numbers: Numbers, times: RowTimes, roles: Roles
) -> list[Column]:
    if roles["value"] is not None:
        return [Column(roles["value"], "", None)]
    header, taken = table.header, {*roles.values(), *times.valid.columns}
    free = [
        c
        for c in cells
        if c not in taken and not re.fullmatch(r"|unnamed\d+|indexlevel\d+|index", names.key(header[c]))
    ]
    numeric = [c for c in free if variables.recognise(header[c]) or numbers.is_numeric(cells[c])]
    if skipped := [header[c] for c in free if c not in numeric]:
        table.say(f"{some(skipped)} is not numeric, so it is not a feature")
    if not numeric:
        raise table.error(
            f"has no weather variable, such as 'irradiance'; its columns are {some(header, 25)}"
        )
    if repeated := [k for k, count in Counter(names.plain(header[c]) for c in numeric).items() if count > 1]:
        raise table.error(f"has the column {some(repeated)} twice")
    if roles["grid"] is None and roles["latitude"] is None:
        if every := [name for name, source in table.options.pairs("variable").items() if source == "*"]:
            return [Column(c, every[0], header[c]) for c in numeric]
        split = [pair for c in numeric if (pair := _variable_and_grid(header[c]))]
        if len(numeric) == len(split) > len({variable for variable, _ in split}):
            table.say("a wide table: each heading names a variable and a grid")
            return [Column(c, *pair) for c, pair in zip(numeric, split)]
    return [Column(c, header[c], None) for c in numeric]


def _cuts(text: str) -> list[tuple[str, str]]:
    return [(text[: m.start()], text[m.end() :]) for m in reversed(list(re.finditer(r"[_:@| /]+", text)))]


def _variable_and_grid(heading: str) -> tuple[str, str] | None:
    """Split a heading such as irradiance_g1 or g1:temperature."""
    unit = names.bracketed(heading)
    text = re.sub(r"\s*[\[(].*[\])]\s*$", "", heading)
    for parts in [] if variables.recognise(text) else _cuts(text):
        for variable, grid in (parts, parts[::-1]):
            if variables.recognise(variable):
                return variable + (f" [{unit}]" if unit else ""), grid
    return None


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Split a heading such as "GHI (W/m2)" or temp_c."""
    if (unit := names.bracketed(heading)) is not None:
        return heading, unit
    for name, unit in [] if variables.recognise(heading) else _cuts(heading):
        if (ours := variables.recognise(name)) and not unit.isdigit() and variables.converts(ours, unit):
            return name, unit
    return heading, None


def our_name(table: Table, heading: str, headings: list[str]) -> str | None:
    """The name in the store of the variable `heading`, one of `headings`; None if it is dropped."""
    chosen = table.options.pairs("variable")
    for name, source in chosen.items():
        if source and names.key(source) == names.key(heading):
            return name
    found = {h: variables.match(name_and_unit(h)[0]) for h in headings}
    ours, sureness = found[heading]
    rivals = [
        h for h, other in found.items() if h != heading and other.ours == ours and other.sureness >= sureness
    ]
    if (
        ours == "irradiance"
        and ours not in chosen
        and rivals
        and all(found[h].sureness == sureness for h in rivals)
    ):
        raise table.error(
            f"both {some([heading, *rivals])} could be the irradiance; give --variable irradiance=NAME"
        )
    if ours is None or rivals or chosen.get(ours, "") not in ("", "*"):
        bare = names.bare(heading)
        ours = f"{bare}_other" if chosen.get(bare) else bare
    return None if chosen.get(ours) == "" else ours
