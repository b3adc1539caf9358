"""An operator's own forecast, read from a file to serve as a baseline."""

from __future__ import annotations

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, StorageError, some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.matching import spellings
from solarboost_dist.ingestion.power.reader import PowerFile, read_power
from solarboost_dist.ingestion.power.series import on_axis
from solarboost_dist.ingestion.tabular.tables import TableLike
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.store import Store
from solarboost_dist.times import minute

from .origins import Origin


def read_operator_forecast(source: TableLike, store: Store, origins: list[Origin]) -> dict[str, pd.Series]:
    """Each region's MW, indexed by seconds since 1970. It is an error if none of it can be scored."""
    file = _read(source, store.timezone)
    found = {}
    for given, series in file.regions.items():
        name = _region(file.label, store, given)
        if name in found:
            raise SolarBoostError(f"{file.label}: has the region {name!r} under two names")
        times, values = on_axis(file.label, name, series, store.axis)
        found[name] = pd.Series(values, times, np.float64)
    if not any(_overlaps(store, origin, name, own) for origin in origins for name, own in found.items()):
        times = np.concatenate([series.times for series in file.regions.values()])
        first, last = (minute(time, store.timezone) for time in (times.min(), times.max()))
        raise SolarBoostError(
            f"{file.label}: its forecast of {some(found)} from {first} to {last} "
            "has no step in common with the readings to be scored"
        )
    return found


def _read(source: TableLike, tz: str) -> PowerFile:
    try:
        return read_power(source, ReadOptions(), tz, with_capacity=False)
    except StorageError:
        raise
    except SolarBoostError as error:
        problem, advice, rest = str(error).partition("name it with --power-column")
        if not advice:
            raise
    # The reader of readings passes over a column that calls itself a forecast.
    try:
        return read_power(source, ReadOptions(power_column=("forecast",)), tz, with_capacity=False)
    except SolarBoostError as error:
        if "--power-column" not in str(error):
            raise
        raise SolarBoostError(f"{problem}head the forecast's column 'power'{rest}") from None


def _region(label: str, store: Store, given: str | None) -> str:
    """The store's name for a region of the file."""
    if given is None and len(store.regions) == 1:
        return next(iter(store.regions))
    if given is not None and (name := spellings(store.regions.values()).get(names.plain(given))):
        return name
    problem = "has no 'region' column" if given is None else f"has the unknown region {given!r}"
    raise SolarBoostError(f"{label}: {problem}; the store's regions are {some(store.regions)}")


def _overlaps(store: Store, origin: Origin, name: str, forecast: pd.Series) -> bool:
    if name not in origin.regions:
        return False
    first, stop = store.axis.index(origin.start), store.axis.index(origin.end)
    read = store.axis.times(first, stop)[np.isfinite(store.power(name, first, stop))]
    return bool(forecast.index.isin(read).any())
