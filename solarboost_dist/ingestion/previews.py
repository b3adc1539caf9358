"""`preview`: what `ingest` would make of a file, without writing anything."""

from __future__ import annotations

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.store import NO_RUN
from solarboost_dist.times import DAY, HOUR, Axis, duration, iso, stamps, zone

from .in_memory import SeriesLike, as_table
from .power.owners import UNNAMED
from .power.reader import read_power
from .power.register import read_capacity
from .vetting.first_weather import check_against_the_sun
from .weather import variables
from .weather.discovery import WeatherFiles, WeatherLike
from .weather.gridded.fields import Field
from .weather.gridded.selection import Insufficient
from .weather.intervals import UNKNOWN
from .weather.source import WeatherSource

log = logging.getLogger(__name__)
# The most steps × points that are read at a time.
READ_VALUES = 10_000_000


def preview(
    *,
    power: SeriesLike | None = None,
    capacity: SeriesLike | None = None,
    weather: WeatherLike | None = None,
    timezone: str | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """Read one input as `ingest` would, and write nothing.

    Give exactly one of `power`, `capacity` and `weather`. Each decision is logged.

    Parameters
    ----------
    power : str, path, DataFrame, Series or DataArray, optional
        A table of readings.
    capacity : str, path, DataFrame, Series, DataArray or number, optional
        A table of registered capacity.
    weather : str, path, DataFrame, xarray.Dataset or a list of them, optional
        Weather files, folders or glob patterns.
    timezone : str, optional
        The zone of the result, and of times without an offset. By default UTC.
    options : ReadOptions, optional
        How to read the files, where they leave that open or are misread.

    Returns
    -------
    pandas.DataFrame
        `time` (each interval's start) and `region`. Then `power` or `capacity` in MW, or each weather
        variable's mean over the region's grids.

    Examples
    --------
    >>> import pandas as pd
    >>> import solarboost_dist as sb
    >>> export = pd.DataFrame({"Time": ["2024-06-01 12:00", "2024-06-01 12:15"], "Solar (kWh)": [250, 300]})
    >>> sb.preview(power=export, timezone="Europe/Berlin")
                           time  region  power
    0 2024-06-01 12:00:00+02:00  region    1.0
    1 2024-06-01 12:15:00+02:00  region    1.2
    """
    options = options or ReadOptions()
    options = replace(options, timezone=timezone or options.timezone)
    tz = options.timezone or "UTC"
    zone(tz)  # Refuses an unknown one.
    if sum(given is not None for given in (power, capacity, weather)) != 1:
        raise SolarBoostError("give one of --power, --capacity and --weather")
    if weather is not None:
        return _weather(weather, options, tz)
    if power is not None:
        readings = read_power(as_table(power, "power"), options, tz).regions
        tables = [_table(name, own.times, {"power": own.values}, tz) for name, own in readings.items()]
    else:
        assert capacity is not None
        registers = read_capacity(as_table(capacity, "capacity"), options, tz).registers
        tables = [_table(name, own.times, {"capacity": own.values}, tz) for name, own in registers.items()]
    return pd.concat(tables, ignore_index=True)


def _table(region: str | None, times: np.ndarray, columns: dict[str, np.ndarray], tz: str) -> pd.DataFrame:
    return pd.DataFrame({"time": stamps(times, tz), "region": region or UNNAMED, **columns})


def _weather(given: WeatherLike, options: ReadOptions, tz: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory(prefix="solarboost-") as scratch:
        files = WeatherFiles.find(given, options, Path(scratch))
        _list_fields(files.fields)
        try:
            return _regions_means(files.source(tz, None), options, tz)
        except Insufficient as error:
            log.warning("ingest would refuse this alone: %s", error)
            return pd.DataFrame(columns=["time", "region"])


def _list_fields(fields: list[Field]) -> None:
    """Log a line for each variable of gridded files, whether it is used or not."""
    groups: dict[tuple[str, str, str], list[Field]] = {}
    for field in fields:
        groups.setdefault((field.name, field.unit, field.geometry), []).append(field)
    for own in groups.values():
        first = own[0]
        log.info(
            "%s [%s]: %s; %s; %s",
            first.name,
            first.unit or "no unit",
            _meaning(first),
            _place(first),
            _period(own),
        )


def _meaning(field: Field) -> str:
    if variables.is_net(field.name, field.standard_name, field.long_name):
        return "net radiation, which is not irradiance"
    return (
        variables.recognise(field.name, field.standard_name, field.long_name) or "not used without --variable"
    )


def _place(field: Field) -> str:
    if field.coordinates is None:
        return "x and y only"
    (south, west), (north, east) = field.coordinates.min(axis=0), field.coordinates.max(axis=0)
    return f"{len(field.coordinates):,} points in the box {west:.2f},{south:.2f},{east:.2f},{north:.2f}"


def _period(fields: list[Field]) -> str:
    valid, run = np.concatenate([f.valid for f in fields]), np.concatenate([f.run for f in fields])
    valid, run = valid[valid != UNKNOWN], run[valid != UNKNOWN]
    if not len(valid):
        return "no times"
    runs = f" from {len(np.unique(run))} run(s)" if (run != NO_RUN).any() else ""
    return f"{len(valid)} time(s){runs}, {iso(valid.min())} to {iso(valid.max())}"


def _regions_means(weather: WeatherSource, options: ReadOptions, tz: str) -> pd.DataFrame:
    """Each variable's mean over each region's grids, on the steps of --step or else the weather's own."""
    step = duration(options.step, "--step") if options.step else weather.step or HOUR
    if step < 60:
        raise SolarBoostError(
            f"{weather.name}: steps of under a minute are not supported; give a longer --step"
        )
    axis = Axis(step, int(weather.times[0]) % step)
    points = sum(len(grids.points) for grids in weather.regions.values())
    size = max(1, min(32 * DAY // step, READ_VALUES // points))
    first, stop = axis.index(weather.times[0] - step), axis.index(weather.end + 1)
    means: dict[str | None, list[np.ndarray]] = {name: [] for name in weather.regions}
    leads = []
    for start in range(first, stop, size):
        values, runs = weather.read(axis, start, min(start + size, stop))
        given = (runs != NO_RUN) & ~np.isnan(values[..., 0]).all(axis=1)
        leads += (axis.times(start, start + len(runs)) - runs)[given].tolist()
        for name, grids in weather.regions.items():
            means[name].append(grids.means(values).mean(axis=1))
    if leads:
        shown = f"{max(min(leads), 0) / HOUR:g}h to {(max(leads) + step) / HOUR:g}h"
        log.info("forecast runs: what is shown has lead times of %s; the others are not shown", shown)
    elif weather.day_ahead:
        log.warning(
            "%s: no run was published early enough for a day-ahead forecast; --issue-time latest shows them",
            weather.name,
        )
    tables = []
    for name, parts in means.items():
        values, grids = np.concatenate(parts), weather.regions[name]
        filled = np.flatnonzero(~np.isnan(values).all(axis=1))
        # Instants beside means reach a step further, which is not shown.
        main = np.flatnonzero(~np.isnan(values[:, 0]))
        filled = filled[filled != main[-1] + 1] if len(main) and filled[-1] == main[-1] + 1 else filled
        if "irradiance" in weather.variables:
            label = weather.name + (f", region {name!r}" if name else "")
            check_against_the_sun(label, axis.times(first, stop), values[:, 0], step, grids.coordinates)
        gaps = np.isnan(values[filled[0] : filled[-1] + 1]).any(axis=1).sum() if len(filled) else 0
        log.info(
            "%s: %d grids, %d steps, gaps of %d steps", name or UNNAMED, len(grids.names), len(filled), gaps
        )
        tables.append(
            _table(name, axis.times(first, stop)[filled], dict(zip(weather.variables, values[filled].T)), tz)
        )
    return pd.concat(tables, ignore_index=True)
