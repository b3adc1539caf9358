"""What the columns of a weather table are, and which of our variables each holds."""

from __future__ import annotations

import os
import re
from collections import Counter
from dataclasses import astuple, dataclass
from typing import NamedTuple

import pandas as pd

from solarboost_dist.errors import some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.publishers import PUBLISHERS, Column, Head, Layout
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table
from solarboost_dist.ingestion.tabular.time_columns import TimeColumns
from solarboost_dist.ingestion.weather import variables
from solarboost_dist.ingestion.weather.units import converts

# Headings of quality flags and of a place's name, which may hold digits but are no weather.
NOT_WEATHER = re.compile(r"(?<![a-z])qc(?![a-z])|quality.?flag|品質情報|均質番号|現象なし情報|^name$")
# Those of a place's number, as `names.key` writes them.
PLACE_NUMBERS = ("locationid", "stationsid", "stn", "stnid", "stationabbr", "지점")


@dataclass(frozen=True)
class Roles:
    """The columns that say what a row is about. Each is None if the table has no such column."""

    region: int | None
    grid: int | None
    latitude: int | None
    longitude: int | None
    place_number: int | None
    # In a forecast archive: the run's time, and perhaps the lead time.
    run: int | None
    lead: int | None
    # In a table with a row for each variable: its name, its value, and perhaps its unit.
    variable: int | None
    value: int | None
    unit: int | None

    @property
    def taken(self) -> tuple[int | None, ...]:
        return astuple(self)


class ValueColumn(NamedTuple):
    """A column of weather values."""

    number: int
    # Of its variable; empty where another column names that.
    heading: str
    # The grid's name, if the table has a column for each grid.
    grid: str | None


class Heading(NamedTuple):
    """A variable's."""

    name: str
    unit: str | None


class _WideHeading(NamedTuple):
    """That of a column with one variable at one grid."""

    variable: str
    grid: str


def find_layout(table: Table) -> tuple[str, Layout]:
    """The publisher of a well-known table, and its facts; else none of either. A clean table has none."""
    if "irradiance" in map(names.plain, table.header):
        return "", Layout()
    head = Head(table.header, table.title, table.facts, table.options)
    known = ((p.name, layout) for p in PUBLISHERS if p.layout and (layout := p.layout(head)))
    name, found = next(known, ("", Layout()))
    return name, found._replace(columns={names.plain(h): column for h, column in found.columns.items()})


def find_roles(table: Table) -> Roles:
    region, grid, latitude, longitude, run, variable, value = map(
        table.role, ("region", "grid", "latitude", "longitude", "run", "variable", "value")
    )
    if (latitude is None) != (longitude is None):
        table.require("latitude" if latitude is None else "longitude")
    if variable is None or value is None:
        variable = value = None
    unit = None if value is None else table.role("unit")
    keys = [names.key(heading) for heading in table.header]
    # Beside coordinates, a place's number is no name for it: the next file may count from 0 again.
    number = next((c for c, key in enumerate(keys) if key in PLACE_NUMBERS), None)
    grid = number if grid is None and latitude is None else grid
    if run is None and any(key.startswith(("valid", "target")) and "time" in key for key in keys):
        # Beside the time that a forecast is valid for, a plain time is its run's.
        run = next((c for c, key in enumerate(keys) if key in ("time", "forecasttime")), None)
    leads = [c for c, heading in enumerate(table.header) if names.is_a(heading, "lead")]
    lead = leads[0] if leads and run is not None else None
    return Roles(region, grid, latitude, longitude, number, run, lead, variable, value, unit)


def value_columns(
    table: Table, cells: pd.DataFrame, numbers: Numbers, time: TimeColumns, roles: Roles
) -> list[ValueColumn]:
    """The columns of weather values, judged by the first batch's `cells`."""
    if roles.value is not None:
        return [ValueColumn(roles.value, "", None)]
    header, taken = table.header, {*roles.taken, *time.taken}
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
    counts = Counter(names.plain(header[c]) for c in numeric)
    if repeated := [k for k, count in counts.items() if count > 1 and not NOT_WEATHER.search(k)]:
        raise table.error(f"has the column {some(repeated)} twice")
    if roles.grid is None and roles.latitude is None:
        if every := [name for name, source in table.options.pairs("variable").items() if source == "*"]:
            return [ValueColumn(c, every[0], header[c]) for c in numeric]
        split = [pair for c in numeric if (pair := _variable_and_grid(header[c]))]
        if len(numeric) == len(split) > len({heading.variable for heading in split}):
            table.say("a wide table: each heading names a variable and a grid")
            return [ValueColumn(c, *pair) for c, pair in zip(numeric, split)]
    return [ValueColumn(c, header[c], None) for c in numeric]


def with_headings(layout: Layout, headings: list[str]) -> Layout:
    """`layout`, with flags left out, and names without a place's name that all `headings` begin with."""
    flags = {names.plain(h): Column("") for h in headings if NOT_WEATHER.search(names.plain(h))}
    layout = layout._replace(columns={**flags, **layout.columns})
    own = {names.plain(h): column for h in headings if (column := layout.column(h)).name}
    if any(variables.recognise(column.name) for column in own.values()):
        return layout
    shared = os.path.commonprefix([column.name for column in own.values()])
    for space in () if re.search(r"(?i)\b(max|min)(imum)?\b|clear", shared) else re.finditer(" ", shared):
        short = {h: column._replace(name=column.name[space.end() :]) for h, column in own.items()}
        if {"irradiance"} < {variables.recognise(column.name) for column in short.values()} - {None}:
            return layout._replace(columns={**layout.columns, **short})
    return layout


def _cuts(text: str) -> list[tuple[str, str]]:
    """Every way to cut `text` in two at a separator, the last separator first."""
    return [(text[: m.start()], text[m.end() :]) for m in reversed(list(re.finditer(r"[_:@| /]+", text)))]


def _variable_and_grid(heading: str) -> _WideHeading | None:
    """Split a heading such as irradiance_g1 or g1:temperature."""
    unit = names.bracketed(heading)
    text = re.sub(r"\s*[\[(].*[\])]\s*$", "", heading)
    for parts in [] if variables.recognise(text) else _cuts(text):
        for variable, grid in (parts, parts[::-1]):
            if variables.recognise(variable):
                return _WideHeading(variable + (f" [{unit}]" if unit else ""), grid)
    return None


def name_and_unit(heading: str) -> Heading:
    """Split a heading such as "GHI (W/m2)", temp_c or "Irradiance (GHI) W/m2"."""
    for name, unit in [] if variables.recognise(heading) else _cuts(heading):
        if (ours := variables.recognise(name)) and not unit.isdigit() and converts(ours, unit):
            return Heading(name, unit)
    return Heading(heading, names.bracketed(heading))


def our_name(table: Table, layout: Layout, heading: str, headings: list[str]) -> str | None:
    """The store's name for the variable `heading`; None if it is dropped. `headings` are all variables'."""
    chosen = table.options.pairs("variable")
    for name, source in chosen.items():
        exact = [h for h in headings if names.plain(h) == names.plain(source)]
        fitting = exact or [h for h in headings if source and names.key(h) == names.key(source)]
        if source and len(fitting) > 1:
            raise table.error(
                f"both {some(fitting)} match --variable {name}={source}; give the whole heading"
            )
        if source and heading in fitting:
            return name
    if not (title := layout.column(heading).name):
        return None
    found = {h: variables.match(name_and_unit(layout.column(h).name).name) for h in headings}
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
        bare = names.bare(title)
        if sum(names.bare(layout.column(h).name) == bare for h in headings) > 1:
            bare = names.plain(heading)  # Only their brackets tell them apart.
        ours = f"{bare}_other" if chosen.get(bare) else bare
    return None if chosen.get(ours) == "" else ours
