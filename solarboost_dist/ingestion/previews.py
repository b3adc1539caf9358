"""`preview`: what `ingest` would make of a file, without writing anything."""

from __future__ import annotations

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features import group_means
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.times import DAY, HOUR, Axis, duration, iso, stamps, zone

from .power.owners import UNNAMED
from .power.reader import read_power
from .power.register import read_capacity
from .tabular.tables import TableLike
from .weather import variables
from .weather.discovery import Found, WeatherLike
from .weather.gridded.field_series import Insufficient
from .weather.source import NO_RUN, Weather

log = logging.getLogger(__name__)
READ_VALUES = 10_000_000


def preview(
    *,
    power: TableLike | None = None,
    capacity: TableLike | None = None,
    weather: WeatherLike | None = None,
    timezone: str | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """One of the three as `ingest` would read it, logging each decision.

    Returns `time, region` and then `power`, `capacity`, or each weather variable's mean over the region.
    """
    options = options or ReadOptions()
    options = replace(options, timezone=timezone or options.timezone)
    tz = options.timezone or "UTC"
    zone(tz)
    if sum(given is not None for given in (power, capacity, weather)) != 1:
        raise SolarBoostError("give one of --power, --capacity and --weather")
    if power is not None:
        parts = {
            name: (s.times, {"power": s.values}) for name, s in read_power(power, options, tz).regions.items()
        }
    elif capacity is not None:
        parts = {
            name: (t, {"capacity": v}) for name, (t, v) in read_capacity(capacity, options, tz)[1].items()
        }
    else:
        assert weather is not None
        with tempfile.TemporaryDirectory(prefix="solarboost-") as scratch:
            found = Found.at(weather, options, Path(scratch))
            _list_fields(found)
            try:
                parts = _means(found.weather(tz, None), options)
            except Insufficient as error:
                log.warning("ingest would refuse this alone: %s", error)
                return pd.DataFrame(columns=["time", "region"])
    frames = [
        pd.DataFrame({"time": stamps(t, tz), "region": name or UNNAMED, **columns})
        for name, (t, columns) in parts.items()
    ]
    return pd.concat(frames, ignore_index=True)


def _list_fields(found: Found) -> None:
    groups: dict[tuple[str, str, str], list] = {}
    for field in found.fields:
        groups.setdefault((field.name, field.unit, field.geometry), []).append(field)
    for (name, unit, _), fields in groups.items():
        first, valid, run = (
            fields[0],
            *(np.concatenate([getattr(f, key) for f in fields]) for key in ("valid", "run")),
        )
        meaning = (
            variables.recognise(name, first.standard_name, first.long_name) or "not used without --variable"
        )
        if variables.is_net(name, first.standard_name, first.long_name):
            meaning = "net radiation, which is not irradiance"
        place = "x and y only"
        if first.coordinates is not None:
            (south, west), (north, east) = first.coordinates.min(axis=0), first.coordinates.max(axis=0)
            place = (
                f"{len(first.coordinates):,} points in the box {west:.2f},{south:.2f},{east:.2f},{north:.2f}"
            )
        runs = f" from {len(np.unique(run))} run(s)" if (run != NO_RUN).any() else ""
        period = f"{len(valid)} time(s){runs}, {iso(valid[valid > -(2**40)].min())} to {iso(valid.max())}"
        log.info("%s [%s]: %s; %s; %s", name, unit or "no unit", meaning, place, period)


def _means(
    weather: Weather, options: ReadOptions
) -> dict[str | None, tuple[np.ndarray, dict[str, np.ndarray]]]:
    step = duration(options.step, "--step") if options.step else weather.step or HOUR
    if step < 60:
        raise SolarBoostError(
            f"{weather.name}: steps of under a minute are not supported; give a longer --step"
        )
    axis, points = (
        Axis(step, int(weather.times[0]) % step),
        sum(len(g.members) for g in weather.regions.values()),
    )
    size = max(1, min(32 * DAY // step, READ_VALUES // points))
    first, stop = axis.index(weather.times[0] - step), axis.index(weather.end + 1)
    means: dict[str | None, list[np.ndarray]] = {name: [] for name in weather.regions}
    for start in range(first, stop, size):
        values = weather.read(axis, start, min(start + size, stop))[0]
        for name, grids in weather.regions.items():
            means[name].append(group_means(values[:, grids.members], grids.groups).mean(axis=1))
    out = {}
    for name, parts in means.items():
        values = np.concatenate(parts)
        filled = np.flatnonzero(~np.isnan(values).all(axis=1))
        gaps = np.isnan(values[filled[0] : filled[-1] + 1]).any(axis=1).sum() if len(filled) else 0
        log.info(
            "%s: %d grids, %d steps, gaps of %d steps",
            name or UNNAMED,
            len(weather.regions[name].names),
            len(filled),
            gaps,
        )
        out[name] = axis.times(first, stop)[filled], dict(zip(weather.variables, values[filled].T))
    return out
