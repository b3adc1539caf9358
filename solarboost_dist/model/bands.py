"""Forecast bands from the errors of days that the trees have not seen.

An error is divided by a size that follows the sun, and its quantiles are taken among the errors
made under a like sky. Clear days and overcast days so get narrow bands, and broken days wide ones.
"""

from collections.abc import Sequence

import numpy as np

from solarboost_dist.times import DAY

# The columns of an error table. FORECAST, ACTUAL and POTENTIAL are shares of CAPACITY (MW).
TIME, FORECAST, ACTUAL, POTENTIAL, CAPACITY = range(5)
LEVELS = (0.1, 0.5, 0.9)
KNOTS = 12
HALF_LIFE_DAYS = 365
KEPT_DAYS = 730
LEAST_ERRORS = 10
# Held-out days lie between training days, so their errors lack the drift of a level that is carried
# forward. This allows for it, as a part of the forecast: 1.28 standard deviations of 3%.
DRIFT = 0.038


def recent(errors: np.ndarray) -> np.ndarray:
    return np.asarray(errors[errors[:, TIME] >= errors[:, TIME].max(initial=-np.inf) - KEPT_DAYS * DAY])


def _describe(
    forecast: np.ndarray, potential: np.ndarray, solar: bool, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The size of each step's error, and its kind of sky: 1 is as clear as those of `errors` get."""
    if not solar:
        return np.ones_like(forecast), np.zeros_like(forecast)
    if np.isnan(errors[:, POTENTIAL]).any():
        # Without coordinates the clear sky is unknown, and the forecast's own height stands in.
        return np.sqrt(np.maximum(forecast, 0)) + 0.05, forecast
    clear = np.quantile(errors[:, FORECAST] / (errors[:, POTENTIAL] + 0.05), 0.95)
    sky = forecast / (potential + 0.05) / max(clear, 1e-6)
    # A sky that is clear for the part p of the time varies as p (1 − p). A short history cannot show that.
    part = np.clip(sky, 0, 1)
    return np.sqrt(potential + 0.05) * (1 + 6 * part * (1 - part)), sky


def quantiles(errors: np.ndarray, forecast: np.ndarray, potential: np.ndarray, solar: bool) -> np.ndarray:
    """step × LEVELS as shares of capacity; NaN if there are too few errors to learn from."""
    if solar and (errors[:, FORECAST] > 0.02).sum() >= LEAST_ERRORS:
        errors = errors[errors[:, FORECAST] > 0.02]
    if len(errors) < LEAST_ERRORS:
        return np.full((len(forecast), len(LEVELS)), np.nan)
    size, sky = _describe(errors[:, FORECAST], errors[:, POTENTIAL], solar, errors)
    error = (errors[:, ACTUAL] - errors[:, FORECAST]) / size
    recency = 0.5 ** ((errors[:, TIME].max() - errors[:, TIME]) / (HALF_LIFE_DAYS * DAY))
    by_day = np.bincount(np.unique(errors[:, TIME] // DAY, return_inverse=True)[1], recency)
    # A day's errors move together, so days are what counts. Fewer of them get a wider kernel, and
    # outer levels moved out: the days to come will differ from so small a sample.
    days = by_day.sum() ** 2 / (by_day @ by_day)
    width = np.clip(0.9 / np.sqrt(days), 0.1, 0.5)
    tail = max(LEVELS[0] - 0.15 / days, 0.03)
    ranks = (np.arange(KNOTS) + 0.5) / KNOTS
    rank = (np.argsort(np.argsort(sky, kind="stable")) + 0.5) / len(sky)
    kernels = recency * np.exp(-0.5 * ((rank - ranks[:, None]) / width) ** 2 * bool(np.ptp(sky)))
    table = np.array(
        [np.quantile(error, (tail, 0.5, 1 - tail), weights=w, method="inverted_cdf") for w in kernels]
    )
    new_size, new_sky = _describe(forecast, potential, solar, errors)
    offsets = np.stack([np.interp(new_sky, np.quantile(sky, ranks), column) for column in table.T], axis=1)
    if not solar:
        return np.asarray(forecast[:, None] + offsets)
    # Bands close in with the forecast towards dawn and dusk.
    fade = np.minimum(forecast / 0.02, 1) * new_size
    offsets *= fade[:, None]
    reach = np.hypot(offsets - offsets[:, 1:2], DRIFT * forecast[:, None]) * [-1, 0, 1]
    return np.asarray(np.maximum(forecast[:, None] + offsets[:, 1:2] + reach, 0))


def summed(tables: Sequence[np.ndarray]) -> np.ndarray:
    """The regions' errors added up at each time, which keeps their correlation.

    Times at which regions holding most of the capacity have no error are left out.
    """
    rows = np.concatenate([np.empty((0, 5)), *tables])
    times, slot = np.unique(rows[:, TIME], return_inverse=True)
    capacity = np.bincount(slot, rows[:, CAPACITY])
    means = [
        np.bincount(slot, rows[:, c] * rows[:, CAPACITY]) / capacity for c in (FORECAST, ACTUAL, POTENTIAL)
    ]
    weights = np.concatenate([np.empty(0), *(np.full(len(t), t[-1, CAPACITY]) for t in tables if len(t))])
    present = np.bincount(slot, weights)
    return np.asarray(np.column_stack([times, *means, capacity])[present >= 0.6 * present.max(initial=0)])


def noise_variance(errors: np.ndarray) -> float:
    """The variance that independent readings would need, to say as little as these correlated ones."""
    if not len(errors):
        return float("nan")
    day = (errors[:, TIME] // DAY).astype(np.int64)
    error = errors[:, ACTUAL] - errors[:, FORECAST]
    return float(max(error @ error, (np.bincount(day - day.min(), error) ** 2).sum()) / len(error))
