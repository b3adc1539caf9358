"""What there is to train on: each region's days, cut into chunks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features import FeatureSet
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.days import find_days
from solarboost_dist.region_data.exclusions import excluded_periods
from solarboost_dist.region_data.readings import Readings
from solarboost_dist.region_data.weather import RegionWeather, patches_of
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Axis, Calendar, Period, iso

# A chunk has at most this many values (steps × grids, night included), and at most this many days.
CHUNK_VALUES, CHUNK_DAYS = 800_000, 64
# Small data is still cut into about LEAST_CHUNKS, so that all workers get some. But with fewer than
# LEAST_VALUES, a chunk's tasks would cost more than their work. The number of workers plays no part here,
# so that it cannot change the result.
LEAST_CHUNKS, LEAST_VALUES = 16, 5000
T = TypeVar("T")


@dataclass
class RegionPlan:
    """One region's training period. Nothing of its weather has been read yet."""

    name: str
    weather: RegionWeather
    calendar: Calendar
    readings: Readings
    chunk_days: int = CHUNK_DAYS

    @property
    def chunks(self) -> list[range]:
        """Each chunk's days, counted from the region's first."""
        count = self.readings.day_count
        return [range(a, min(a + self.chunk_days, count)) for a in range(0, count, self.chunk_days)]

    @property
    def patch_count(self) -> int:
        return self.weather.patches.count

    def reading_times(self) -> np.ndarray:
        """When each step with a reading starts, in seconds since 1970."""
        return np.asarray(self.readings.times[np.isfinite(self.readings.power)])


class Plan(NamedTuple):
    # The regions with something to train on.
    regions: list[RegionPlan]
    feature_set: FeatureSet
    # Readings from this time on are not used. In seconds since 1970.
    until: int


def feature_set_of(store: Store, settings: Settings) -> FeatureSet:
    located = all(region.latitude is not None for region in store.regions.values())
    return FeatureSet(store.variables, store.axis, located, settings.paper)


def plan_region(
    store: Store, name: str, feature_set: FeatureSet, settings: Settings, until: int, exclude: list[Period]
) -> RegionPlan | None:
    """None if no reading before `until` falls within the region's weather."""
    weather = RegionWeather.of(store, name, feature_set, patches_of(store.region(name), settings))
    weather = replace(weather, hidden_from=store.axis.index(until))
    days = find_days(store, name, weather, store.timezone, until)
    if days is None:
        return None
    return RegionPlan(
        name, weather, days.calendar, Readings.read(store, name, feature_set, days, until, exclude)
    )


def plan_training(store: Store, settings: Settings, until: int | None) -> Plan:
    """For the readings before `until`, by default all. Refuses a training that cannot work."""
    ends = [
        last + store.axis.step for name in store.regions if (last := store.last_reading(name)) is not None
    ]
    if not ends:
        raise SolarBoostError(f"{store.root}: has no power readings; add them with `ingest --append --power`")
    # A step that straddles `until` holds later output, so it is left out.
    until = max(ends) if until is None else store.axis.time(store.axis.index(until + 1) - 1)
    feature_set = feature_set_of(store, settings)
    exclude = excluded_periods(store, settings.exclude, store.timezone)
    found = [plan_region(store, name, feature_set, settings, until, exclude[name]) for name in store.regions]
    regions = [region for region in found if region]
    if not regions:
        raise SolarBoostError(
            f"{store.root}: power and weather do not overlap before {iso(until, store.timezone)}; "
            "`solarboost info` shows their periods"
        )
    if settings.paper:
        _refuse_divergence(max(regions, key=lambda region: region.patch_count), settings.learning_rate)
    _choose_chunk_days(regions, store.axis, settings)
    return Plan(regions, feature_set, until)


def _refuse_divergence(widest: RegionPlan, rate: float) -> None:
    if rate * widest.patch_count >= 2:
        raise SolarBoostError(
            f"--preset paper would diverge on region {widest.name!r}: the paper's Hessian makes the real "
            f"step the learning rate times the grid count, here {rate:g} × {widest.patch_count}, "
            "and it must be below 2. Use the default preset, or merge grids with --grids"
        )


def _choose_chunk_days(regions: list[RegionPlan], axis: Axis, settings: Settings) -> None:
    total = sum(len(region.readings.power) * region.weather.patches.grid_count for region in regions)
    values = np.clip(total / LEAST_CHUNKS, LEAST_VALUES, CHUNK_VALUES)
    for region in regions:
        per_day = region.weather.patches.grid_count * DAY / axis.step
        region.chunk_days = settings.chunk_days or int(np.clip(np.ceil(values / per_day), 1, CHUNK_DAYS))


def by_region(regions: list[RegionPlan], items: list[T]) -> list[list[T]]:
    """Split a list with an item for each chunk into a list for each region."""
    ends = np.cumsum([len(region.chunks) for region in regions])
    return [items[a:b] for a, b in pairwise([0, *ends])]
