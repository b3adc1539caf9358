"""Scores of a backtest's forecasts, with errors divided by the registered capacity."""

import numpy as np
import pandas as pd

from solarboost_dist.forecast import BANDS, TOTAL
from solarboost_dist.model.bands import QUANTILES

OURS = "solarboost"
OVERALL = "overall"
# A day's irradiance over the best of the weeks around it.
CLEAR, OVERCAST = 0.85, 0.5
# Bands are scored where the forecast is above this part of the capacity.
DAYLIGHT = 0.02
# For the skill's interval. Weather lasts, so days are drawn several in a row.
RESAMPLES = 2000
DRAWN_DAYS = 3


def _mean(rows: pd.DataFrame, values: pd.Series) -> float:
    """Each origin and region counts once."""
    return float(values.groupby([rows["origin"], rows["region"]]).mean().mean())


def _scopes(forecasts: pd.DataFrame, total: bool) -> list[tuple[str, pd.DataFrame]]:
    """The rows of all regions together, less their total if there is one, and then each region's rows."""
    regions = forecasts[forecasts["region"] != TOTAL] if total else forecasts
    return [
        (OVERALL, regions),
        *((str(name), rows) for name, rows in forecasts.groupby("region", sort=False)),
    ]


def scores(forecasts: pd.DataFrame, methods: list[str], total: bool) -> pd.DataFrame:
    """A row for each method, region and kind of day."""
    out = []
    for region, everything in _scopes(forecasts.dropna(subset=["actual", OURS]), total):
        skies = {
            "all": everything,
            "clear": everything[everything["sky"] >= CLEAR],
            "overcast": everything[everything["sky"] <= OVERCAST],
        }
        for sky, rows in skies.items():
            for method in methods if len(rows) else []:
                error = (rows[method] - rows["actual"]) / rows["capacity"]
                rmse = np.sqrt(_mean(rows, error**2))
                row = {
                    "method": method,
                    "region": region,
                    "sky": sky,
                    "rmse": rmse,
                    "mae": _mean(rows, error.abs()),
                }
                row |= {"bias": _mean(rows, error), "accuracy": 1 - rmse, "steps": len(rows)}
                out.append(row | (band_scores(rows) if method == OURS else {}))
    return pd.DataFrame(out)


def band_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Over daylight steps: how often the 80% band holds, its width, and the mean pinball loss."""
    rows = rows[(rows[OURS] > DAYLIGHT * rows["capacity"]) & rows["p10"].notna()]
    misses = [(rows["actual"] - rows[band]) / rows["capacity"] for band in BANDS]
    return {
        "coverage": rows["actual"].between(rows["p10"], rows["p90"]).mean(),
        "width": ((rows["p90"] - rows["p10"]) / rows["capacity"]).mean(),
        "pinball": sum(np.maximum(q * miss, (q - 1) * miss).mean() for q, miss in zip(QUANTILES, misses)) / 3,
    }


def skill(forecasts: pd.DataFrame, baselines: list[str], total: bool) -> pd.DataFrame:
    """1 − our RMSE / the baseline's, with a 95% interval from resampling stretches of DRAWN_DAYS days.

    Regions share their weather, so a day is drawn for all of them at once.
    """
    out, rng = [], np.random.default_rng(0)
    for region, rows in _scopes(forecasts.dropna(subset=["actual", OURS]), total):
        weight = 1 / rows.groupby(["origin", "region"])["actual"].transform("size")
        squares = (
            rows[[OURS, *baselines]]
            .sub(rows["actual"], axis=0)
            .div(rows["capacity"], axis=0)
            .pow(2)
            .mul(weight, axis=0)
        )
        daily = squares.groupby([rows["origin"], rows["day"]]).sum().to_numpy()
        starts = rng.integers(len(daily), size=(RESAMPLES, -(-len(daily) // DRAWN_DAYS), 1))
        draws = ((starts + np.arange(DRAWN_DAYS)) % len(daily)).reshape(RESAMPLES, -1)
        ours, *theirs = daily.T
        with np.errstate(divide="ignore", invalid="ignore"):
            for name, other in zip(baselines, theirs):
                ratios = np.sqrt(ours[draws].sum(axis=1) / other[draws].sum(axis=1))
                value = 1 - np.sqrt(ours.sum() / other.sum())
                out.append((name, region, value, *np.quantile(1 - ratios, [0.025, 0.975])))
    return pd.DataFrame(out, columns=["baseline", "region", "skill", "low", "high"])
