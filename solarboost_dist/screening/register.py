"""A register against the size of its readings: its unit, and an estimate where there is none."""

import numpy as np

from solarboost_dist.times import DAY, TimeSeries

# A typical fleet's output per unit of capacity, for each kW/m² on its panels.
PERFORMANCE_RATIO = 0.85


def estimate_register(readings: TimeSeries, irradiance: np.ndarray | None) -> TimeSeries:
    """A register in MW from the readings alone, with a row every 30 days.

    It is the capacity that a typical fleet would need for the output of the brighter days. `irradiance` is
    that on the panels at each reading, in kW/m². Without it, the register is the mean reading.
    """
    times, power = readings
    if irradiance is None:
        return TimeSeries(times[:1], np.array([np.abs(power).mean() or 1.0]))
    day = (times - times[0]) // DAY
    energy, light = np.bincount(day, power), np.bincount(day, irradiance)
    good = (energy > 0) & (light > 0.5 * np.median(light[light > 0]))
    if not good.any():
        return TimeSeries(times[:1], np.ones(1))
    log_size = np.full(len(good), np.nan)
    log_size[good] = np.log(energy[good] / light[good] / PERFORMANCE_RATIO)
    rows = np.arange(0, len(log_size), 30)
    rate = _growth_rates(log_size, rows)
    trend = 30 * (rate.cumsum() - rate)
    offset = np.nanmedian(log_size - np.interp(np.arange(len(log_size)), rows + 15, trend))
    return TimeSeries(times[0] + rows * DAY, np.exp(trend + offset))


def _growth_rates(log_size: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The daily growth of `log_size` around each of `days`.

    Only days a year apart are compared, as they share their season. With too few such pairs it is 0.
    """
    yearly = log_size[365:] - log_size[:-365] if len(log_size) > 365 else np.empty(0)
    pairs = np.flatnonzero(np.isfinite(yearly))
    if len(pairs) < 30:
        return np.zeros(len(days))
    nearest = [pairs[np.argsort(np.abs(pairs + 182 - day))[:180]] for day in days]
    return np.array([np.median(yearly[near]) for near in nearest]) / 365


def unit_factor(ratio: float, solar: bool) -> float:
    """The power of ten that puts the register in the readings' unit, given their `typical_ratio`.

    It is 1 unless the ratio is far from that of any real fleet.

    >>> unit_factor(0.8, solar=True), unit_factor(800, solar=True)
    (1.0, 1000.0)
    """
    slack = 5.0 if solar else 30.0
    if ratio <= 0 or 1 / slack < ratio < slack:
        return 1.0
    return float(10.0 ** round(np.log10(ratio)))
