"""The correction that an operator gives any forecast: times the recent ratio of readings to forecasts."""

from typing import NamedTuple

import numpy as np

from solarboost_dist.times import DAY

# The ratio starts at 1, with the weight of this many days. That weight fades like any reading's.
PRIOR_DAYS = 2
# By time of day, the sums are smoothed by a Gaussian of this many seconds, and then drawn towards the
# overall ratio with this part of the weight of the brightest time. So dawn and dusk stay tame.
SMOOTHING, SHRINKAGE = 2400, 0.1
LARGEST_RATIO = 4.0


class Form(NamedTuple):
    """One way to make the correction."""

    half_life_days: int
    by_time_of_day: bool

    def __str__(self) -> str:
        return f"{self.half_life_days}d {'by time of day' if self.by_time_of_day else 'overall'}"


FORMS = [Form(days, by_time) for days in (7, 10) for by_time in (False, True)]


def ratios(form: Form, times: np.ndarray, step: int, forecast: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """The factor for each step of a UTC day, from the `forecast` and `actual` MW at past `times`.

    Times and `step` are in seconds. A step where either value is NaN plays no part.
    """
    per_day, both = DAY // step, np.isfinite(forecast) & np.isfinite(actual)
    times, forecast, actual = times[both], forecast[both], actual[both]
    if forecast.sum() <= 0:
        return np.ones(per_day)
    weight, slot = 0.5 ** ((times[-1] - times) / DAY / form.half_life_days), times % DAY // step
    read, expected = (np.bincount(slot, weight * values, per_day) for values in (actual, forecast))
    prior = PRIOR_DAYS * weight[0] * per_day * forecast.mean()
    ratio = np.full(per_day, (read.sum() + prior) / (expected.sum() + prior))
    if form.by_time_of_day:
        apart = np.abs(np.arange(per_day) - np.arange(per_day)[:, None])
        kernel = np.exp(-0.5 * (np.minimum(apart, per_day - apart) * step / SMOOTHING) ** 2)
        read, expected = kernel @ read, kernel @ expected
        pull = SHRINKAGE * np.abs(expected).max()
        ratio = (read + pull * ratio) / (np.maximum(expected, 0) + pull)
    return np.asarray(np.clip(ratio, 0, LARGEST_RATIO))
