"""Forecast bands, from the errors of days that the trees have not seen.

Each past error is divided by the size that errors usually have under its sun and sky. A new step takes the
quantiles of those made under a sky like its own. So clear and overcast days get narrow bands, and days of
broken cloud get wide ones. Forecasts and errors here are output divided by the register.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from solarboost_dist.times import DAY

from .forecast_errors import ForecastErrors

QUANTILES = (0.1, 0.5, 0.9)
# These quantiles are learned, and all others lie between them. So none depends on which others are wanted.
KNOTS = (0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98)
# See `_steering`: the days that it looks at, its step in deviations, and the days in which it fades by half.
STEERING_DAYS, STEERING_GAIN, STEERING_HALF_LIFE = 90, 0.25, 14
# Quantiles are found for this many kinds of sky, and interpolated between them.
SKY_KINDS = 12
HALF_LIFE_DAYS = 365
LEAST_ERRORS = 10
# A forecast below this counts as dawn or dusk.
TWILIGHT = 0.02
# Held-out days lie between training days, so their level is better known than a real forecast's. The band
# is widened by this part of the forecast for that: 1.28 standard deviations of 3%.
LEVEL_DRIFT = 0.038
# A level that is older than this has drifted further, as a random walk does.
DRIFT_DAYS = 30
# Added to the clear sky and to small forecasts, so that errors at dawn are not divided by nearly zero.
DIM = 0.05
# Errors under half-clear skies are taken to be 1 + BROKEN_CLOUD / 4 times those under clear ones.
BROKEN_CLOUD = 6
# The trees have seen little of the darkest skies. Over this darkest part of the past steps with a high sun,
# the band grows until it is wider by RARE_WIDER. The sun is high where a clear sky gives HIGH_SUN kW/m².
RARE, RARE_WIDER, HIGH_SUN = 0.15, 0.55, 0.3


class _Conditions(NamedTuple):
    """For each step."""

    # How large its error is expected to be, in an arbitrary unit.
    size: np.ndarray
    # How clear its sky is: about 1 for the clearest of the past errors.
    sky: np.ndarray


def quantiles(
    errors: ForecastErrors,
    forecast: np.ndarray,
    clear_sky: np.ndarray,
    solar: bool,
    age: np.ndarray,
    levels: Sequence[float] = QUANTILES,
    steered: bool = False,
) -> np.ndarray:
    """step × `levels` quantiles of the output; NaN if there are too few `errors` to learn from.

    `forecast` and `clear_sky` are as in `ForecastErrors`. Without `solar`, all steps get the same band.
    `age` is the days since the level was updated. If `steered`, the latest errors correct the quantiles,
    and rare skies widen them.
    """
    if solar and (errors.forecast > TWILIGHT).sum() >= LEAST_ERRORS:
        errors = errors[errors.forecast > TWILIGHT]
    if len(errors) < LEAST_ERRORS:
        return np.full((len(forecast), len(levels)), np.nan)
    latest = errors[steered & (errors.time > errors.time.max() - STEERING_DAYS * DAY)]
    steps = np.r_[latest.forecast, forecast], np.r_[latest.clear_sky, clear_sky], np.r_[latest.time * 0, age]
    then, found = np.split(_knots(errors, *steps, solar, steered), [len(latest)])
    if len(latest):
        fading = 0.5 ** (age / STEERING_HALF_LIFE)
        found = np.sort(found + _steering(latest, then) * (_deviation(found) * fading)[:, None], axis=1)
    # Between the knots and beyond them, the distribution is taken to be normal.
    knots, wanted = normal_reach(KNOTS), normal_reach(levels)
    left = (np.searchsorted(knots, wanted, "right") - 1).clip(0, len(knots) - 2)
    part = (wanted - knots[left]) / np.diff(knots)[left]
    found = found[:, left] + part * np.diff(found, axis=1)[:, left]
    return np.asarray(np.maximum(found, 0) if solar else found)


def _knots(
    errors: ForecastErrors,
    forecast: np.ndarray,
    clear_sky: np.ndarray,
    age: np.ndarray,
    solar: bool,
    rare: bool,
) -> np.ndarray:
    """step × KNOTS of the output."""
    past = _conditions(errors.forecast, errors.clear_sky, solar, errors)
    new = _conditions(forecast, clear_sky, solar, errors)
    offsets = _error_quantiles((errors.actual - errors.forecast) / past.size, errors.time, past.sky, new.sky)
    if not solar:
        return np.asarray(forecast[:, None] + offsets)
    # The band narrows to nothing towards dawn and dusk.
    offsets *= (np.minimum(forecast / TWILIGHT, 1) * new.size)[:, None]
    median, reach = offsets[:, [KNOTS.index(0.5)]], normal_reach(KNOTS)
    if rare and len(seen := np.sort(past.sky[errors.clear_sky > HIGH_SUN])):
        rarity = np.maximum(1 - np.searchsorted(seen, new.sky) / len(seen) / RARE, 0)
        wider = RARE_WIDER * rarity * np.minimum(np.nan_to_num(clear_sky) / HIGH_SUN, 1)
        offsets += (offsets - median) * wider[:, None]
    drift = LEVEL_DRIFT * np.sqrt(np.maximum(age / DRIFT_DAYS, 1)) * forecast
    from_median = np.hypot(offsets - median, drift[:, None] * reach) * np.sign(reach)
    return np.asarray(forecast[:, None] + median + from_median)


def _deviation(knots: np.ndarray) -> np.ndarray:
    """Each step's standard deviation, judging by its 80% band."""
    return np.asarray((knots[:, KNOTS.index(0.9)] - knots[:, KNOTS.index(0.1)]) / 2.56)


def _steering(latest: ForecastErrors, knots: np.ndarray) -> np.ndarray:
    """By how many deviations to move each of the KNOTS, given what they were at the `latest` errors.

    Day by day, a quantile rises if too few readings fell below it, and falls if too many did. So its hit rate
    holds through a spell that is unlike the past.
    """
    misses = (latest.actual[:, None] - knots) / (_deviation(knots)[:, None] + 1e-9)
    # Readings are sparser in the tails, so those must move further for the same effect.
    gain = STEERING_GAIN * np.exp((1.28 * normal_reach(KNOTS)) ** 2 / 4)
    day, moved = latest.time // DAY, np.zeros(len(KNOTS))
    for number in np.unique(day):
        moved += gain * (np.array(KNOTS) - (misses[day == number] < moved).mean(axis=0))
    return moved


def normal_reach(levels: Sequence[float]) -> np.ndarray:
    """Where these quantiles lie in a normal distribution whose p10 is -1 and whose p90 is 1."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile(level) for level in levels]) / quantile(QUANTILES[-1])


def _conditions(
    forecast: np.ndarray, clear_sky: np.ndarray, solar: bool, errors: ForecastErrors
) -> _Conditions:
    if not solar:
        return _Conditions(np.ones_like(forecast), np.zeros_like(forecast))
    if np.isnan(errors.clear_sky).any():
        # Without coordinates the clear sky is unknown, so the forecast's own height stands in for it.
        return _Conditions(np.sqrt(np.maximum(forecast, 0)) + DIM, forecast)
    clearest = np.quantile(errors.forecast / (errors.clear_sky + DIM), 0.95)
    sky = forecast / (clear_sky + DIM) / max(clearest, 1e-6)
    # A sky that is clear for the part p of the time varies as p (1 − p). A short history cannot show that.
    part = np.clip(sky, 0, 1)
    return _Conditions(np.sqrt(clear_sky + DIM) * (1 + BROKEN_CLOUD * part * (1 - part)), sky)


def _error_quantiles(error: np.ndarray, time: np.ndarray, sky: np.ndarray, new_sky: np.ndarray) -> np.ndarray:
    """For each of `new_sky`, the KNOTS of `error`. Recent errors under a like `sky` weigh most."""
    recency = 0.5 ** ((time.max() - time) / (HALF_LIFE_DAYS * DAY))
    # A day's errors move together, so the size of the sample is its effective number of days.
    _, day = np.unique(time // DAY, return_inverse=True)
    by_day = np.bincount(day, recency)
    days = by_day.sum() ** 2 / (by_day @ by_day)
    # A small sample pools more kinds of sky. Its outer quantiles also move out, as it has missed extremes.
    width = np.clip(0.9 / np.sqrt(days), 0.1, 0.5) if np.ptp(sky) else np.inf
    levels = np.array(KNOTS)
    tail = np.minimum(levels, 1 - levels)
    outwards = np.minimum(tail, (0.5 - tail) / 4) * min(1.5 / days, 0.7)
    levels = levels + np.sign(levels - 0.5) * outwards
    # Skies are compared by their rank, from 0 to 1.
    kinds = (np.arange(SKY_KINDS) + 0.5) / SKY_KINDS
    rank = (np.argsort(np.argsort(sky, kind="stable")) + 0.5) / len(sky)
    weights = recency * np.exp(-0.5 * ((rank - kinds[:, None]) / width) ** 2)
    by_kind = np.array([np.quantile(error, levels, weights=w, method="inverted_cdf") for w in weights])
    return np.stack([np.interp(new_sky, np.quantile(sky, kinds), column) for column in by_kind.T], axis=1)
