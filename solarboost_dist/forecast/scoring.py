"""Forecasts beside the readings that have since arrived."""

import numpy as np
import pandas as pd

from solarboost_dist.saved_model.model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import seconds_of

from .pieces import register_of
from .prediction import TOTAL

SCORES = ["date", "region", "steps", "rmse", "mae", "bias", "accuracy", "coverage"]


def with_readings(store: Store, model: Model, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Add `actual` and `capacity` in MW. The total's reading needs every region's."""
    times = seconds_of(forecasts["time"])
    values = {column: np.full(len(times), np.nan) for column in ("actual", "capacity")}
    names = [
        name for name in dict.fromkeys(forecasts["region"]) if name in model.regions and name in store.regions
    ]
    summed = (forecasts["region"] == TOTAL).to_numpy() & (TOTAL not in model.regions)
    for column in values.values():
        column[summed] = 0
    for name in names:
        own, readings = (forecasts["region"] == name).to_numpy(), store.readings(name)
        register = register_of(store, model, model.regions[name], int(times.max()))[0]
        part = summed & np.isin(times, times[own])
        for column, found in zip(
            values.values(),
            (pd.Series(readings[1], readings[0]).reindex(times).to_numpy(), register.at(times)),
        ):
            column[own] = found[own]
            column[part] += found[part]
    return forecasts.assign(**values)


def daily_scores(table: pd.DataFrame, by: tuple[str, ...] = ()) -> pd.DataFrame:
    """Errors as shares of capacity for each local day and region that is at least half read."""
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
