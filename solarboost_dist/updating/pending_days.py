"""Which days of a region the filter has to go over: new ones, and those whose data has changed."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.region_data.days import RegionDays, find_days
from solarboost_dist.region_data.readings import Readings
from solarboost_dist.region_data.register import Register
from solarboost_dist.region_data.weather import RegionWeather, patches_of
from solarboost_dist.saved_model import Model, RegionModel
from solarboost_dist.store import Store
from solarboost_dist.times import Period, date_of

log = logging.getLogger(__name__)
# A new region's basis is chosen with the weather of its first days.
BASIS_DAYS = 5


@dataclass
class Pending:
    """One region's work."""

    # As it was before the update. For a new region it is empty.
    region: RegionModel
    weather: RegionWeather
    # They begin at an anchor, or at the region's first day, which may be before anything changed.
    readings: Readings
    # The number of the first day that is new or restated. Earlier days keep what they have.
    first_changed: int


def pending(
    store: Store, model: Model, name: str, until: int | None, excluded: list[Period]
) -> Pending | None:
    """The region's work on the whole days before `until`; None if there is none."""
    return (_of_known if name in model.regions else _of_new)(store, model, name, until, excluded)


def _data_end(store: Store, name: str, until: int | None) -> int | None:
    """When the region's readings or its weather end, or `until` if that is earlier. None without readings."""
    times = store.readings(name).times
    if not len(times):
        return None
    end = min(int(times[-1]) + store.axis.step, store.axis.time(store.region(name).span.stop))
    return end if until is None else min(end, until)


def _of_known(
    store: Store, model: Model, name: str, until: int | None, excluded: list[Period]
) -> Pending | None:
    region, calendar, weather = model.regions[name], model.calendar(name), model.weather(store, name)
    end = _data_end(store, name, until)
    if end is None:
        return None
    stop = calendar.day(end)
    if stop >= region.next_day:
        end = calendar.start(stop)
    elif until is not None and calendar.day(until) < region.next_day - 1:
        raise SolarBoostError(
            f"the capacities of {name!r} already run to {date_of(region.next_day - 1)}, past --until; "
            "`solarboost versions rollback` goes back to an earlier version"
        )
    else:
        # Training may have ended in the middle of a day. That day keeps the readings that training had.
        stop, end = region.next_day, max(min(end, model.trained_until), calendar.start(stop))
    days = RegionDays(calendar, range(region.first_day, stop))
    readings = Readings.read(store, name, model.feature_set, days, end, excluded)
    changed = _first_changed(store, region, readings, model.register(store, region, end))
    if changed == stop:
        return None
    anchor = max((day for day in region.anchors if day <= changed), default=region.first_day)
    return Pending(region, weather, readings.since(anchor), changed)


def _first_changed(store: Store, region: RegionModel, readings: Readings, register: Register) -> int:
    """The number of the first day whose data is not what the model saw, or else of the first new day."""
    count, megawatts = len(region.days), register.megawatts.in_force(readings.times)
    restated = readings.checksums(megawatts)[:count] != region.days.reading_checksum
    # Weather that is restated for days that the trees were grown on waits for the next training.
    unseen = np.arange(count) >= region.first_unseen_day - region.first_day
    restated |= unseen & (
        readings.weather_checksums(store, region.name)[:count] != region.days.weather_checksum
    )
    return region.first_day + int(np.argmax(np.r_[restated, True]))


def _of_new(
    store: Store, model: Model, name: str, until: int | None, excluded: list[Period]
) -> Pending | None:
    stored, end, feature_set = store.region(name), _data_end(store, name, until), model.feature_set
    if feature_set.located and feature_set.uses_physics and stored.latitude is None:
        raise SolarBoostError(
            f"{store.root}: region {name!r} has no coordinates, which the model's features need"
        )
    patches = patches_of(stored, model.settings)
    weather = RegionWeather(feature_set, patches, store.weather(name, feature_set.variables))
    found = None if end is None else find_days(store, name, weather, model.timezone, end)
    if end is None or found is None or found.calendar.day(end) <= found.numbers.start:
        log.warning("%s: is new, and has no whole day with readings and weather yet", name)
        return None
    calendar, first, stop = found.calendar, found.numbers.start, found.calendar.day(end)
    days = RegionDays(calendar, range(first, stop))
    readings = Readings.read(store, name, feature_set, days, calendar.start(stop), excluded)
    basis = weather.basis(model.settings, readings.start, readings.edges[min(BASIS_DAYS, stop - first)])
    return Pending(RegionModel.empty(stored, patches, calendar.hour, first, basis), weather, readings, first)
