"""A region's first readings have no past, so they are held against its weather, the sun and its register.

Any of those may be the wrong one, so disagreement is only a warning.
"""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.features import IRRADIANCE, solar
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, HOUR, TimeSeries, iso

log = logging.getLogger(__name__)
SAMPLE_DAYS = 30
# Fleets that lean east or west run up to a quarter of an hour off the sun by themselves.
SHIFT_SECONDS = 23 * 60


class _Sample(NamedTuple):
    """Some consecutive steps of one region."""

    # Seconds: when each starts, and how long they are.
    times: np.ndarray
    step: int
    # MW, and the grids' mean irradiance in W/m²; NaN where missing.
    power: np.ndarray
    light: np.ndarray
    # For messages: "from" and its first date.
    since: str

    @property
    def both(self) -> np.ndarray:
        """Whether each step has power and light."""
        return np.asarray(np.isfinite(self.power) & np.isfinite(self.light))


def check_readings(store: Store, name: str, times: np.ndarray) -> None:
    """Look at up to four months spread over `times`, the steps that were just given.

    Each check warns once.
    """
    region, axis = store.region(name), store.axis
    first, stop = (
        max(region.span.start, axis.index(times[0])),
        min(region.span.stop, axis.index(times[-1]) + 1),
    )
    if IRRADIANCE not in store.variables or stop - first < DAY // axis.step:
        return
    size, warned = min(SAMPLE_DAYS * DAY // axis.step, stop - first), set()
    reader, register = store.weather(name, [IRRADIANCE]), store.register(name)
    for start in np.unique(np.linspace(first, stop - size, min(4, (stop - first) // size)).astype(int)):
        at, power = axis.times(start, start + size), store.power(name, start, start + size)
        light = pd.DataFrame(reader.read(start, start + size)[..., 0]).mean(axis=1).to_numpy()
        sample = _Sample(at, axis.step, power, light, f"from {iso(at[0], store.timezone)[:10]}")
        problems = {"sun": _off_the_sun(sample, region.coordinates)}
        if sample.both.any() and light[sample.both].max() >= 50:
            problems["shift"] = _shifted(sample)
            problems["night"] = _at_night(sample)
            problems["negative"] = _negative(sample)
            problems["size"] = _wrong_size(sample, register)
        for topic, problem in problems.items():
            if problem and topic not in warned:
                warned.add(topic)
                log.warning("%s: %s", name, problem)


def _off_the_sun(sample: _Sample, coordinates: np.ndarray | None) -> str | None:
    if coordinates is None:
        return None
    few = coordinates[:: max(1, len(coordinates) // 20)]
    sky = solar.clear_sky(solar.height(sample.times + sample.step / 2, few)).mean(axis=1)
    # Cloud that gathers in the afternoon shifts irradiance too. So only dawn and dusk are compared.
    lag = _lag(np.minimum(sample.light, 30), np.minimum(sky, 30), sample.step)
    if abs(lag) < SHIFT_SECONDS:
        return None
    return (
        f"irradiance runs {_spelt(lag)} the sun {sample.since}; check --weather-timezone, "
        "--weather-kind and the coordinates"
    )


def _shifted(sample: _Sample) -> str | None:
    lag = _lag(sample.power, sample.light, sample.step)
    if abs(lag) < SHIFT_SECONDS:
        return None
    stamp = f"--power-stamp {'end' if lag > 0 else 'start'}, or " if abs(lag) < 1.4 * sample.step else ""
    return (
        f"power is shifted: it runs {_spelt(lag)} the irradiance {sample.since}; "
        f"the likely fix is {stamp}--timezone"
    )


def _at_night(sample: _Sample) -> str | None:
    # Night is where there is no light within an hour.
    hour_around = np.ones(2 * max(1, HOUR // sample.step) + 1)
    night = sample.both & (np.convolve(np.nan_to_num(sample.light) > 0, hour_around, "same") == 0)
    peak = np.quantile(sample.power[sample.both], 0.99)
    if night.any() and peak > 0 and (sample.power[night] > 0.03 * peak).mean() > 0.1:
        return (
            f"power shows output at night {sample.since}; check --timezone, "
            "and that --power-column is solar generation"
        )
    return None


def _negative(sample: _Sample) -> str | None:
    low, peak = np.quantile(sample.power[sample.both], [0.05, 0.99])
    if low < -0.1 * abs(peak):
        return f"power is often negative {sample.since}; it must be gross generation, not net export"
    return None


def _wrong_size(sample: _Sample, register: TimeSeries) -> str | None:
    if not len(register.times):
        return None
    top = np.quantile((sample.power / register.in_force(sample.times))[sample.both], 0.99)
    if top > 1.25 or 0 < top < 0.12 * np.quantile(sample.light[sample.both], 0.99) / 1000:
        side = "above" if top > 1 else "below"
        return (
            f"power peaks at {top:.3g} times the capacity {sample.since}, far {side} it; "
            "check --power-unit and --capacity-unit"
        )
    return None


def _spelt(lag: float) -> str:
    return f"about {abs(round(lag / 300)) * 5} minutes {'behind' if lag > 0 else 'ahead of'}"


def _lag(series: np.ndarray, reference: np.ndarray, step: int) -> float:
    """Seconds by which `series` is later, from the phase of the daily cycle; 0 if it has none."""
    per_day = DAY // step
    both = np.isfinite(series) & np.isfinite(reference)
    slot = np.arange(len(series))[both] % per_day
    counts = np.bincount(slot, minlength=per_day)
    if per_day < 8 or (counts > 0).mean() < 0.4:
        return 0.0
    wave = np.exp(-2j * np.pi * np.arange(per_day) / per_day)
    profiles = [
        np.bincount(slot, values[both], per_day) / np.maximum(counts, 1) for values in (series, reference)
    ]
    if any(abs(p @ wave) <= 0.2 * np.abs(p).sum() for p in profiles):
        return 0.0
    return float(np.angle((profiles[1] @ wave) / (profiles[0] @ wave)) / (2 * np.pi) * DAY)
