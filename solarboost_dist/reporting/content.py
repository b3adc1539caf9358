"""Working out what the report shows. `page_data` describes the result."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from solarboost_dist.forecast.scoring import daily_scores
from solarboost_dist.forecast.tables import share_deviation
from solarboost_dist.saved_model import Model, RegionModel
from solarboost_dist.storage.tables import as_csv
from solarboost_dist.store import Store
from solarboost_dist.times import HOUR, Axis, date_of, seconds_of

from .page_data import Area, CapacityHistory, GridMap, Headline, PageData, Values

GROWTH_DAYS = 365
HISTORY_POINTS = 400
MOST_MAP_HOURS = 48


def content(store: Store, model: Model, ahead: pd.DataFrame, recent: pd.DataFrame) -> PageData:
    """`ahead` is the forecast to show. `recent` is that of the days before, `with_readings`."""
    listed = list(dict.fromkeys(ahead["region"]))
    names = [name for name in listed if name in model.regions]
    times = ahead["time"][ahead["region"] == listed[0]]
    power = ahead.groupby("time")["power"].sum().to_numpy()
    shown = _lit_hours(power, store.axis)
    steps, scores = store.axis.indices(seconds_of(times)[shown]), daily_scores(recent)

    def area(name: str) -> Area:
        own, past, daily = (table[table["region"] == name] for table in (ahead, recent, scores))
        members = [name] if name in names else names
        return {
            "name": name if name in names else "All regions",
            "members": members,
            "headline": _headline(own, store.axis.step),
            "ahead": {
                "time": _clock(own["time"]),
                "power": _rounded(own["power"]),
                "p10": _rounded(own["p10"]),
                "p50": _rounded(own["p50"]),
                "p90": _rounded(own["p90"]),
            },
            "recent": {
                "time": _clock(past["time"]),
                "power": _rounded(past["power"]),
                "actual": _rounded(past["actual"]),
            },
            "accuracy": {"day": list(daily["date"]), "value": _rounded(100 * daily["accuracy"], 4)},
            "history": _capacity_history([model.regions[member] for member in members]),
        }

    return {
        "areas": [area(name) for name in sorted(listed, key=lambda name: name in names)],  # The total first.
        "grids": [(name, _grid_map(store, model, name, steps)) for name in names],
        "hours": _clock(times.iloc[shown]),
        "hour": int(power[shown].argmax()),
        "growth_days": min(GROWTH_DAYS, max(len(model.regions[name].days) for name in names) - 1),
        "csv": as_csv(ahead),
        "file": f"forecast-{ahead['time'].min():%Y-%m-%d}.csv",
    }


def _rounded(values: Any, digits: int = 5) -> Values:
    """To significant digits, with None for NaN."""
    return [
        float(f"{v:.{digits}g}") if np.isfinite(v) else None for v in np.asarray(values, np.float64).tolist()
    ]


def _clock(times: pd.Series) -> list[str]:
    return list(times.dt.strftime("%Y-%m-%d %H:%M"))


def _lit_hours(power: np.ndarray, axis: Axis) -> np.ndarray:
    """The positions of the steps with output, one for each hour. Without any, the first step's."""
    stride = max(1, HOUR // axis.step)
    lit = np.flatnonzero(power[::stride] > 0)[:MOST_MAP_HOURS] * stride
    return lit if len(lit) else np.zeros(1, int)


def _headline(rows: pd.DataFrame, step: int) -> Headline:
    power, span = rows["power"].to_numpy(), max(1, HOUR // step)
    if not np.isfinite(power).any():
        return {"empty": len(power)}
    ramps = np.nan_to_num(np.r_[power[span:] - power[:-span], 0]) * HOUR / (span * step)
    peak, steepest, clock = int(np.nanargmax(power)), int(np.abs(ramps).argmax()), _clock(rows["time"])
    return {
        "empty": int(np.isnan(power).sum()),
        "energy": float(np.nansum(power) * step / HOUR),
        "peak": float(power[peak]),
        "peak_at": clock[peak],
        "ramp": float(ramps[steepest]),
        "ramp_at": clock[steepest],
    }


def _capacity_history(regions: list[RegionModel]) -> CapacityHistory:
    """Summed over the regions that exist on each day."""
    parts = [
        pd.DataFrame(
            {"learned": r.days.megawatts, "register": r.days.register}, range(r.first_day, r.next_day)
        )
        for r in regions
    ]
    first, last = min(r.first_day for r in regions), max(r.next_day for r in regions) - 1
    days = np.unique(np.linspace(first, last, HISTORY_POINTS).round().astype(int))
    total = pd.concat([part.reindex(days, method="ffill") for part in parts]).groupby(level=0).sum()
    return {
        "day": [date_of(day) for day in days],
        "learned": _rounded(total["learned"]),
        "register": _rounded(total["register"]),
    }


def _grid_map(store: Store, model: Model, name: str, steps: np.ndarray) -> GridMap:
    """With the weather of the step numbers `steps`."""
    region = model.regions[name]
    two_days = region.days[np.array([max(0, len(region.days) - 1 - GROWTH_DAYS), -1])]
    earlier, now = region.grids.divided(two_days.shares) * two_days.megawatts[:, None]
    (last_deviation,) = share_deviation(model, region, slice(-1, None))
    latitude, longitude = region.grids.coordinates.T
    weather = store.weather(name).read(steps[0], steps[-1] + 1)[steps - steps[0]]
    weather = weather[:, pd.Index(store.region(name).grids).get_indexer(region.grids.names)]
    out: GridMap = {
        "name": region.grids.names,
        "latitude": _rounded(latitude, 7),
        "longitude": _rounded(longitude, 8),
        "capacity": _rounded(now, 4),
        "growth": _rounded(now - earlier, 3),
        "uncertainty": _rounded(last_deviation * now.sum(), 3),
    }
    for variable in ("irradiance", "cloud_cover"):
        if variable in store.variables:
            out[variable] = [_rounded(row, 3) for row in weather[..., store.variables.index(variable)]]
    return out
