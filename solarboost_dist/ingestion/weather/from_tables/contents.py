"""One pass over weather tables, which puts their values in a `Spool` and notes what they hold."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Labels, Table, labels
from solarboost_dist.ingestion.weather import variables
from solarboost_dist.ingestion.weather.units import BRIGHTEST, Conversion, conversion, converted, too_bright

from .columns import Roles, find_roles, name_and_unit, our_name, value_columns
from .points import PointIndex
from .row_times import RowTimeReader, RowTimes
from .spool import NO_LEAD, VALUE, Spool

MAX_VARIABLES = 200


@dataclass
class TableVariable:
    """One of the store's variables, as the tables have it."""

    # Ours if it is known, else the table's; empty if there is none.
    unit: str
    # Whether its values are sums, such as J/m², which must still be divided by their step.
    amount: bool
    # The numbers of the points at which it has any value.
    points: set[int] = field(default_factory=set)


class Line(NamedTuple):
    """Where a value was read."""

    # The position of its table.
    file: int
    number: int


@dataclass
class TableExtent:
    """What one table has."""

    # For each variable, its first and its last stamp.
    stamps: dict[str, list[int]] = field(default_factory=dict)
    runs: set[int] = field(default_factory=set)
    points: set[int] = field(default_factory=set)


class _Meaning(NamedTuple):
    """Of one heading and unit."""

    # The store's name for it; None if it is dropped.
    name: str | None
    conversion: Conversion


class Contents:
    """What the tables hold. It keeps no table, so that it stays small."""

    def __init__(self, tables: list[Table], tz: str, scratch: Path) -> None:
        self.spool, self.points = Spool(scratch), PointIndex()
        self.variables: dict[str, TableVariable] = {}
        # Every distinct stamp, with a line that has it.
        self.stamps: dict[int, Line] = {}
        # Whether there are runs, and their longest lead in seconds.
        self.is_archive, self.longest_lead = False, 0
        # Whether the times are marked as ends of intervals, and whether a column is called just "irradiance".
        self.stamped_at_end = self.is_clean = False
        # The highest radiation that was given as a rate, in W/m².
        self.brightest = 0.0
        self.extents = [TableExtent() for _ in tables]
        for number, table in enumerate(tables):
            self._add_table(table, number, tz)

    def _add_table(self, table: Table, file: int, tz: str) -> None:
        numbers, roles, reader = Numbers(table), find_roles(table), None
        self._meanings: dict[tuple[str, str], _Meaning] = {}
        for cells in table.batches():
            if reader is None:
                reader = RowTimeReader(table, cells, tz, roles)
                columns = value_columns(table, cells, numbers, reader.valid.columns, roles)
            grids = dict.fromkeys(column.grid for column in columns)
            points = {grid: self.points.of_rows(table, cells, numbers, roles, grid) for grid in grids}
            series, named = next(iter(points.values())), None
            if roles.variable is not None:
                named = labels(table, cells, roles.variable)
                series = series * len(named.texts) + named.codes
            rows = self._timed_rows(cells, file, reader.read(cells, series))
            headings = list(dict.fromkeys(column.heading for column in columns))
            for column in columns:
                rows["point"], rows["value"] = points[column.grid], numbers.read(cells, column.number)
                if named:
                    self._add_by_name(table, cells, roles, named, rows)
                else:
                    self._add_values(table, column.heading, "", headings, rows)
        assert reader is not None
        self.stamped_at_end |= reader.ends
        reader.announce()

    def _timed_rows(self, cells: pd.DataFrame, file: int, times: RowTimes) -> np.ndarray:
        """A batch's rows for the spool, still without their points and values."""
        rows = np.empty(len(cells), VALUE)
        rows["time"], rows["line"], rows["file"] = times.valid, cells.index, file
        rows["lead"] = NO_LEAD if times.run is None else times.valid - times.run
        self.is_archive |= times.run is not None
        self.longest_lead = max(self.longest_lead, int(rows["lead"].max()))
        self.extents[file].runs.update([] if times.run is None else pd.unique(times.run).tolist())
        distinct, first = np.unique(times.valid, return_index=True)
        self.stamps.update(zip(distinct.tolist(), (Line(file, line) for line in cells.index[first])))
        return rows

    def _add_by_name(
        self, table: Table, cells: pd.DataFrame, roles: Roles, named: Labels, rows: np.ndarray
    ) -> None:
        """For a table in which each row names its variable, and perhaps its unit."""
        units = "" if roles.unit is None else cells[roles.unit].astype("string").fillna("").array
        groups = pd.DataFrame({"code": named.codes, "unit": units}).groupby(["code", "unit"])
        for (code, unit), own in groups.indices.items():
            self._add_values(table, named.texts[code], unit, named.texts, rows[own])

    def _add_values(
        self, table: Table, heading: str, unit: str, headings: list[str], rows: np.ndarray
    ) -> None:
        """Convert and spool the rows of one of the table's `headings`."""
        rows = rows[~np.isnan(rows["value"])]
        meaning = self._meanings.get((heading, unit)) or self._meaning(
            table, heading, unit, headings, rows["value"]
        )
        if len(rows):  # Without values, a unit that is not stated could not be guessed yet.
            self._meanings[heading, unit] = meaning
        if (name := meaning.name) is None:
            return
        rows["value"] = converted(name, rows["value"], meaning.conversion)
        if variables.is_flux(name) and not meaning.conversion.amount:
            self._blank_impossible_light(table, name, rows)
        if (void := np.isnan(rows["value"])).any():
            first = f"{table.place} {rows['line'][void][0]}"
            table.say(f"{void.sum()} impossible values of {name}, from {first}, are gaps", logging.WARNING)
            rows = rows[~void]
        if len(rows):
            extent, points = self.extents[rows["file"][0]], pd.unique(rows["point"]).tolist()
            ends = [int(rows["time"].min()), int(rows["time"].max()), *extent.stamps.get(name, [])]
            extent.stamps[name] = [min(ends), max(ends)]
            extent.points.update(points)
            self.variables[name].points.update(points)
        self.spool.add(name, rows)

    def _blank_impossible_light(self, table: Table, name: str, rows: np.ndarray) -> None:
        """A few such values become gaps. Many mean that the unit is wrong."""
        high = rows["value"] > BRIGHTEST
        if too_bright(rows["value"]):
            raise table.error(
                f"an irradiance of {rows['value'][high][0]:g} is too much for W/m²; "
                f"give --weather-unit {name}=J/m2 or the like",
                rows["line"][high][0],
            )
        rows["value"][high] = np.nan
        self.brightest = np.fmax.reduce(rows["value"], initial=self.brightest)

    def _meaning(
        self, table: Table, heading: str, unit: str, headings: list[str], values: np.ndarray
    ) -> _Meaning:
        if (name := our_name(table, heading, headings)) is None:
            return _Meaning(None, Conversion())
        unit = table.options.pairs("weather_unit").get(name) or unit or name_and_unit(heading).unit or ""
        if not unit and name == "temperature" and len(values) and np.median(values) > 150:
            unit = "K"
            table.say(f"{heading!r} states no unit; by its values it is taken as K", logging.WARNING)
        convert = conversion(table.name, name, unit) if unit else Conversion()
        if name not in self.variables:
            self._add_variable(table, name, heading, unit, convert.amount)
        if convert.amount != self.variables[name].amount:
            raise table.error(f"{name} is a sum in some rows and a rate in others; ingest them apart")
        return _Meaning(name, convert)

    def _add_variable(self, table: Table, name: str, heading: str, unit: str, amount: bool) -> None:
        if len(self.variables) == MAX_VARIABLES:
            raise table.error(
                f"has more than the limit of {MAX_VARIABLES} variables; if its columns are grids, "
                "give --variable irradiance=*"
            )
        in_our_unit = name in variables.KNOWN and (unit or variables.is_flux(name))
        self.variables[name] = TableVariable(variables.KNOWN[name].unit if in_our_unit else unit, amount)
        self.is_clean |= heading == "irradiance" and not amount
        if unit or name != heading:
            table.say(f"{name} from {heading!r}{f', in {unit}' if unit else ''}")
