"""From the end of a training to the model that is saved."""

import logging

import numpy as np

from solarboost_dist.errors import some
from solarboost_dist.model import trees
from solarboost_dist.model.forecast_errors import ForecastErrors
from solarboost_dist.model.tree_format import Forest
from solarboost_dist.model.unit_output import UnitOutput
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.window_checksums import window_checksums
from solarboost_dist.saved_model import DayRecords, Model, ModelGrids, RegionModel
from solarboost_dist.store import Store

from .checkpoint import Checkpoint
from .passes import RegionResult
from .training_set import TrainingRegion, TrainingSet

log = logging.getLogger(__name__)


def assemble(
    store: Store,
    settings: Settings,
    data: TrainingSet,
    checkpoint: Checkpoint,
    stages: list[Forest],
    results: list[RegionResult],
) -> Model:
    """`stages` are the final fit's trees, and `checkpoint` is the one after the last of them."""
    assert checkpoint.rounds is not None
    errors = _pilot_errors(data, checkpoint.chosen_forecast)
    regions = {
        region.plan.name: _region_model(store, region, result, shifts, own_errors)
        for region, result, shifts, own_errors in zip(data.regions, results, checkpoint.shifts, errors)
    }
    if skipped := [name for name in store.regions if name not in regions]:
        log.warning("left out %s: no usable readings with weather in the training period", some(skipped))
    times = np.concatenate([plan.reading_times() for plan in data.plans])
    return Model(
        settings=settings,
        feature_set=data.feature_set,
        timezone=store.timezone,
        unit_output=UnitOutput(data.physical_weights, trees.unbinned(trees.joined(stages), data.bins)),
        rounds=checkpoint.rounds,
        trained_from=int(times.min()),
        trained_until=int(times.max()) + store.axis.step,
        regions=regions,
        skipped=skipped,
        store_change=store.last_change,
    )


def _pilot_errors(data: TrainingSet, forecasts: np.ndarray | None) -> list[ForecastErrors]:
    """Each region's errors on its held-out days. They are empty if there was no pilot."""
    if forecasts is None:
        return [ForecastErrors.empty() for _ in data.regions]
    out = []
    for region in data.regions:
        steps, readings = region.held_out_steps, region.plan.readings
        forecast, forecasts = np.split(forecasts, [len(steps)])
        at = steps.usable.step - readings.start
        errors = ForecastErrors(
            time=readings.times[at],
            forecast=np.maximum(forecast, 0) if data.feature_set.has_irradiance else forecast,
            actual=steps.y,
            clear_sky=steps.usable.clear_sky,
            register=region.register[at],
        )
        out.append(errors.recent())
    return out


def _region_model(
    store: Store, region: TrainingRegion, result: RegionResult, shifts: np.ndarray, errors: ForecastErrors
) -> RegionModel:
    plan, readings = region.plan, region.plan.readings
    last = int(plan.reading_times()[-1]) + store.axis.step
    shifted_before = np.r_[0, shifts.cumsum()]
    return RegionModel(
        name=plan.name,
        grids=ModelGrids.of(store.region(plan.name), plan.weather.patches),
        hour=plan.calendar.hour,
        first_day=readings.first_day,
        first_unseen_day=readings.first_day + readings.day_count,
        calibration=region.calibration,
        basis=region.basis,
        days=DayRecords(
            capacities=result.capacities,
            level_shift=shifts,
            register=region.daily_register,
            energy=region.energy,
            reading_checksum=readings.checksums(region.register),
            weather_checksum=readings.weather_checksums(store, plan.name),
        ),
        anchors={
            readings.first_day + day: belief.shifted(shifted_before[day])
            for day, belief in result.anchors.items()
        },
        masked=region.masked,
        errors=errors,
        window_checksums=window_checksums(
            store, plan.name, readings.start, region.register, readings.excluded, last
        ),
    )
