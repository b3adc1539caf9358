"""The registered capacity that a model works with: repaired, or estimated where there is none."""

from typing import NamedTuple

import numpy as np

from solarboost_dist.times import DAY, held

# Output per kW/m² on the panel, as a share of capacity, of a typical fleet.
PERFORMANCE_RATIO = 0.85


class Register(NamedTuple):
    times: np.ndarray
    values: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return held(self.times, self.values, times)


def repaired(
    register: Register, readings: tuple[np.ndarray, np.ndarray], until: int
) -> tuple[Register, np.ndarray]:
    """Undo jumps by a power of ten that the readings do not share. Also returns each row's divisor.

    The scale that holds for most of the time before `until` is taken as the right one.
    """
    jump = np.diff(np.log10(register.values))
    powers = np.where(np.abs(jump - np.round(jump)) < 0.15, np.round(jump), 0)
    times, power = readings
    for row in np.flatnonzero(powers):
        at, end = register.times[row + 1], np.r_[register.times, np.inf][row + 2]
        before = power[(times >= max(at - 14 * DAY, register.times[row])) & (times < at)]
        after = power[(times >= at) & (times < min(at + 14 * DAY, end))]
        if len(before) and len(after) and min(before.max(), after.max()) > 0:
            peaks = [np.quantile(side[side > 0], 0.9) for side in (before, after)]
            if abs(np.log10(peaks[1] / peaks[0]) - powers[row]) < 0.35:
                powers[row] = 0
    offsets = np.r_[0, powers.cumsum()].astype(np.int64)
    lasting = np.diff(np.minimum(register.times, until), append=until)
    lasting[0] += 1  # With no row before `until`, the first one decides.
    usual = np.bincount(offsets - offsets.min(), lasting).argmax() + offsets.min()
    divisor = 10.0 ** (offsets - usual)
    return Register(register.times, register.values / divisor), divisor


def estimated(times: np.ndarray, power: np.ndarray, reference: np.ndarray | None) -> Register:
    """A register from readings alone, with a row each 30 days.

    It is the output per unit of `reference` (kW/m² on the panel) on the brighter days. Growth is
    taken from days a year apart, which share their season; with no such days the register is flat.
    """
    if reference is None:
        return Register(times[:1], np.array([np.abs(power).mean() or 1.0]))
    day = (times - times[0]) // DAY
    energy, light = np.bincount(day, power), np.bincount(day, reference)
    good = (energy > 0) & (light > 0.5 * np.median(light[light > 0]))
    if not good.any():
        return Register(times[:1], np.ones(1))
    size = np.full(len(good), np.nan)
    size[good] = np.log(energy[good] / light[good] / PERFORMANCE_RATIO)
    yearly = size[365:] - size[:-365] if len(size) > 365 else np.empty(0)
    rows = np.arange(0, len(size), 30)
    rate = np.zeros(len(rows))
    pairs = np.flatnonzero(np.isfinite(yearly))
    if len(pairs) >= 30:
        nearest = [pairs[np.argsort(np.abs(pairs + 182 - row))[:180]] for row in rows]
        rate = np.array([np.median(yearly[near]) for near in nearest]) / 365
    trend = 30 * (rate.cumsum() - rate)
    offset = np.nanmedian(size - np.interp(np.arange(len(size)), rows + 15, trend))
    return Register(times[0] + rows * DAY, np.exp(trend + offset))


def unit_factor(ratio: float, solar: bool) -> float:
    """1, unless output per capacity is so far from any real fleet's that the two differ in unit."""
    slack = 5.0 if solar else 30.0
    if ratio <= 0 or 1 / slack < ratio < slack:
        return 1.0
    return float(10.0 ** round(np.log10(ratio)))
