"""`ingest`: read the files, match them to each other and to the store, and commit."""

from __future__ import annotations

import logging
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.store import Store, Transaction, transaction
from solarboost_dist.times import DAY, Axis, duration, spell, zone

from .checks import check_readings
from .matching import match_weather
from .merge_series import merge_power, merge_registers
from .merge_weather import merge_weather
from .power.reader import PowerFile, read_power
from .power.register import CapacityFile, read_capacity
from .tabular.tables import TableLike
from .weather.discovery import WeatherFiles, WeatherLike
from .weather.sites import starting_shares
from .weather.source import WeatherSource

if TYPE_CHECKING:
    from distributed import Client


log = logging.getLogger(__name__)


class _Files(NamedTuple):
    """What was given, read but not yet matched to the store."""

    weather: WeatherSource | None
    power: PowerFile | None
    # It has no registers if none was given.
    capacity: CapacityFile


def ingest(
    store: PathLike,
    *,
    weather: WeatherLike | None = None,
    power: TableLike | None = None,
    capacity: TableLike | None = None,
    timezone: str | None = None,
    append: bool = False,
    overwrite: bool = False,
    options: ReadOptions | None = None,
    client: Client | None = None,
) -> bool:
    """Make a store from weather, power and capacity, or add them to one.

    The store is changed wholly or not at all. Each decision about the files is logged. docs/data.md
    describes clean tables, and docs/files.md all other forms.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.
    weather : str, path, DataFrame, xarray.Dataset or a list of them, optional
        Files, folders or glob patterns. A new store needs it. Irradiance is stored in W/m².
    power : str, path or DataFrame, optional
        Each region's readings. They are taken as MW unless they state another unit.
    capacity : str, path or DataFrame, optional
        Each region's register, likewise in MW. By default it is the power's capacity column, if there is one.
    timezone : str, optional
        A new store's zone, such as "Europe/London", and that of times without an offset. By default UTC.
    append : bool
        Add to the store. Restated values replace the old ones.
    overwrite : bool
        Replace the store.
    options : ReadOptions, optional
        How to read the files, where they leave that open or are misread.
    client : distributed.Client, optional
        A cluster of yours, to read gridded weather on. By default a local one is started only for large
        files.

    Returns
    -------
    bool
        Whether the store changed.

    Examples
    --------
    >>> import pandas as pd
    >>> import solarboost_dist as sb
    >>> time = pd.date_range("2024-06-01T10:00Z", periods=3, freq="h")
    >>> weather = pd.DataFrame({"time": time, "irradiance": [610.0, 700.0, 740.0]})
    >>> power = pd.DataFrame({"time": time, "power": [48.0, 55.0, 58.0]})
    >>> sb.ingest("town.zarr", weather=weather, power=power)
    True
    >>> sb.ingest("town.zarr", power=power, append=True)  # Nothing is new.
    False
    """
    options = options or ReadOptions()
    options = replace(options, timezone=timezone or options.timezone)
    zone(options.timezone or "UTC")  # Refuses an unknown one before anything is locked.
    if append and overwrite:
        raise SolarBoostError("--append and --overwrite exclude each other")
    if weather is None and power is None and capacity is None and not options.sites:
        raise SolarBoostError("nothing to ingest: give --weather, --power or --capacity")
    with (
        transaction(store, append=append, overwrite=overwrite) as change,
        tempfile.TemporaryDirectory(prefix="solarboost-") as scratch,
    ):
        old = change.draft() if append and change.before else None
        if weather is None and old is None:
            hint = "; there is none to append to" if append else ""
            raise SolarBoostError(f"{change.root}: a new store needs --weather{hint}")
        files = _read(weather, power, capacity, options, old, Path(scratch))
        draft = old or _empty_store(change.root, options, files)
        _merge(change, draft, files, options, client)
        changed = change.commit(draft)
    grids = sum(len(region.grids) for region in draft.regions.values())
    outcome = f"{len(draft.regions)} region(s), {grids} grids, "
    outcome += f"steps of {spell(draft.axis.step)}, zone {draft.timezone}"
    log.info("%s: %s", change.root, outcome if changed else "nothing new")
    return changed


def _read(
    weather: WeatherLike | None,
    power: TableLike | None,
    capacity: TableLike | None,
    options: ReadOptions,
    store: Store | None,
    scratch: Path,
) -> _Files:
    tz = options.timezone or (store.timezone if store else "UTC")
    readings = None if power is None else read_power(power, options, tz, with_capacity=capacity is None)
    if capacity is not None:
        registers = read_capacity(capacity, options, tz)
    else:
        registers = CapacityFile(readings.label, readings.registers) if readings else CapacityFile("", {})
    if weather is None:
        return _Files(None, readings, registers)
    source = WeatherFiles.find(weather, options, scratch).source(store.timezone if store else tz, store)
    return _Files(source, readings, registers)


def _empty_store(root: Location, options: ReadOptions, files: _Files) -> Store:
    """With the weather's variables, and no regions yet."""
    assert files.weather is not None
    variables, axis = files.weather.variables, _axis(options, files.power, files.weather)
    units = {name: unit for name, unit in variables.items() if unit}
    return Store(root, options.timezone or "UTC", axis, list(variables), units)


def _axis(options: ReadOptions, power: PowerFile | None, weather: WeatherSource) -> Axis:
    """A new store's steps: those of --step, else of the coarsest region's power, else of the weather."""
    stepped = [(s.step, int(s.times[0])) for s in (power.regions.values() if power else []) if s.step]
    step, start = max(stepped, default=(weather.step, int(weather.times[0])))
    if options.step:
        own, step = step, duration(options.step, "--step")
        start = start % min(own or step, step) if step > 0 else 0
    if step is None:
        raise SolarBoostError(f"{weather.name}: has a single time, so the step is unknown; give --step")
    if step < 60 or DAY % step:
        raise SolarBoostError(
            f"{weather.name}: a step of {spell(step)} is under a minute or does not divide a day; give --step"
        )
    return Axis(step, start % step)


def _merge(
    change: Transaction, draft: Store, files: _Files, options: ReadOptions, client: Client | None
) -> None:
    if files.weather:
        named = [
            name
            for name in [*(files.power.regions if files.power else []), *files.capacity.registers]
            if name
        ]
        merge_weather(change, draft, files.weather, match_weather(draft, files.weather, named), client)
    merge_registers(change, draft, files.capacity)
    given = merge_power(change, draft, files.power) if files.power else {}
    if options.sites:
        located = {name: r.coordinates for name, r in draft.regions.items() if r.coordinates is not None}
        if not located:
            raise SolarBoostError(f"{options.sites}: cannot be used, as the weather has no coordinates")
        for name, shares in starting_shares(options, located).items():
            draft.regions[name].starting_shares = shares
    for name, times in given.items():
        check_readings(draft, name, times)
