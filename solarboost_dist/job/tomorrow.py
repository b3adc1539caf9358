"""Tomorrow's forecast for each region that can have one, and the troubles that give an exit code."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, StorageError, counted, some
from solarboost_dist.forecast import TOTAL
from solarboost_dist.forecast.newcomers import with_newcomers
from solarboost_dist.forecast.outlook import Outlook, outlooks, without_weather
from solarboost_dist.forecast.regions import as_table, checked_steps, regions_to_forecast
from solarboost_dist.forecast.vetted import vet
from solarboost_dist.region_data.succession import live_regions
from solarboost_dist.saved_model import Model
from solarboost_dist.store import Store, Track
from solarboost_dist.times import DAY, HOUR, Calendar, date_of, iso

from .outcomes import JobError
from .run import Run
from .status import RegionStatus


@dataclass
class Tomorrow:
    # It shows the regions that are forecast.
    store: Store
    model: Model
    # The number of the first day.
    day: int
    # As `predict` gives it; and the regions that its total adds up.
    table: pd.DataFrame
    in_total: list[str]
    regions: dict[str, RegionStatus]

    @property
    def marked(self) -> pd.DataFrame:
        """The table with the column `in_total`, which scores and the page need."""
        return self.table.assign(in_total=self.table["region"].isin([*self.in_total, TOTAL]))


def forecast_tomorrow(run: Run, store: Store, model: Model) -> Tomorrow:
    """From the local day after the run's time. Raises only if there is nothing at all to hand over."""
    model, form, calendar = model.named_as_in(store), run.config.forecast, Calendar(store.timezone)
    known = store.only([name for name in store.regions if name in model.regions] or list(store.regions))
    regions_to_forecast(known, model)  # Refuses a store that the model does not fit.
    trained, model = list(model.regions), with_newcomers(store, model, run.now) if form.fallback else model
    live = live_regions(store, trained, [name for name in model.regions if name not in trained])
    for name in (name for name in store.regions if name not in trained):
        lacking = (
            "it has no forecast, and the total lacks it" if name in live.awaited else "it has no forecast"
        )
        fate = "it is forecast from its register alone" if name in live.regions else lacking
        run.warnings.add("region-unknown", f"{name!r} has no capacities yet, so {fate}")
    for text in live.notes:
        run.warnings.add("region-replaced", f"{text}; list it under [regions] retired to end this warning")
    store, first = store.only(live.regions), calendar.day(run.now) + 1
    start, end = calendar.start(first), calendar.start(first + form.days)
    steps = checked_steps(store, model, live.regions, start, end, False, False)
    errors: list[Exception] = []
    found = [_outlook(run, store, model, name, steps, errors) for name in live.regions]
    if all(outlook.empty.all() for outlook in found):
        raise (
            errors[0]
            if errors
            else JobError("weather-missing", f"{_missing(store, first)}; no forecast was issued")
        )
    _check_gaps(run, store, found, first)
    day_steps = store.axis.index(calendar.start(first + 1)) - steps.start
    made = {outlook.region.name: _newest(outlook, day_steps) for outlook in found}
    _check_weather_age(
        run, {o.region.name: made[o.region.name] for o in found if not o.lacking[:day_steps].all()}, first
    )
    regions = {o.region.name: _status(run, store, o, made[o.region.name]) for o in found}
    total = live.in_total if len(found) > 1 and TOTAL not in store.regions else None
    return Tomorrow(
        store,
        model,
        first,
        as_table(store, model, found, False, total, form.fallback),
        live.in_total,
        regions,
    )


def _outlook(
    run: Run, store: Store, model: Model, name: str, steps: range, errors: list[Exception]
) -> Outlook:
    """A region whose data cannot be read counts as one without weather. Its error is added to `errors`."""
    fallback = run.config.forecast.fallback
    try:
        (outlook,) = outlooks(store, model, [name], steps)
        notes = vet(store, model, outlook, fallback, run.now)
    except (SolarBoostError, OSError) as error:
        if isinstance(error, StorageError):
            raise
        errors.append(error)
        run.warnings.fail("region-failed", error, name)
        # With nothing of the store, the model's own record of the register stands in.
        region = store.region(name)
        bare = replace(region, main=replace(region.main, track=Track()), capacity=Track())
        outlook, notes = without_weather(replace(store, regions={name: bare}), model, name, steps, False), []
        for without in (bare, replace(bare, others={}, power=Track())) if fallback else ():
            try:
                notes = vet(replace(store, regions={name: without}), model, outlook, fallback, run.now)
                break
            except (SolarBoostError, OSError):
                continue  # What was just reported, or more of it.
    for note in notes:
        run.warnings.add(note.name, note.text, failed=note.name == "forecast-refused")
    return outlook


def _missing(store: Store, day: int) -> str:
    return f"{store.root} has no complete weather for {date_of(day)}"


def _check_gaps(run: Run, store: Store, found: list[Outlook], day: int) -> None:
    lacking = np.array([outlook.lacking for outlook in found])
    names = some((outlook.region.name for outlook in found if outlook.lacking.any()), len(found))
    if lacking.all():
        run.warnings.trouble("weather-missing", f"{_missing(store, day)}, in {names}")
        return
    steps = counted(int(lacking.sum()), "step")
    message = f"{names}: no complete weather at {steps}, a share of {lacking.mean():.2g}"
    run.warnings.limit("weather-partial", message, lacking.mean(), 0, run.config.limits.missing_fail_share)


def _newest(outlook: Outlook, steps: int) -> int | None:
    """When the newest weather of its first `steps` was made: the main source's, if that has any."""
    made, own = outlook.made[:steps], ~outlook.lacking[:steps]
    return int((made[own] if own.any() else made).max()) or None


def _check_weather_age(run: Run, made: dict[str, int | None], day: int) -> None:
    limits = run.config.limits
    hours = {name: (run.now - time) / HOUR for name, time in made.items() if time}
    old = [
        name for name, age in hours.items() if age > min(limits.weather_warn_hours, limits.weather_fail_hours)
    ]
    oldest = max(hours.values(), default=0)
    message = f"the weather of {some(old, len(old))} for {date_of(day)} is {oldest:.0f} hours old"
    run.warnings.limit("weather-old", message, oldest, limits.weather_warn_hours, limits.weather_fail_hours)


def _status(run: Run, store: Store, outlook: Outlook, made: int | None) -> RegionStatus:
    """It also warns if the readings are old."""
    name = outlook.region.name
    try:
        last = store.last_reading(name)
    except SolarBoostError as error:
        run.warnings.fail("region-failed", error, name)
        last = None
    if last is None:
        run.warnings.add("readings-old", f"{name!r} has no readings")
    elif run.now - last > run.config.limits.readings_warn_days * DAY:
        run.warnings.add("readings-old", f"the last reading of {name!r} is from {iso(last, store.timezone)}")
    energy = float(np.nansum(outlook.power)) * store.axis.step / HOUR
    return RegionStatus(
        energy, int(outlook.empty.sum()), sorted(set(outlook.basis[~outlook.empty])), made, last
    )
