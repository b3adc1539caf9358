"""What a weather value stands for: an instant, a mean or a sum, and over which interval.

The file's own metadata decides where it can. Otherwise each usual convention is tried on a sample,
and the one is taken under which the light keeps to the hours of the sun.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features import solar
from solarboost_dist.times import DAY, HOUR, commonest_step

from .gridded.fields import UNKNOWN
from .source import NO_RUN

# GFS and its relatives restart their running means this often.
RESTART = 6 * HOUR
# The part of each kind of mean that lies before its stamp.
BEFORE_STAMP = {"mean-start": 0.0, "mean-centre": 0.5, "mean-end": 1.0}
DESCRIPTIONS = {
    "instant": "instants",
    "mean-start": "means from the stamp on",
    "mean-centre": "means around the stamp",
    "mean-end": "means up to the stamp",
    "running-mean": "running means that restart at fixed hours",
    "mean-since-run": "means since the run began",
    "accumulated": "sums since the run began",
    "daily-accumulated": "sums since midnight UTC",
}


def intervals(records: pd.DataFrame, kind: str, period: int | None) -> pd.DataFrame:
    """Add `start` and `end` to records (sorted by run and valid time), and `previous` and `origin`.

    A record covers `origin` to `end`. Where the record before it has the same origin, that one is
    `previous`, and their difference covers `start` to `end`.
    """
    valid, run = records["valid"].to_numpy(), records["run"].to_numpy()
    same = np.r_[False, run[1:] == run[:-1]]
    gap = np.where(same, np.diff(valid, prepend=0), 0)
    if kind == "stated":
        origin, end = np.where(records["stated"] == UNKNOWN, valid, records["stated"]), valid
    elif kind == "instant":
        origin, end = valid, valid
    elif kind in BEFORE_STAMP:
        # Steps may lengthen along a run; a lone long gap is missing data, not a step.
        after, before = np.r_[gap[1:], 0], np.r_[0, gap[:-1]]
        usual = int(pd.Series(gap[gap > 0]).mode().iloc[0]) if gap.any() else HOUR
        own, near = (
            (gap, np.maximum(before, after))
            if kind == "mean-end"
            else (after, np.maximum(gap, np.r_[after[1:], 0]))
        )
        fallback = np.where(
            (after if kind == "mean-end" else gap) > 0, after if kind == "mean-end" else gap, usual
        )
        regular = (own > 0) & (own <= RESTART) & ((own <= near) | ((run != NO_RUN) & (after == 0)))
        length = period or np.where(
            regular, own, np.minimum(fallback, max(usual, np.max(own[regular], initial=0)))
        )
        origin = valid - np.rint(length * BEFORE_STAMP[kind]).astype(np.int64)
        end = origin + length
    elif kind in ("accumulated", "mean-since-run"):
        # Without runs, the sum began at some earlier time, and only differences are known.
        origin, end = np.where(run == NO_RUN, valid[0], run), valid
    else:
        cycle = DAY if kind == "daily-accumulated" else period or RESTART
        origin, end = run + (valid - run - 1) // cycle * cycle, valid
    chained = same & np.r_[False, origin[1:] == origin[:-1]]
    out = records.assign(
        origin=origin,
        end=end,
        start=np.where(chained, np.r_[0, end[:-1]], origin),
        previous=np.where(chained, np.r_[-1, records.index[:-1]], -1),
    )
    if kind == "instant":
        return out
    usable = (
        (out["end"] > out["start"])
        & (out["end"] - out["start"] <= DAY)
        & ((out["start"] >= run) | (run == NO_RUN))
    )
    if kind in ("daily-accumulated", "running-mean") and (step := commonest_step(valid[run == NO_RUN])):
        # Without the record before it, one would blur hours that an earlier file has given one by one.
        usable &= chained | (out["end"] - out["start"] <= step)
    return out[usable]


def means(rows: pd.DataFrame, values: np.ndarray, earlier: np.ndarray, amount: bool) -> np.ndarray:
    """The mean over each row's `start` to `end`, from its values and its previous record's."""
    origin, start, end = (rows[name].to_numpy()[:, None] for name in ("origin", "start", "end"))
    earlier = np.where(start > origin, earlier, 0)
    if amount:
        return np.asarray((values - earlier) / (end - start))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(
            start > origin, (values * (end - origin) - earlier * (start - origin)) / (end - start), values
        )


def _misfit(rows: pd.DataFrame, light: np.ndarray, place: np.ndarray, amount: bool) -> float:
    """W/m² by which `light` (row × point) leaves the range that the sun allows, on average."""
    start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
    sky = np.mean(
        [
            solar.clear_sky(solar.height(start + (end - start) * p, place))
            for p in np.linspace(0.05, 0.95, 10)
        ],
        axis=0,
    )
    above, below = light - 1.25 * sky - 10 * (sky > 0) - 1, np.minimum(0.02 * sky - 1, 10) - light
    misfit = np.nanmean(np.maximum(above, 0) + np.maximum(below, 0))
    # Sums spread over too long an interval are never bright, not even on the best day.
    bright = (light / np.maximum(sky, 1))[(sky > 150) & np.isfinite(light)]
    return float(misfit + (20 if amount and len(bright) > 20 and np.quantile(bright, 0.98) < 0.45 else 0))


def infer(
    label: str,
    records: pd.DataFrame,
    method: str,
    amount: bool,
    period: int | None,
    sample: Callable[[pd.DataFrame], np.ndarray],
    place: np.ndarray,
) -> tuple[str, int | None, str]:
    """For radiation: its kind, its period, and how that is known. `sample` reads records at `place`."""
    if (records["stated"] != UNKNOWN).any():
        return "stated", None, "the file states each interval"
    if method == "instant" and not amount:
        return "instant", None, "the file says so"
    archive = bool((records["run"] != NO_RUN).all())
    # The usual convention comes first.
    options = [("mean-end", period), ("mean-start", period)]
    step = commonest_step(records["valid"].to_numpy()) or HOUR
    if (records["valid"] % step == step // 2).all():
        options.insert(0, ("mean-centre", period))
    if amount:
        options.append(("daily-accumulated", None))
        options.insert(0 if archive else len(options), ("accumulated", None))
        if period is None:
            options.append(("mean-end", HOUR))
    else:
        options += [("running-mean", period)] + [("mean-since-run", period)] * archive
        if method != "mean":
            options.insert(0, ("instant", None))
    if amount and archive and records.groupby("run").size().max() == 1:
        return "accumulated", None, "the usual convention"
    rows = records.iloc[max(0, len(records) // 2 - 120) :][:240]
    best, scores = _best(options, rows, sample(rows), place, amount)
    if amount and not scores[best] < 15:
        raise SolarBoostError(
            f"{label}: cannot tell which interval its sums of radiation cover; "
            "give --weather-kind and --weather-period"
        )
    usual = "the usual convention" + ", and it fits the sun" * (scores[0] < 5)
    kind, period = options[best]
    return kind, period, "it fits the sun best" if best else usual


def kind_of_series(times: np.ndarray, light: np.ndarray, place: np.ndarray, amount: bool) -> str:
    """For a table's W/m² (time × point): means from the stamp on, unless the sun clearly says otherwise."""
    kinds = ["mean-start", "mean-end"] + ["instant"] * (not amount)
    rows = pd.DataFrame({"run": NO_RUN, "valid": times})
    best, scores = _best([(kind, None) for kind in kinds], rows, light, place, False)
    # What fits no kind is a wrong zone, which `ingest` reports.
    return kinds[best if scores[best] < 0.5 * scores[0] and scores[best] < 2 else 0]


def _best(
    options: list[tuple[str, int | None]],
    rows: pd.DataFrame,
    read: np.ndarray,
    place: np.ndarray,
    amount: bool,
) -> tuple[int, list[float]]:
    """The first option unless another follows the sun clearly better, and each one's misfit."""
    values, scores = pd.DataFrame(read, rows.index), []
    for kind, length in options:
        found = intervals(rows, kind, length)
        found = found[(found.index != rows.index[0]) | (len(rows) < 4)]
        light = means(
            found, values.loc[found.index].to_numpy(), values.reindex(found["previous"]).to_numpy(), amount
        )
        scores.append(_misfit(found, light, place, amount) if np.isfinite(light).any() else np.inf)
    best = int(np.argmin(scores))
    return (0 if scores[0] <= 1.5 * scores[best] + 0.05 else best), scores
