"""Merging new readings and register rows into a draft of the store. New values replace old ones."""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.store import Region, Store, Transaction
from solarboost_dist.times import TimeSeries, iso, spell

from .matching import by_store_region
from .power.reader import PowerFile
from .power.register import CapacityFile
from .power.series import on_axis

log = logging.getLogger(__name__)


class _Merged(NamedTuple):
    series: TimeSeries
    # How many of the given values were at new times, and how many differ from old ones.
    new: int
    restated: int


def _merged(old: TimeSeries, given: TimeSeries) -> _Merged:
    before, after = pd.Series(old.values, old.times), pd.Series(given.values, given.times)
    shared, both = after.index.intersection(before.index), after.combine_first(before).sort_index()
    restated = int((before[shared] != after[shared]).sum())
    return _Merged(TimeSeries(both.index.to_numpy(), both.to_numpy()), len(after) - len(shared), restated)


def merge_registers(change: Transaction, store: Store, file: CapacityFile) -> None:
    for name, given in by_store_region(file.label, store, file.registers).items():
        merged = _merged(store.register(name), given)
        if merged.restated:
            log.info("%s: %d capacities restated", name, merged.restated)
        change.write_series("register", store.regions[name], *merged.series)


def merge_power(change: Transaction, store: Store, file: PowerFile) -> dict[str, np.ndarray]:
    """Returns the times of the steps that each region was given."""
    times = {}
    for name, series in by_store_region(file.label, store, file.regions).items():
        region, given = store.regions[name], on_axis(file.label, name, series, store.axis)
        if not len(given.times):
            raise SolarBoostError(
                f"{file.label}: the readings of {name!r} fill no whole step of {spell(store.axis.step)}"
            )
        merged = _merged(store.readings(name), given)
        if region.power:
            log.info("%s: %d new readings, %d restated", name, merged.new, merged.restated)
        else:
            _require_overlap(file.label, store, region, given.times)
        change.write_series("power", region, *merged.series)
        times[name] = given.times
    return times


def _require_overlap(label: str, store: Store, region: Region, times: np.ndarray) -> None:
    """A region's first readings must meet its weather, or one of the two has been misread."""
    time = store.axis.time
    if not any(((times >= time(s.start)) & (times < time(s.stop))).any() for s in region.weather):
        ends = times[0], times[-1], time(region.span.start), time(region.span.stop)
        first, last, weather_from, weather_to = (iso(end, store.timezone) for end in ends)
        raise SolarBoostError(
            f"{label}: power ({first} to {last}) and weather ({weather_from} to {weather_to}) "
            f"do not overlap for {region.name!r}"
        )
