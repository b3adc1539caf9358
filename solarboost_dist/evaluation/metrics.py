"""Scores of a backtest's forecasts, with errors divided by the registered capacity."""

import numpy as np
import pandas as pd

from solarboost_dist.forecast import BANDS, TOTAL
from solarboost_dist.times import DAY, seconds_of

OURS = "solarboost"
# An operator's own forecast; and ours on the steps that it has, if it lacks some.
OPERATOR, COMMON = "operator", "solarboost-common"
OVERALL = "overall"
# Those of the columns BANDS.
QUANTILES = (0.1, 0.5, 0.9)
# A day's irradiance over the best of the weeks around it.
CLEAR, OVERCAST = 0.85, 0.5
# Bands are scored where the forecast is above this part of the capacity.
DAYLIGHT = 0.02
# For the skill's interval. Weather lasts, so days are drawn several in a row.
RESAMPLES = 2000
DRAWN_DAYS = 3


def mean(rows: pd.DataFrame, values: pd.Series) -> float:
    """Each origin and region counts once."""
    return float(values.groupby([rows["origin"], rows["region"]]).mean().mean())


def by_region(table: pd.DataFrame, total: bool) -> list[tuple[str, pd.DataFrame]]:
    """The rows of all regions together, less their total if there is one, and then each region's rows."""
    regions = table[table["region"] != TOTAL] if total else table
    return [(OVERALL, regions), *((str(name), rows) for name, rows in table.groupby("region", sort=False))]


def scopes(forecasts: pd.DataFrame, total: bool) -> list[tuple[str, pd.DataFrame]]:
    """`by_region`, of the steps that have both a reading and our forecast."""
    return by_region(forecasts.dropna(subset=["actual", OURS]), total)


def skies(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"all": rows, "clear": rows[rows["sky"] >= CLEAR], "overcast": rows[rows["sky"] <= OVERCAST]}


def errors(rows: pd.DataFrame, method: str) -> dict[str, float]:
    """Over the steps that the method has a forecast for."""
    error = (rows[method] - rows["actual"]) / rows["capacity"]
    return {
        "rmse": np.sqrt(mean(rows, error**2)),
        "mae": mean(rows, error.abs()),
        "bias": mean(rows, error),
        "steps": int(error.count()),
    }


def scores(forecasts: pd.DataFrame, methods: list[str], total: bool) -> pd.DataFrame:
    """A row for each method, region and kind of day."""
    out = []
    for region, everything in scopes(forecasts, total):
        for sky, rows in skies(everything).items():
            for method in methods:
                found = errors(rows, method)
                if steps := found.pop("steps"):
                    row = {"method": method, "region": region, "sky": sky, **found}
                    row |= {"accuracy": 1 - found["rmse"], "steps": steps}
                    out.append(row | (band_scores(rows) if method == OURS else {}))
    return pd.DataFrame(out)


def with_bands(rows: pd.DataFrame) -> pd.DataFrame:
    """The daylight steps that have a band."""
    return rows[(rows[OURS] > DAYLIGHT * rows["capacity"]) & rows["p10"].notna()]


def band_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Over daylight steps: how often the 80% band holds, its width, and the mean pinball loss."""
    rows = with_bands(rows)
    misses = [(rows["actual"] - rows[band]) / rows["capacity"] for band in BANDS]
    return {
        "coverage": rows["actual"].between(rows["p10"], rows["p90"]).mean(),
        "width": ((rows["p90"] - rows["p10"]) / rows["capacity"]).mean(),
        "pinball": sum(np.maximum(q * miss, (q - 1) * miss).mean() for q, miss in zip(QUANTILES, misses)) / 3,
    }


def _span(rows: pd.DataFrame) -> int:
    """Seconds from the first step to the last, summed over origins. Three days may touch four solar days."""
    return sum(int(np.ptp(seconds_of(times))) for _, times in rows.groupby("origin")["time"])


def skill(forecasts: pd.DataFrame, baselines: list[str], total: bool) -> pd.DataFrame:
    """1 − our RMSE / the baseline's, with a 95% interval from resampling stretches of DRAWN_DAYS days.

    Regions share their weather, so a day is drawn for all of them at once. Only the steps that all the
    `baselines` have are compared. The interval is NaN if there is just one stretch to draw.
    """
    out, rng = [], np.random.default_rng(0)
    for region, rows in scopes(forecasts.dropna(subset=baselines), total):
        if not len(rows):
            continue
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
        enough = len(daily) > DRAWN_DAYS and _span(rows) >= DRAWN_DAYS * DAY
        with np.errstate(divide="ignore", invalid="ignore"):
            for name, other in zip(baselines, theirs):
                ratios = np.sqrt(ours[draws].sum(axis=1) / other[draws].sum(axis=1))
                value = 1 - np.sqrt(ours.sum() / other.sum())
                interval = np.quantile(1 - ratios, [0.025, 0.975]) if enough else np.full(2, np.nan)
                out.append((name, region, value, *interval))
    return pd.DataFrame(out, columns=["baseline", "region", "skill", "low", "high"])
