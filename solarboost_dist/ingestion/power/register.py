"""Registered capacity, from its own table or from a column of the power's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from solarboost_dist.errors import some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.tabular.layouts import straightened
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table, TableLike
from solarboost_dist.ingestion.tabular.time_columns import NEVER, Timing
from solarboost_dist.options.reading import ReadOptions

from .owners import Owners, without_repeats, without_totals
from .units import Units, power_unit, without_unit

# For each region (None if the file names none): the times from which each value holds, and the MW.
Registers = dict[str | None, tuple[np.ndarray, np.ndarray]]


def read_capacity(source: TableLike, options: ReadOptions, tz: str) -> tuple[str, Registers]:
    table = Table(source, options)
    cells = straightened(table, "capacity")
    numbers, units = Numbers(table), Units(table, cells)
    timing = Timing(table, cells, tz)
    if any(names.key(heading) in ("time", "date") for heading in table.header):
        timing.require()
    owners = Owners.of(table, cells, timing.columns, strict=False)
    free = [
        c
        for c in cells
        if c not in timing.columns + owners.columns and table.header[c] and numbers.is_numeric(cells[c])
    ]
    columns = [c for c in cells if names.is_a(table.header[c], "capacity") and c not in timing.columns]
    if options.capacity_column:
        columns = [table.find(options.capacity_column, "--capacity-column")]
    elif not columns and timing.found and not owners.columns:
        columns = [c for c in free if names.key(table.header[c]) != "power"]
    elif not columns and len(free) == 1 and power_unit(table.header[free[0]]):
        columns = free
    elif len(columns) != 1:
        columns = [c for c in columns if names.is_a(table.header[c], "solar")]
        columns = columns if len(columns) == 1 else []
    if not columns:
        raise table.error(
            f"has no single 'capacity' column among {some(table.header, 25)}; name it with --capacity-column"
        )
    if timing.found:
        times = timing.starts(timing.read(cells), owners.series)
    else:
        times = np.zeros(len(cells), np.int64)
        table.say("has no time column, so its capacity holds throughout")
    if len(columns) > 1:
        owners, times = (
            owners.spread([without_unit(table.header[c]) for c in columns]),
            np.tile(times, len(columns)),
        )
    return table.name, registers(units, numbers, columns, times, owners, tz)


def registers(
    units: Units,
    numbers: Numbers,
    columns: list[int],
    times: np.ndarray,
    owners: Owners,
    tz: str,
) -> Registers:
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
    rows = without_repeats(table, rows, owners, tz)
    if not len(rows):
        raise table.error("holds no capacity: every cell is empty", column=columns[0])
    regions, out = owners.resolve(table)[0], {}
    for region in dict.fromkeys(regions):
        own = rows[rows["series"].isin([s for s, name in enumerate(regions) if name == region])].sort_values(
            "time"
        )
        if len(own):
            total = own.pivot(index="time", columns="series", values="value").ffill().sum(axis=1)
            out[region] = total.index.to_numpy(), total.to_numpy()
    return out
