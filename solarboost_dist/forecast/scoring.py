"""Forecasts beside the readings that have since arrived."""

import numpy as np
import pandas as pd

from solarboost_dist.saved_model.model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import seconds_of

from .regions import TOTAL

SCORES = ["date", "region", "steps", "rmse", "mae", "bias", "accuracy", "coverage"]


def with_readings(store: Store, model: Model, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Add `actual` and `capacity` (the register), in MW. The total needs every region's reading."""
    times = seconds_of(forecasts["time"])
    is_total = (forecasts["region"] == TOTAL).to_numpy() & (TOTAL not in model.regions)
    columns = {column: np.where(is_total, 0.0, np.nan) for column in ("actual", "capacity")}
    for name in dict.fromkeys(forecasts["region"]):
        if name not in model.regions or name not in store.regions:
            continue
        readings, register = (
            store.readings(name),
            model.register(store, model.regions[name], int(times.max())),
        )
        found = {
            "actual": pd.Series(readings.values, readings.times).reindex(times).to_numpy(),
            "capacity": register.megawatts.in_force(times),
        }
        own = (forecasts["region"] == name).to_numpy()
        in_total = is_total & np.isin(times, times[own])
        for column, values in found.items():
            columns[column][own] = values[own]
            columns[column][in_total] += values[in_total]
    return forecasts.assign(**columns)


def daily_scores(table: pd.DataFrame, by: tuple[str, ...] = ()) -> pd.DataFrame:
    """SCORES for each local day and region, and each value of the columns `by`.

    `table` is from `with_readings`. Errors are divided by the capacity. A day that lacks more than half of
    its readings is left out.
    """
    error = (table["power"] - table["actual"]) / table["capacity"]
    inside = (
        table["actual"]
        .between(table["p10"], table["p90"])
        .where((table["power"] > 0.02 * table["capacity"]) & error.notna())
    )
    rows = table.assign(
        date=table["time"].dt.strftime("%Y-%m-%d"),
        error=error,
        square=error**2,
        size=error.abs(),
        inside=inside.astype(float),
    )
    out = rows.groupby([*by, "date", "region"], as_index=False).agg(
        due=("error", "size"),
        steps=("error", "count"),
        rmse=("square", "mean"),
        mae=("size", "mean"),
        bias=("error", "mean"),
        coverage=("inside", "mean"),
    )
    out = out[2 * out["steps"] >= out["due"]].assign(
        rmse=lambda t: np.sqrt(t["rmse"]), accuracy=lambda t: 1 - t["rmse"]
    )
    return out[[*by, *SCORES]]
