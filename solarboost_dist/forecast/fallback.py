"""What stands in where the main source's newest weather is missing."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, StorageError
from solarboost_dist.features import solar
from solarboost_dist.model.bands import QUANTILES
from solarboost_dist.region_data.other_source import from_source
from solarboost_dist.region_data.weather import RegionWeather
from solarboost_dist.saved_model import Model
from solarboost_dist.store import NO_RUN, Store, window_steps
from solarboost_dist.store.rows import best
from solarboost_dist.times import DAY, Calendar

from .outlook import CLEAR_SKY, LATE_RUN, OLDER_RUN, SOURCE, Outlook, Output, outputs

log = logging.getLogger(__name__)
# The share of the clear sky is that of this many days, up to the last reading.
RECENT_DAYS = 21
# Without readings: the share of an average day, and the quantiles over it.
USUAL_SHARE, USUAL_SPREAD = 0.55, (0.3, 1.0, 1.55)


def trace(store: Store, outlook: Outlook, now: float | None, source: str | None = None) -> None:
    """Note when each step's weather was made, and mark the steps at which an older run stands in.

    That is so where a newer one is blank or ends earlier that day, and where nothing newer has come for a
    day before `now`. With a `source`, only the steps that it stands in at are noted.
    """
    steps, size, calendar = outlook.steps, window_steps(store.axis), Calendar(store.timezone)
    reader = store.weather(outlook.region.name, source=source, by_layers=True)
    for start in range(steps.start, steps.stop, size):
        rows = reader.rows(start, min(start + size, steps.stop))
        if not len(used := best(rows)):
            continue
        at, made = (
            store.axis.indices(used.time) - steps.start,
            np.where(used.run == NO_RUN, used.made, used.run),
        )
        if source:
            own = outlook.basis[at] == SOURCE + source
            outlook.made[at[own]] = made[own]
            continue
        newest = pd.Series(rows.run).groupby(calendar.days(rows.time)).cummax().groupby(rows.time).max()
        older = used.blank | ((used.run != NO_RUN) & (used.run < newest[used.time].to_numpy()))
        older |= (used.made > 0) & (used.made < (now or 0) - DAY)
        outlook.made[at] = made
        outlook.basis[at[older & (outlook.output.light[at] > 0)]] = OLDER_RUN


def fill_in(store: Store, model: Model, outlook: Outlook) -> None:
    """Give each empty step the best other weather. What cannot be read is passed over, with a warning."""
    name = outlook.region.name
    for basis, source, weather in _other_weather(store, model, outlook) if outlook.empty.any() else ():
        try:
            (output,) = outputs(model, [(outlook, weather)], None)
            outlook.put(outlook.empty & ~np.isnan(output.mean), output, basis)
            if source:
                trace(store, outlook, None, source)
        except StorageError:
            raise
        except SolarBoostError as error:
            log.warning("%s: %s cannot stand in: %s", name, basis, error)
        if not outlook.empty.any():
            return


def _other_weather(
    store: Store, model: Model, outlook: Outlook
) -> Iterator[tuple[str, str | None, RegionWeather]]:
    """From the best to the worst, each with its basis and, unless that is the main one, its source."""
    name, any_run = outlook.region.name, replace(store, choice=store.choice._replace(late=True))
    main = model.weather(store, name)
    if not store.choice.late:
        yield LATE_RUN, None, model.weather(any_run, name)
    for source in store.other_sources:
        if weather := from_source(any_run, name, source, main, outlook.steps.start):
            yield SOURCE + source, source, weather


def by_clear_sky(store: Store, model: Model, outlook: Outlook, at: np.ndarray) -> None:
    """Give the steps `at` what the recent days gave at that time of day, as a share of the clear sky."""
    if not at.any():
        return
    axis, times = store.axis, store.axis.times(outlook.steps.start, outlook.steps.stop)
    past, y = _recent(store, model, outlook)
    clear, was_clear = (_clear_sky(model, outlook, own) for own in (times, past))
    if len(np.unique(past // DAY)) >= 3:
        slot, slots = past % DAY // axis.step, DAY // axis.step
        # At dawn the sums are small, so they lean on the whole day's share.
        possible, lean = (
            np.bincount(slot, was_clear, slots),
            0.02 * was_clear.sum() / slots * (np.ptp(was_clear) > 0),
        )
        share = (np.bincount(slot, y, slots) + lean * y.sum() / max(was_clear.sum(), 1e-9)) / np.maximum(
            possible + lean, 1e-9
        )
        expected, mean = share[slot] * was_clear, share[times % DAY // axis.step] * clear
        high = np.abs(expected) >= 0.2 * np.abs(expected).max()
        # A few weeks have missed some kinds of day, so the outer quantiles move out.
        outer = (QUANTILES[0] / 1.5, QUANTILES[1], 1 - QUANTILES[0] / 1.5)
        spread = np.quantile(y[high] / expected[high], outer) if expected.any() else np.ones(3)
    elif model.feature_set.located and model.feature_set.has_irradiance:
        mean, spread = USUAL_SHARE * clear * outlook.in_force.level, np.array(USUAL_SPREAD)
    else:
        return
    unit = (np.maximum(mean, 0) if model.feature_set.has_irradiance else mean) / outlook.in_force.level
    output = Output.missing(*outlook.output.by_patch.shape)
    output.mean[:], output.by_patch[:], output.clear_sky[:] = (
        unit,
        unit[:, None],
        clear if np.ptp(clear) else np.nan,
    )
    outlook.put(at, output, CLEAR_SKY)
    outlook.spread[at], outlook.made[at] = spread, 0


def _recent(store: Store, model: Model, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
    """The times of the believed readings before the forecast, and their output over the register."""
    name, axis, masked = outlook.region.name, store.axis, outlook.region.masked
    stop = min(outlook.steps.start, axis.index(store.last_reading(name) or 0) + 1)
    times = axis.times(start := stop - RECENT_DAYS * DAY // axis.step, stop)
    y = store.power(name, start, stop) / outlook.register.megawatts.in_force(times)
    masked = masked[(masked.weight == 0) & (masked.end > times[0])]
    believed = np.isfinite(y) & ~((times >= masked.start[:, None]) & (times < masked.end[:, None])).any(
        axis=0
    )
    if model.feature_set.uses_physics:  # The last day's readings may not have been screened yet.
        believed &= np.abs(y) < 2 * max(outlook.region.calibration.ratio, outlook.in_force.level[0])
    return times[believed], y[believed]


def _clear_sky(model: Model, outlook: Outlook, times: np.ndarray) -> np.ndarray:
    """On the panels in kW/m². Where that is unknown or beside the point, it is 1."""
    place = outlook.region.grids.coordinates
    if np.isnan(place).any() or not model.feature_set.has_irradiance:
        return np.ones(len(times))
    few = place[:: len(place) // 20 + 1]
    sun = solar.sun(times + model.feature_set.axis.step / 2, few)
    (light,) = solar.planes(solar.clear_sky(sun.up), sun, solar.equator_side(few), (0,))
    return np.asarray(light.mean(axis=1) / 1000, np.float64)
