"""Does the power agree with the weather, the sun and the capacity? Disagreement is a warning."""

import logging

import numpy as np

from solarboost_dist.features import IRRADIANCE, solar
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, HOUR, held, iso

log = logging.getLogger(__name__)
SAMPLE_DAYS = 30
# Fleets that lean east or west run up to a quarter of an hour off the sun by themselves.
SHIFT_SECONDS = 23 * 60


def check(store: Store, name: str, times: np.ndarray) -> None:
    """Look at up to four months spread over `times`, the steps that were just given."""
    region, axis = store.region(name), store.axis
    first, stop = max(region.span[0], axis.index(times[0])), min(region.span[1], axis.index(times[-1]) + 1)
    if IRRADIANCE not in store.variables or stop - first < DAY // axis.step:
        return
    size, said = min(SAMPLE_DAYS * DAY // axis.step, stop - first), set()
    reader, register = store.weather(name, [IRRADIANCE]), store.register(name)

    def warn(topic: str, message: str) -> None:
        if topic not in said:
            said.add(topic)
            log.warning("%s: %s", name, message)

    for start in np.unique(np.linspace(first, stop - size, min(4, (stop - first) // size)).astype(int)):
        at, power = axis.times(start, start + size), store.power(name, start, start + size)
        light = reader.read(start, start + size)[..., 0].mean(axis=1)
        since = f"from {iso(at[0], store.timezone)[:10]}"
        if region.coordinates is not None:
            some = region.coordinates[:: max(1, len(region.grids) // 20)]
            sky = solar.clear_sky(solar.height(at + axis.step / 2, some)).mean(axis=1)
            # Cloud that gathers in the afternoon moves irradiance too, so only its edges are compared.
            if abs(lag := _lag(np.minimum(light, 30), np.minimum(sky, 30), axis.step)) >= SHIFT_SECONDS:
                warn(
                    "sun",
                    f"irradiance runs {_spelt(lag)} the sun {since}; check --weather-timezone, "
                    "--weather-kind and the coordinates",
                )
        both = np.isfinite(power) & np.isfinite(light)
        if not both.any() or light[both].max() < 50:
            continue
        peak = np.quantile(power[both], 0.99)
        if abs(lag := _lag(power, light, axis.step)) >= SHIFT_SECONDS:
            stamp = (
                f"--power-stamp {'end' if lag > 0 else 'start'}, or " if abs(lag) < 1.4 * axis.step else ""
            )
            warn(
                "shift",
                f"power is shifted: it runs {_spelt(lag)} the irradiance {since}; "
                f"the likely fix is {stamp}--timezone",
            )
        night = both & (
            np.convolve(np.nan_to_num(light) > 0, np.ones(2 * max(1, HOUR // axis.step) + 1), "same") == 0
        )
        if night.any() and peak > 0 and (power[night] > 0.03 * peak).mean() > 0.1:
            warn(
                "night",
                f"power shows output at night {since}; check --timezone, "
                "and that --power-column is solar generation",
            )
        if np.quantile(power[both], 0.05) < -0.1 * abs(peak):
            warn("negative", f"power is often negative {since}; it must be gross generation, not net export")
        if len(register[0]):
            top = np.quantile((power / held(*register, at))[both], 0.99)
            if top > 1.25 or 0 < top < 0.12 * np.quantile(light[both], 0.99) / 1000:
                side = "above" if top > 1 else "below"
                warn(
                    "size",
                    f"power peaks at {top:.3g} times the capacity {since}, far {side} it; "
                    "check --power-unit and --capacity-unit",
                )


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
