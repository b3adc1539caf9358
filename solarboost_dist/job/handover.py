"""Tomorrow's forecast: whether it is fit to issue, and handing it over."""

from __future__ import annotations

import pandas as pd

from solarboost_dist.errors import SolarBoostError, StorageError, explained, some
from solarboost_dist.forecast import forecast, wants_total
from solarboost_dist.saved_model.model import Model
from solarboost_dist.storage import Location
from solarboost_dist.storage.tables import as_csv, by_day
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, HOUR, Calendar, date_of, iso

from .config import Config, ForecastFormat, Limits
from .outcomes import JobError, OutOfTime, Warnings


def checked_forecast(
    config: Config, store: Store, model: Model, now: int, warnings: Warnings
) -> pd.DataFrame:
    """The forecast from the local day after `now`. Raises if its weather is past a limit."""
    calendar = Calendar(store.timezone)
    first = calendar.day(now) + 1
    start, end = calendar.start(first), calendar.start(first + config.forecast.days)
    table = forecast(store, model, start, end, total=wants_total(store))
    _check_gaps(store, table, first, config.limits, warnings)
    _check_weather_age(store, first, now, config.limits, warnings)
    _check_readings_age(store, now, config.limits, warnings)
    return table


def _check_gaps(store: Store, table: pd.DataFrame, day: int, limits: Limits, warnings: Warnings) -> None:
    regions = table[table["region"].isin(list(store.regions))]
    empty = regions[regions["power"].isna()]
    if len(empty) == len(regions):
        raise JobError(
            "weather-missing",
            f"{store.root} has no complete weather for {date_of(day)}; no forecast was issued",
        )
    fraction, names = len(empty) / len(regions), some(dict.fromkeys(empty["region"]))
    message = f"{len(empty)} steps of {names} have no complete weather, a share of {fraction:.2g}"
    warnings.limit("weather-partial", message, fraction, 0, limits.missing_fail_share)


def _check_weather_age(store: Store, day: int, now: int, limits: Limits, warnings: Warnings) -> None:
    made = [time for region in store.regions.values() if (time := region.weather_made(day)) is not None]
    hours = (now - min(made, default=now)) / HOUR
    message = f"the weather for {date_of(day)} is {hours:.0f} hours old"
    warnings.limit("weather-old", message, hours, limits.weather_warn_hours, limits.weather_fail_hours)


def _check_readings_age(store: Store, now: int, limits: Limits, warnings: Warnings) -> None:
    for name in store.regions:
        last = store.readings(name).times.max(initial=0)
        if now - last > limits.readings_warn_days * DAY:
            warnings.add("readings-old", f"the last reading of {name!r} is from {iso(last, store.timezone)}")


def as_handed_over(table: pd.DataFrame, store: Store, form: ForecastFormat) -> bytes:
    """The content of forecast.csv."""
    handed = table if form.total else table[table["region"].isin(list(store.regions))]
    return as_csv(by_day(handed, store.axis.step) if form.layout == "daily" else handed).encode()


def hand_over(file: Location, content: bytes) -> None:
    """The one write that issues a forecast."""
    attempts = 0

    def count_attempt() -> None:
        nonlocal attempts
        attempts += 1

    try:
        file.place(content, guard=count_attempt)
    except (SolarBoostError, OSError, OutOfTime) as error:
        # A refusal of the first attempt means that nothing was issued. After an attempt that got no
        # answer, we cannot know: it may have arrived.
        if attempts <= 1 and not isinstance(error, StorageError | OutOfTime):
            raise
        cause = f"{file}: the time limit passed" if isinstance(error, OutOfTime) else explained(error)
        raise JobError(
            "handover-unknown", f"{cause}. The write was cut off, so check the dates in that file"
        ) from None
