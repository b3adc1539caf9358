"""One region's update: screen its pending days, filter them, and join the result to what the model has."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from solarboost_dist.columns import Columns
from solarboost_dist.features import Features
from solarboost_dist.forecast.pieces import Piece
from solarboost_dist.model.forecast_errors import ForecastErrors
from solarboost_dist.region_data.readings import log_masked
from solarboost_dist.region_data.register import Register, calibrate, given_register
from solarboost_dist.saved_model import DayRecords, Model, RegionModel
from solarboost_dist.screening.periods import MaskedPeriods, Reason
from solarboost_dist.screening.readings import Verdict
from solarboost_dist.store import Store
from solarboost_dist.times import DAY

from .daily_filter import Evidence, run_filter
from .pending_days import Pending

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Daylight(Columns):
    """A row for each active step of the pending days."""

    # In the days' `Readings`.
    position: np.ndarray
    # step × M: the unit output times the basis, so that output over register is design @ state.
    design: np.ndarray
    # The region's irradiance on the panels in kW/m², as forecast and under a clear sky.
    irradiance: np.ndarray
    clear_sky: np.ndarray


@dataclass
class _Projection:
    """Reduces a piece to its `Daylight`."""

    first_step: int
    basis: np.ndarray
    starting_shares: np.ndarray

    def __call__(self, features: Features, unit: np.ndarray, start: int) -> Daylight:
        irradiance = features.mean_terms(self.starting_shares)[:, 0]
        return Daylight(
            start - self.first_step + features.active, unit @ self.basis, irradiance, features.clear_sky
        )


def daylight_piece(model: Model, work: Pending) -> Piece[Daylight]:
    """What must be evaluated for `replay`."""
    projection = _Projection(work.readings.start, work.region.basis, work.weather.patches.starting_shares)
    return Piece(work.weather, model.unit_output, work.readings.start, work.readings.stop, projection)


def replay(store: Store, model: Model, work: Pending, daylight: Daylight) -> RegionModel | None:
    """The region after its pending days; None if it is new, and has no usable reading."""
    region, readings = work.region, work.readings
    daylight = daylight[np.isfinite(readings.power[daylight.position])]
    at, end = daylight.position, store.axis.time(readings.stop)
    if not len(region.days):
        if not len(daylight):
            log.warning("%s: is new, and has no daylight reading with complete weather yet", region.name)
            return None
        given = given_register(store, region.name, model.trained_until, end)
        region = replace(region, calibration=calibrate(region.name, readings, at, daylight.irradiance, given))
    register = model.register(store, region, end)
    megawatts, times = register.megawatts.in_force(readings.times), readings.times[at]
    earlier = region.days[: readings.first_day - region.first_day]
    verdict = readings.screened(
        at, daylight.irradiance, megawatts, model.settings, region.calibration.ratio, earlier.energy
    )
    y, root_weight = readings.power[at] / megawatts[at], np.sqrt(verdict.weight)
    evidence = Evidence(
        first_day=readings.first_day,
        design=daylight.design * root_weight[:, None],
        y=y * root_weight,
        edges=readings.day_edges(at),
        register=readings.at_day_ends(megawatts),
        energy=verdict.energy,
    )
    filtered = run_filter(model, region, evidence, work.first_changed)
    days = DayRecords(
        capacities=filtered.capacities,
        level_shift=filtered.level_shift,
        register=evidence.register,
        energy=verdict.energy,
        reading_checksum=readings.checksums(megawatts),
        weather_checksum=readings.weather_checksums(store, region.name),
    )
    kept, first_reading = work.first_changed - region.first_day, times.min(initial=end)
    since = model.calendar(region.name).start(work.first_changed) if kept else first_reading
    counts = root_weight > 0
    forecast = filtered.forecast[counts] / root_weight[counts]
    errors = ForecastErrors(
        time=times[counts],
        forecast=np.maximum(forecast, 0) if model.feature_set.has_irradiance else forecast,
        actual=y[counts],
        clear_sky=daylight.clear_sky[counts],
        register=megawatts[at][counts],
    )
    # The pilot's errors stand for the days that were trained on. A new region has none of those, but its
    # first day had no past to be forecast from.
    was_trained = region.first_unseen_day > region.first_day
    errors_since = max(since, model.trained_until if was_trained else first_reading + DAY)
    return replace(
        region,
        days=DayRecords.concatenate([region.days[:kept], days[kept - len(earlier) :]]),
        anchors=filtered.anchors,
        masked=_masked(region, register, verdict, times, store.axis.step, since),
        errors=_errors(region.errors, errors, errors_since),
    )


def _masked(
    region: RegionModel, register: Register, verdict: Verdict, times: np.ndarray, step: int, since: int
) -> MaskedPeriods:
    """The old periods before the time `since`, and the verdict's from then on. Logs the latter."""
    new = times >= since
    log_masked(region.name, verdict.reason[new])
    old = region.masked[region.masked.reason != Reason.REGISTER].before(since)
    fresh = MaskedPeriods.of_steps(times[new], step, verdict.reason[new], verdict.weight[new])
    return MaskedPeriods.concatenate([register.repaired, old, fresh])


def _errors(old: ForecastErrors, new: ForecastErrors, since: int) -> ForecastErrors:
    """The old errors before the time `since`, and the new ones from then on."""
    return ForecastErrors.concatenate([old[old.time < since], new[new.time >= since]]).recent()
