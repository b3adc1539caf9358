"""Forecasts beside the readings that have since arrived."""

import numpy as np
import pandas as pd

from solarboost_dist.saved_model.model import Model
from solarboost_dist.screening.periods import MaskedPeriods
from solarboost_dist.store import Store
from solarboost_dist.times import seconds_of

from .regions import TOTAL

SCORES = ["date", "region", "steps", "rmse", "mae", "bias", "accuracy", "coverage"]
# The columns that tell one issue from another, where a table has them.
ISSUE = ["issued", "model_version"]
# No solar fleet's output is outside these multiples of its size.
POSSIBLE = (-0.1, 1.5)
# The same for a model without irradiance, whose output need not be solar, or be bounded by the register.
POSSIBLE_WITHOUT_IRRADIANCE = (-30.0, 30.0)
# A forecast above this share of the capacity is one for daylight.
LIT = 0.02


def with_readings(store: Store, model: Model, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Add `actual` and `capacity` (the register), in MW. `actual` is NaN if it is masked or impossible.

    A total needs the reading of every region that it summed: those with a row for the same time and issue,
    unless the column `in_total` is false there.
    """
    times, names = seconds_of(forecasts["time"]), forecasts["region"].to_numpy()
    columns = {column: np.full(len(forecasts), np.nan) for column in ("actual", "capacity")}
    for name in dict.fromkeys(names):
        if name in model.regions and name in store.regions:
            own = names == name
            columns["actual"][own], columns["capacity"][own] = _believed(store, model, name, times[own])
    is_total = (names == TOTAL) & (TOTAL not in model.regions)
    if is_total.any():
        keys = ["time", *(column for column in ISSUE if column in forecasts)]
        group = forecasts.groupby(keys, dropna=False).ngroup().to_numpy()
        summed, size = in_total(forecasts) & ~is_total, group.max() + 1
        has_regions = np.bincount(group[summed], minlength=size) > 0
        for values in columns.values():
            sums = np.bincount(group[summed], values[summed], size)
            values[is_total] = np.where(has_regions, sums, np.nan)[group[is_total]]
    return forecasts.assign(**columns)


def in_total(forecasts: pd.DataFrame) -> np.ndarray:
    """For each row, whether it counts in its issue's total. It does unless the column `in_total` says no."""
    if "in_total" not in forecasts:
        return np.ones(len(forecasts), bool)
    return np.asarray(forecasts["in_total"].astype("boolean").fillna(True), bool)


def _believed(store: Store, model: Model, name: str, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A region's readings that may be scored, and its register, in MW at `times`."""
    region, steps = model.regions[name], store.axis.indices(times)
    start, stop = int(steps.min()), int(steps.max()) + 1
    every = store.axis.times(start, stop)
    power = np.array(store.power(name, start, stop), np.float64)
    register = model.register(store, region, int(times.max())).megawatts.in_force(every)
    day = model.calendar(name).days(every) - region.first_day
    # A register may be behind the fleet, so the learned capacity counts if it is the larger.
    learned = region.days.megawatts[np.clip(day, 0, len(region.days) - 1)]
    limits = POSSIBLE if model.feature_set.has_irradiance else POSSIBLE_WITHOUT_IRRADIANCE
    impossible = _impossible(power / np.fmax(register, learned), day - day.min(), limits)
    power[impossible | _masked(every, region.masked)] = np.nan
    at = steps - start
    return np.where(every[at] == times, power[at], np.nan), register[at]


def _impossible(share: np.ndarray, day: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Which readings cannot be right, given as a `share` of the fleet's size and with their `day` from 0.

    Where most of a day's output is outside the `limits`, the day is in another unit. Its dawn and dusk are
    then wrong too, though they are small enough to pass.
    """
    outside, output = (share < limits[0]) | (share > limits[1]), np.abs(share) > 0
    other_unit = 2 * np.bincount(day, outside) > np.bincount(day, output)
    return np.asarray(outside | (output & other_unit[day]))


def _masked(times: np.ndarray, periods: MaskedPeriods) -> np.ndarray:
    """Whether each time is in a period whose readings count less than fully. Periods may overlap."""
    doubted = periods[periods.weight < 1]
    begun, ended = (np.searchsorted(np.sort(edge), times, "right") for edge in (doubted.start, doubted.end))
    return np.asarray(begun > ended)


def daily_scores(table: pd.DataFrame, by: tuple[str, ...] = ()) -> pd.DataFrame:
    """SCORES for each local day and region, and each value of the columns `by`.

    `table` is from `with_readings`. Errors are divided by the capacity, and accuracy is 1 - RMSE, but never
    below 0. A day is left out if it lacks more than half of its readings, or of those in daylight: the night
    alone would score as perfect.
    """
    error = (table["power"] - table["actual"]) / table["capacity"]
    lit = table["power"] > LIT * table["capacity"]
    inside = table["actual"].between(table["p10"], table["p90"]).astype(float)
    rows = table.assign(
        date=table["time"].dt.strftime("%Y-%m-%d"),
        error=error,
        square=error**2,
        size=error.abs(),
        inside=inside.where(lit & error.notna() & table["p10"].notna() & table["p90"].notna()),
        # A step without a forecast may well be in daylight.
        lit=lit | table["power"].isna(),
        lit_error=error.where(lit),
    )
    out = rows.groupby([*by, "date", "region"], as_index=False).agg(
        due=("error", "size"),
        steps=("error", "count"),
        lit_due=("lit", "sum"),
        lit_steps=("lit_error", "count"),
        rmse=("square", "mean"),
        mae=("size", "mean"),
        bias=("error", "mean"),
        coverage=("inside", "mean"),
    )
    out = out[(2 * out["steps"] >= out["due"]) & (2 * out["lit_steps"] >= out["lit_due"])].assign(
        rmse=lambda t: np.sqrt(t["rmse"]), accuracy=lambda t: (1 - t["rmse"]).clip(lower=0)
    )
    return out[[*by, *SCORES]]
