"""Registered capacity, from its own table or from a column of the power's."""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.tabular.layouts import straightened
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.table_zone import NEVER
from solarboost_dist.ingestion.tabular.tables import Table, TableLike
from solarboost_dist.ingestion.tabular.time_columns import TimeColumns
from solarboost_dist.ingestion.tabular.time_reader import TimeReader
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.times import TimeSeries

from .owners import Owners, without_repeats, without_totals
from .units import Units, power_unit, without_unit

# Each region's MW. The key is None where the file names no region.
Registers = dict[str | None, TimeSeries]


class CapacityFile(NamedTuple):
    # For messages.
    label: str
    registers: Registers


def read_capacity(source: TableLike, options: ReadOptions, tz: str) -> CapacityFile:
    """`tz` is the store's zone."""
    table = Table(source, options, "capacity")
    cells = _solar_rows(table, straightened(table, "capacity"))
    numbers, units, reader = Numbers(table), Units(table, cells), TimeReader(table, cells, tz)
    if any(names.key(heading) in ("time", "date") for heading in table.header):
        reader.require()
    owners = Owners.of(table, cells, reader.columns.taken, strict=False)
    columns = _capacity_columns(table, cells, numbers, reader.columns, owners)
    if reader.columns.found:
        times = reader.starts(reader.read(cells), owners.series)
        if all(cells[c].astype(str).str.fullmatch(r"\d{4}").all() for c in reader.columns.used):
            table.say(
                "each year's capacity counts from its 1 January; if it is the year's last, write dates",
                logging.WARNING,
            )
    else:
        times = np.zeros(len(cells), np.int64)
        table.say("has no time column, so its capacity holds throughout")
    if len(columns) > 1:
        owners = owners.by_column([without_unit(table.header[c]) for c in columns])
        times = np.tile(times, len(columns))
    return CapacityFile(table.name, read_registers(units, numbers, columns, times, owners, tz))


def _solar_rows(table: Table, cells: pd.DataFrame) -> pd.DataFrame:
    """If a column names each row's technology, such as solar or wind: only the solar rows."""
    for column in cells.select_dtypes("string"):
        kinds = cells[column].unique().tolist()
        named = any(names.is_a(table.header[column], role) for role in ("region", "meter"))
        if named or len(kinds) > 40 or not _has_other_sources(kinds):
            continue
        if len(solar := [kind for kind in kinds if names.is_a(kind, "solar")]) > 1:
            raise table.error(f"has rows of {some(solar)} and of other sources; keep one kind", column=column)
        table.say(f"only the rows of {solar[0]!r} are read")
        return cells[cells[column] == solar[0]].copy()
    return cells


def _has_other_sources(texts: list[str]) -> bool:
    return all(any(names.is_a(text, role) for text in texts) for role in ("solar", "other source"))


def _capacity_columns(
    table: Table, cells: pd.DataFrame, numbers: Numbers, time: TimeColumns, owners: Owners
) -> list[int]:
    """One column, or one for each region."""
    header = table.header
    if table.options.capacity_column:
        return [table.find(table.options.capacity_column, "--capacity-column")]
    free = [
        c
        for c in cells
        if c not in time.taken + owners.columns and header[c] and numbers.is_numeric(cells[c])
    ]
    columns = [c for c in cells if names.is_a(header[c], "capacity") and c not in time.taken]
    if not columns and time.found and not owners.columns:
        columns = [c for c in free if names.key(header[c]) != "power"]
        if not _has_other_sources([header[c] for c in columns]) and columns:
            return columns
    elif not columns and len(free) == 1 and power_unit(header[free[0]]):
        columns = free
    if len(columns) != 1:
        solar = [c for c in columns if names.is_a(header[c], "solar")]
        columns = solar if len(solar) == 1 else []
    if not columns:
        raise table.error(
            f"has no single 'capacity' column among {some(header, 25)}; name it with --capacity-column"
        )
    return columns


def read_registers(
    units: Units,
    numbers: Numbers,
    columns: list[int],
    times: np.ndarray,
    owners: Owners,
    tz: str,
) -> Registers:
    """The values of `columns`, summed over each region's meters.

    `times` and `owners` give the time and the series of every value, column after column.
    """
    table, cells, parts = units.table, units.cells, []
    for column in columns:
        size, energy, message = units.of(column, "capacity")
        if energy and power_unit(table.options.capacity_unit or table.header[column]):
            raise table.error("capacity must be power, not energy; give --capacity-unit", column=column)
        parts.append(numbers.read(cells, column) * size)
        if (wrong := parts[-1] <= 0).any():
            raise table.error(
                f"capacity must be above zero, but is {cells[column][wrong].iloc[0]}",
                cells.index[wrong][0],
                column,
            )
    table.say(f"capacity from {some(table.header[c] for c in columns)}; {message}")
    lines = np.tile(cells.index, len(columns))
    rows = pd.DataFrame(
        {"series": owners.series, "time": times, "value": np.concatenate(parts), "line": lines}
    )
    rows = without_totals(table, rows[rows["value"].notna() & (times != NEVER)], owners)
    rows = without_repeats(table, rows, owners, tz, cells.drop(columns=columns))
    if not len(rows):
        raise table.error("holds no capacity: every cell is empty", column=columns[0])
    regions, out = owners.resolve(table).regions, {}
    for region in dict.fromkeys(regions):
        members = [series for series, name in enumerate(regions) if name == region]
        own = rows[rows["series"].isin(members)].sort_values("time")
        if len(own):
            total = own.pivot(index="time", columns="series", values="value").ffill().sum(axis=1)
            out[region] = TimeSeries(total.index.to_numpy(), total.to_numpy())
    return out
