"""Which days a region has, when a model first meets it."""

from typing import NamedTuple

import numpy as np

from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar, stamps

from .weather import RegionWeather


class RegionDays(NamedTuple):
    # When the region's days begin.
    calendar: Calendar
    # The day numbers from its first reading with weather to its last.
    numbers: range


def find_days(store: Store, name: str, weather: RegionWeather, tz: str, until: int) -> RegionDays | None:
    """None if no reading before `until` lies within the region's weather."""
    axis, span, times = store.axis, store.region(name).span, store.readings(name).times
    times = times[(times >= axis.time(span.start)) & (times < min(until, axis.time(span.stop)))]
    if not len(times):
        return None
    calendar = Calendar(tz, _first_hour(weather, axis.index(times[0]), axis.index(times[-1]) + 1, tz))
    return RegionDays(calendar, range(calendar.day(times[0]), calendar.day(times[-1]) + 1))


def _first_hour(weather: RegionWeather, start: int, stop: int, tz: str) -> int:
    """The local hour at which days begin: midnight, or without coordinates the middle of the night."""
    feature_set = weather.feature_set
    if not feature_set.has_irradiance or weather.patches.coordinates is not None:
        return 0
    # The first 30 days at 16 grids are enough to find the night.
    stop = min(stop, start + 30 * DAY // feature_set.axis.step)
    light = weather.reader.read(start, stop)[:, :16, feature_set.main_variable].mean(axis=1)
    known = np.isfinite(light)
    hours = stamps(feature_set.axis.times(start, stop), tz).hour.to_numpy()[known]
    by_hour = np.bincount(hours, light[known], 24) / np.maximum(np.bincount(hours, minlength=24), 1)
    if by_hour[0] <= by_hour.min() and by_hour[-1] <= by_hour.min():
        return 0  # It is dark on both sides of midnight.
    smoothed = np.sum([np.roll(by_hour, shift) / (1 + abs(shift)) for shift in range(-6, 7)], axis=0)
    return int(smoothed.argmin())
