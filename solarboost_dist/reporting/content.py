"""What the report shows, as plain values for its script."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from solarboost_dist.features import IRRADIANCE
from solarboost_dist.forecast import TOTAL
from solarboost_dist.forecast.prediction import BANDS, normalised
from solarboost_dist.forecast.scoring import daily_scores
from solarboost_dist.forecast.tables import share_deviation
from solarboost_dist.saved_model.model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import HOUR, date_of, seconds_of, stamps

GROWTH_DAYS = 365
HISTORY_POINTS = 400


def plain(values: Any, digits: int = 5) -> list:
    """Rounded to significant digits, with None for NaN."""
    return [
        float(f"{v:.{digits}g}") if np.isfinite(v) else None for v in np.asarray(values, np.float64).tolist()
    ]


def _clock(times: pd.Series) -> list[str]:
    return list(times.dt.strftime("%Y-%m-%d %H:%M"))


def headline(rows: pd.DataFrame, step: int) -> dict[str, Any]:
    """Energy, peak and the steepest change over an hour, of the steps that have a forecast."""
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


def capacity_history(model: Model, names: list[str]) -> dict[str, list]:
    """Learned and registered MW, summed over the regions that exist on each day."""
    parts = []
    for fit in (model.regions[name] for name in names):
        parts.append(
            pd.DataFrame(
                {"learned": fit.level * fit.register, "register": fit.register},
                range(fit.first_day, fit.next_day),
            )
        )
    days = np.unique(
        np.linspace(min(p.index[0] for p in parts), max(p.index[-1] for p in parts), HISTORY_POINTS)
        .round()
        .astype(int)
    )
    total = pd.concat([part.reindex(days, method="ffill") for part in parts]).groupby(level=0).sum()
    return {
        "day": [date_of(day) for day in days],
        "learned": plain(total["learned"]),
        "register": plain(total["register"]),
    }


def grids(store: Store, model: Model, name: str, hours: np.ndarray) -> dict[str, Any]:
    """Each grid's place, capacity, and weather at the steps `hours`."""
    fit = model.regions[name]
    rows = [max(0, len(fit.level) - 1 - GROWTH_DAYS), -1]
    earlier, now = fit.by_grid(normalised(fit.shares[rows])) * (fit.level * fit.register)[rows, None]
    weather = store.weather(name).read(hours[0], hours[-1] + 1)[hours - hours[0]]
    weather = weather[:, pd.Index(store.region(name).grids).get_indexer(fit.grids)]
    out = {
        "name": fit.grids,
        "latitude": plain(fit.coordinates[:, 0], 7),
        "longitude": plain(fit.coordinates[:, 1], 8),
        "capacity": plain(now, 4),
        "growth": plain(now - earlier, 3),
        "uncertainty": plain(share_deviation(model, fit, slice(-1, None))[0] * now.sum(), 3),
    }
    for variable in {IRRADIANCE, "cloud_cover"} & set(store.variables):
        out[variable] = [plain(row, 3) for row in weather[..., store.variables.index(variable)]]
    return out


def content(store: Store, model: Model, ahead: pd.DataFrame, recent: pd.DataFrame) -> dict[str, Any]:
    """`recent` has the columns of `scoring.with_readings`."""
    listed = list(dict.fromkeys(ahead["region"]))
    names = [name for name in listed if name in model.regions]
    times = ahead["time"][ahead["region"] == listed[0]]
    power = ahead.groupby("time")["power"].sum().to_numpy()
    stride = max(1, HOUR // store.axis.step)
    lit = (
        np.flatnonzero(power[::stride] > 0)[:48] * stride if (power > 0)[::stride].any() else np.zeros(1, int)
    )
    hours = store.axis.indices(seconds_of(times)[lit])
    scores, areas = daily_scores(recent), []
    for name in sorted(listed, key=lambda name: name in names):
        own, past, daily = (table[table["region"] == name] for table in (ahead, recent, scores))
        areas.append(
            {
                "name": name if name in names else "All regions",
                "members": [name] if name in names else names,
                "headline": headline(own, store.axis.step),
                "ahead": {"time": _clock(own["time"])} | {c: plain(own[c]) for c in ("power", *BANDS)},
                "recent": {"time": _clock(past["time"])} | {c: plain(past[c]) for c in ("power", "actual")},
                "accuracy": {"day": list(daily["date"]), "value": plain(100 * daily["accuracy"], 4)},
                "history": capacity_history(model, names if name == TOTAL and name not in names else [name]),
            }
        )
    return {
        "areas": areas,
        "grids": [[name, grids(store, model, name, hours)] for name in names],
        "hours": list(
            stamps(store.axis.times(0, 1)[0] + hours * store.axis.step, store.timezone).strftime(
                "%Y-%m-%d %H:%M"
            )
        ),
        "hour": int(power[lit].argmax()),
        "growth_days": min(GROWTH_DAYS, max(len(model.regions[name].level) for name in names) - 1),
    }
