"""Which readings to believe.

Each day is judged by itself and by the days before it, never by later ones. So training and `update` reach
the same verdicts, however the days are batched. Throughout, `y` is output divided by the register.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from solarboost_dist.columns import Columns, FloatColumns

from .periods import Reason
from .register import PERFORMANCE_RATIO

FROZEN_HOURS = 3
# A day is compared with this many earlier ones, and with none unless there are LEAST_DAYS.
MEMORY_DAYS, LEAST_DAYS = 30, 7
# A day loses weight from this many robust standard deviations below its expected energy.
LOW_SCORE = 3.0
# A normal distribution's standard deviation over its median absolute deviation.
MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class DailyEnergy(FloatColumns):
    """Each day's sums over the steps that are believed; zeros for a day that has none."""

    # The sum of y.
    output: np.ndarray
    # The sum of the irradiance on the panels, in kW/m².
    light: np.ndarray


@dataclass(frozen=True)
class DaylightReadings(Columns):
    """The readings to judge: a row for each daylight step that has one, and has weather."""

    # MW.
    power: np.ndarray
    y: np.ndarray
    # On the panels, in kW/m².
    irradiance: np.ndarray
    # Whether the user has excluded it.
    excluded: np.ndarray


class Verdict(NamedTuple):
    # For each reading: how much it counts, from 0 to 1, and its `Reason`.
    weight: np.ndarray
    reason: np.ndarray
    # What later days are judged against.
    energy: DailyEnergy


def typical_ratio(y: np.ndarray, irradiance: np.ndarray, day: np.ndarray) -> float:
    """The median over days of y per irradiance; 0 if nothing was produced. All three are by reading."""
    output, light = np.bincount(day, y), np.bincount(day, irradiance)
    good = (output > 0) & (light > 0)
    return float(np.median(output[good] / light[good])) if good.any() else 0.0


def screen(
    readings: DaylightReadings, edges: np.ndarray, per_hour: float, ratio: float, history: DailyEnergy
) -> Verdict:
    """Judge the readings of consecutive days, each of which begins at one of `edges`.

    `per_hour` is the number of steps in an hour, `ratio` the region's `typical_ratio`, and `history` the
    energy of all days before these.
    """
    reason = np.where(readings.excluded, Reason.EXCLUDED, Reason.NONE).astype(np.int8)
    weight = np.ones(len(readings))
    energy = DailyEnergy.concatenate([history, DailyEnergy.zeros(len(edges) - 1)])
    for day, (a, b) in enumerate(pairwise(edges), len(history)):
        if a == b:
            continue
        past = energy[max(0, day - 3 * MEMORY_DAYS) : day]
        past = past[past.light > 0][-MEMORY_DAYS:]
        usual, today, flags = _usual_ratio(past, ratio), readings[a:b], reason[a:b]
        expected = usual * today.irradiance
        _flag_readings(flags, today, expected, max(ratio, usual, PERFORMANCE_RATIO), per_hour)
        believed = flags == Reason.NONE
        output, light = today.y[believed].sum(), today.irradiance[believed].sum()
        if output < 0.15 * usual * light and expected[believed].max(initial=0) > 0.05:
            # Next to no output in fair light. Such a day must not lower what later days are held against.
            flags[believed] = Reason.UNIT if output < 0.003 * usual * light else Reason.LOW
            weight[a:b] = 0
        elif light > 0:
            energy.output[day], energy.light[day] = output, light
            if (score := _shortfall(output, light, usual, past)) > LOW_SCORE:
                flags[believed] = Reason.LOW
                weight[a:b] = 0.5 * (LOW_SCORE / score) ** 6
    weight[(reason != Reason.NONE) & (reason != Reason.LOW)] = 0
    return Verdict(weight, reason, energy[len(history) :])


def _usual_ratio(past: DailyEnergy, ratio: float) -> float:
    """Output per light on the `past` days: their median, weighted by light. At least a fifth of `ratio`."""
    usual = ratio
    if len(past) >= LEAST_DAYS:
        usual = float(np.quantile(past.output / past.light, 0.5, weights=past.light, method="inverted_cdf"))
    return max(usual, 0.2 * ratio)


def _shortfall(output: float, light: float, usual: float, past: DailyEnergy) -> float:
    """By how many robust standard deviations a day's `output` is below what its `light` usually gives."""
    if len(past) < LEAST_DAYS:
        return 0.0
    # Errors grow more slowly than the day's energy: dull days are relatively noisier.
    scores = (past.output - usual * past.light) / np.sqrt(past.light)
    spread = max(MAD_TO_SD * np.median(np.abs(scores)), 0.05 * usual * np.sqrt(light))
    return cast(float, (usual * light - output) / np.sqrt(light) / spread)


def _flag_readings(
    flags: np.ndarray, day: DaylightReadings, expected: np.ndarray, peak: float, per_hour: float
) -> None:
    """Set each reading's `Reason` in `flags`. The first that applies stays.

    `expected` is each reading's usual y under its irradiance, and `peak` the usual y under full sun.
    """
    for reason, applies in (
        (Reason.FROZEN, _frozen(day.power, expected, per_hour)),
        (Reason.ZERO, _placeholder_zeros(day.power, expected)),
        (Reason.UNIT, _in_another_unit(day.y, expected, peak)),
        (Reason.SPIKE, _spikes(day.y, expected, peak)),
    ):
        flags[applies & (flags == Reason.NONE)] = reason


def _frozen(power: np.ndarray, expected: np.ndarray, per_hour: float) -> np.ndarray:
    """Readings that keep one value, other than zero, for FROZEN_HOURS while the light changes."""
    out = np.zeros(len(power), bool)
    bounds = np.r_[0, np.flatnonzero(np.diff(power)) + 1, len(power)]
    for stretch in np.flatnonzero(np.diff(bounds) >= max(3, FROZEN_HOURS * per_hour)):
        same = slice(bounds[stretch], bounds[stretch + 1])
        out[same] = power[same.start] != 0 and np.ptp(expected[same]) > 0.03
    return out


def _placeholder_zeros(power: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """If any zero falls in clear daylight, the day's other zeros are suspect too, except in twilight."""
    zero = power == 0
    return np.asarray(zero & (expected > 0.005) & (zero & (expected > 0.05)).any())


def _in_another_unit(y: np.ndarray, expected: np.ndarray, peak: float) -> bool:
    """Whether the day's brighter hours give many times what is expected, and more than weather explains."""
    bright = expected >= 0.5 * expected.max()
    found, wanted = np.median(y[bright]), np.median(expected[bright])
    return bool(found > max(4.5 * wanted, 0.25 * peak) and (y.max() > 1.3 * peak or found > 7 * wanted))


def _spikes(y: np.ndarray, expected: np.ndarray, peak: float) -> np.ndarray:
    """Readings far outside the possible range, or far above both the expected value and their neighbours."""
    excess = y - expected
    padded = np.pad(excess, 2, "reflect" if len(y) > 2 else "edge")
    around = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    return np.asarray(
        (y > 1.5 * peak) | (y < -0.1 * peak) | (np.minimum(excess - around, excess) > 0.35 * peak)
    )
