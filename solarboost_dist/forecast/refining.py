"""From the plain Σ c f to the forecast: the sources' blend, the correction and the latest readings."""

from __future__ import annotations

import logging

import numpy as np

from solarboost_dist.model.correction import Correction
from solarboost_dist.model.nowcast import Errors, nowcast
from solarboost_dist.region_data.exclusions import excluded_periods
from solarboost_dist.saved_model import Model
from solarboost_dist.screening.faults import Expectation, faults
from solarboost_dist.screening.periods import Reason, inside
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, HOUR, minute

from .blending import blend
from .outlook import CLEAR_SKY, Outlook, outlooks

log = logging.getLogger(__name__)
# The next hours learn from this many days of residuals.
NOWCAST_DAYS = 180
# No reading is this many times the recent peak.
IMPOSSIBLE = 1.5
# The forecast keeps at least this part of itself. Below the second number it is twilight, and changes less.
LEAST_KEPT, DIM = 0.1, 0.05


def day_ahead(store: Store, model: Model, outlook: Outlook) -> None:
    """Blend the sources, and correct for the region's ways, if the model has learned any."""
    if len(outlook.region.residuals):
        blend(store, model, outlook)
        correct(store, outlook, ~outlook.empty)


def correct(store: Store, outlook: Outlook, at: np.ndarray) -> None:
    """Apply the region's correction at these steps."""
    if len(outlook.correction.residuals) and (at := at & (outlook.output.mean > 0)).any():
        time = store.axis.times(outlook.steps.start, outlook.steps.stop)[at]
        # As the residuals know it, even if the register has been restated since.
        level = outlook.region.days.level[outlook.in_force.day[at]]
        plain, light = outlook.output.mean[at] * level, outlook.output.light[at]
        outlook.rescale(at, outlook.correction(time, plain, light, outlook.last_known_day[at]) / level)


def next_hours(store: Store, model: Model, outlook: Outlook) -> None:
    """If the store is as it was at some time: correct the rest of that day from the readings so far."""
    name, axis, now = outlook.region.name, store.axis, store.choice.now
    if now == np.inf or not len(outlook.correction.residuals):
        return
    offset = model.solar_offset(name)
    today = (int(now) + offset) // DAY
    day = range(axis.index(today * DAY - offset), axis.index((today + 1) * DAY - offset))
    wanted = range(max(outlook.steps.start, day.start), min(outlook.steps.stop, day.stop))
    if not wanted or not ((power := store.power(name, day.start, day.stop)) > 0).any():
        return
    (whole,) = outlooks(store, model, [name], day)
    day_ahead(store, model, whole)
    register, forecast = whole.in_force.register, whole.output.mean * whole.in_force.level
    actual = np.where(_believed(store, model, whole, power), power / register, np.nan)
    past, days = _past(outlook.correction, offset, axis.step)
    lit = Errors.of(np.where(forecast > 0, forecast, np.nan)[None], actual[None])
    found = nowcast(past, today - days, lit, axis.step, wanted.stop - day.start)
    if found is None:
        return
    slot = np.arange(outlook.steps.start, outlook.steps.stop) - day.start
    at = (slot > found.last) & (slot < len(day)) & (outlook.output.mean > 0) & (outlook.basis != CLEAR_SKY)
    level, highest = (
        outlook.in_force.level[at],
        max(np.nanmax(actual), outlook.correction.residuals.actual.max()),
    )
    plain = outlook.output.mean[at] * level
    change = found.change[slot[at]] * np.minimum(plain / DIM, 1)
    outlook.rescale(at, np.clip(plain + change, LEAST_KEPT * plain, np.maximum(plain, highest)) / level)
    outlook.width[at] *= found.width[slot[at]]
    outlook.corrected_from = axis.time(day.start + found.last + 1)


def _believed(store: Store, model: Model, whole: Outlook, power: np.ndarray) -> np.ndarray:
    """For each step of the day: whether it has a daylight reading that no fault or exclusion taints."""
    name, expected = whole.region.name, whole.output.mean * whole.in_force.level
    time = store.axis.times(whole.steps.start, whole.steps.stop)
    excluded = excluded_periods(store, model.settings.exclude, model.timezone, list(model.regions))[name]
    out = np.isfinite(power) & (expected > 0) & ~inside(time, excluded)
    peak = max(whole.correction.residuals.recent(30).actual.max(), expected[out].max(initial=0))
    if (impossible := out & (power > IMPOSSIBLE * peak * whole.in_force.register)).any():
        first, when = power[impossible][0], minute(time[impossible][0], store.timezone)
        log.warning(
            "%s: the reading of %.6g MW at %s is more than the fleet can give, and is not used",
            name,
            first,
            when,
        )
    if (out := out & ~impossible).any():
        read, usual = power[out], Expectation(expected[out], peak, np.empty(0))
        sound = (
            faults(read, read / whole.in_force.register[out], usual, HOUR / store.axis.step) == Reason.NONE
        )
        # A frozen meter shows at once as a repeated value. So does an export limit, which is at the top.
        repeated = np.r_[False, np.diff(read) == 0] & (read / whole.in_force.register[out] < 0.95 * peak)
        out[out] = sound & ~repeated & (read > 0)
    return np.asarray(out)


def _past(correction: Correction, offset: int, step: int) -> tuple[Errors, np.ndarray]:
    """The errors that the correction has left on recent solar days, and those days' numbers."""
    used = correction.residuals.time >= correction.residuals.time[-1] - NOWCAST_DAYS * DAY
    rows = correction.residuals[used]
    date, seconds = np.divmod(rows.time.astype(np.int64) + offset, DAY)
    days, day = np.unique(date, return_inverse=True)
    forecast, actual = np.full((2, len(days), DAY // step), np.nan)
    forecast[day, seconds // step] = rows.fitted + correction.past[used]
    actual[day, seconds // step] = rows.actual
    return Errors.of(forecast, actual), days
