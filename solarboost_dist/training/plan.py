"""What there is to train on: each region's days, cut into chunks."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features import FeatureSet
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.days import find_days
from solarboost_dist.region_data.exclusions import excluded_periods
from solarboost_dist.region_data.readings import Readings
from solarboost_dist.region_data.register import Register, given_register
from solarboost_dist.region_data.weather import RegionWeather, patches_of
from solarboost_dist.storage import Location
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Axis, Calendar, Period, iso

from .survey import ChunkSpan

# A chunk has at most this many values (steps × grids, night included), and at most this many days.
CHUNK_VALUES, CHUNK_DAYS = 800_000, 64
# Small data is still cut into about LEAST_CHUNKS, so that all workers get some. But with fewer than
# LEAST_VALUES, a chunk's tasks would cost more than their work. The number of workers plays no part here,
# so that it cannot change the result.
LEAST_CHUNKS, LEAST_VALUES = 16, 5000
T = TypeVar("T")
Mapper = Callable[[Callable[[str], Any], list[str]], Iterable[Any]]


@dataclass
class RegionPlan:
    """One region's training period. Nothing of its weather has been read yet."""

    name: str
    weather: RegionWeather
    calendar: Calendar
    readings: Readings
    # None if the store has none.
    register: Register | None
    chunk_days: int = CHUNK_DAYS
    # The chunks, if they are not to cover all days.
    only: list[range] | None = None

    @property
    def chunks(self) -> list[range]:
        """Each chunk's days, counted from the region's first."""
        count, size = self.readings.day_count, self.chunk_days
        return self.only or [range(a, min(a + size, count)) for a in range(0, count, size)]

    @property
    def patch_count(self) -> int:
        return self.weather.patches.count

    def spans(self) -> list[ChunkSpan]:
        """One for each chunk."""
        first, has_reading = self.readings.start, np.isfinite(self.readings.power)
        edges = [self.readings.edges[[days.start, days.stop]].tolist() for days in self.chunks]
        return [
            ChunkSpan(self.weather.within(a, b), a, b, has_reading[a - first : b - first]) for a, b in edges
        ]

    def chunk_sizes(self) -> list[float]:
        """About how much work each chunk is. Steps without output are mostly night, which costs little."""
        steps = np.r_[0, np.cumsum(np.where(np.nan_to_num(self.readings.power) != 0, 1, 0.15))]
        before = steps[self.readings.edges - self.readings.start] * self.patch_count
        return [before[days.stop] - before[days.start] for days in self.chunks]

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
    readings = Readings.read(store, name, feature_set, days, until, exclude)
    return RegionPlan(name, weather, days.calendar, readings, given_register(store, name, until, until))


def plan_training(store: Store, settings: Settings, until: int | None, each: Mapper = map) -> Plan:
    """For the readings before `until`, by default all. `each` runs a function for every region."""
    names = list(store.regions)
    ends = [last + store.axis.step for last in each(store.last_reading, names) if last is not None]
    if not ends:
        raise SolarBoostError(f"{store.root}: has no power readings; add them with `ingest --append --power`")
    # A step that straddles `until` holds later output, so it is left out.
    until = max(ends) if until is None else store.axis.time(store.axis.index(until + 1) - 1)
    feature_set = feature_set_of(store, settings)
    exclude = excluded_periods(store, settings.exclude, store.timezone)
    found = each(partial(_plan_one, store, feature_set, settings, until, exclude), names)
    regions = [region for region in found if region]
    if not regions:
        raise SolarBoostError(
            f"{store.root}: power and weather do not overlap before {iso(until, store.timezone)}; "
            "`solarboost info` shows their periods"
        )
    _choose_chunk_days(regions, store.axis, settings)
    return Plan(regions, feature_set, until)


def _plan_one(
    store: Store,
    feature_set: FeatureSet,
    settings: Settings,
    until: int,
    exclude: dict[str, list[Period]],
    name: str,
) -> RegionPlan | None:
    return plan_region(store, name, feature_set, settings, until, exclude[name])


def witnesses(store: Store) -> list[Location]:
    """Files that every worker must see."""
    return [file for name in store.regions for file in store.weather(name).witnesses()]


def refuse_divergence(plan: Plan, settings: Settings) -> None:
    widest, rate = max(plan.regions, key=lambda region: region.patch_count), settings.learning_rate
    if settings.paper and rate * widest.patch_count >= 2:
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


def chunk_numbers(regions: list[RegionPlan]) -> list[range]:
    """Each region's chunks, counted through all regions."""
    return [range(a, b) for a, b in pairwise(accumulate((len(r.chunks) for r in regions), initial=0))]


def by_region(regions: list[RegionPlan], items: list[T]) -> list[list[T]]:
    """Split a list with an item for each chunk into a list for each region."""
    return [items[own.start : own.stop] for own in chunk_numbers(regions)]
