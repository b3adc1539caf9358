"""The last look at a forecast: whether it can be right, and what its reader must be told."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import counted
from solarboost_dist.saved_model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import HOUR, Calendar, date_of, minute

from .outlook import CLEAR_SKY, LATE_RUN, NEIGHBOURS, OLDER_RUN, SOURCE, WEATHER, Outlook

# A day's forecast is compared with what its light gave on this many days, and on the last few.
USUAL_DAYS, LAST_DAYS = 30, 3
# It may differ from both by this factor, and then by this part of a clear day. Beyond the second pair it
# cannot be right.
DOUBTFUL, IMPOSSIBLE = (1.5, 0.12), (3.0, 0.5)
# No sky gives less or more of a clear day's light.
DARKEST, BRIGHTEST = 0.008, 1.6
# The reader is told if the readings of this many days have moved the forecast by this part of it.
MOVING_DAYS, MOVED = 7, 0.12
STAND_INS = {
    NEIGHBOURS: "weather that is filled in from the neighbours",
    LATE_RUN: "a run that came after the issue time",
    OLDER_RUN: "an older weather run",
    CLEAR_SKY: "the recent days' share of the clear sky",
}


class Note(NamedTuple):
    """A warning. docs/operations.md lists the names."""

    name: str
    text: str


def check(store: Store, model: Model, outlook: Outlook) -> list[Note]:
    """Hold each day's energy against what such light has lately given. A day far above that is emptied."""
    if not model.feature_set.uses_physics:
        return []
    day = Calendar(store.timezone).days(store.axis.times(outlook.steps.start, outlook.steps.stop))
    days = _days(outlook, day, store.axis.step)
    energy, light, clear, low, high = (days[key] for key in ("energy", "light", "clear", "low", "high"))
    (factor, margin), (most, most_margin) = DOUBTFUL, IMPOSSIBLE
    impossible = energy > high * (most * light + most_margin * clear)
    doubtful = (energy > high * (factor * light + margin * clear)) | (
        energy < low * (light / factor - margin * clear)
    )
    rate, sky, notes = energy / light / days["usual"], (light / clear).where(clear > 0.5), []
    for name, wrong, ratio, words in (
        (
            "forecast-refused",
            impossible,
            rate,
            "is {} times what such light has lately given; it is replaced",
        ),
        ("forecast-doubtful", doubtful & ~impossible, rate, "is {} times what such light has lately given"),
        (
            "forecast-doubtful",
            (sky < DARKEST) | (sky > BRIGHTEST),
            sky,
            "rests on {} times a clear day's light",
        ),
    ):
        if wrong.any():
            first, more = wrong.idxmax(), f" (and {counted(wrong.sum() - 1, 'more day')} like it)"
            subject = (
                f"the forecast of {energy[first]:,.1f} MWh for {date_of(first)}{more * int(wrong.sum() > 1)}"
            )
            notes.append(
                Note(name, f"{outlook.region.name}: {subject} {words.format(f'{ratio[first]:.2g}')}")
            )
    outlook.blank(np.isin(day, days.index[impossible]))
    if abs((change := moved(store, outlook)) - 1) > MOVED:
        way = f"{'raised' if change > 1 else 'lowered'} the forecast by {abs(change - 1):.0%}"
        text = f"{outlook.region.name}: the readings of the last {MOVING_DAYS} days have {way}"
        notes.append(Note("forecast-moved", text))
    return notes


def moved(store: Store, outlook: Outlook) -> float:
    """The forecast's energy over what it would be without the model's latest days; 1 if those are not new.

    Wrong readings that look like weather pass the screening. This shows what they do all the same.
    """
    days, last, output = outlook.region.days, len(outlook.region.days) - 1, outlook.output
    at = (outlook.in_force.day == last) & (outlook.in_force.age < MOVING_DAYS) & (output.mean > 0)
    if last < 2 * MOVING_DAYS or not at.any():
        return 1.0
    # Neither a register that grows nor one that catches up with the level is the readings' doing.
    changes = [values[last] / values[last - MOVING_DAYS] for values in (days.level, days.megawatts)]
    time, plain = store.axis.times(outlook.steps.start, outlook.steps.stop)[at], output.mean[at]
    new, old = (
        outlook.correction(time, plain * days.level[last], output.light[at], known).sum()
        for known in (outlook.last_known_day[at], outlook.last_known_day[at] - MOVING_DAYS)
    )
    return float(np.median([1, *changes]) * new / old)


def _days(outlook: Outlook, day: np.ndarray, step: int) -> pd.DataFrame:
    """A row for each `day` with a forecast: its `energy` in MWh, and its `light` and `clear` sky in kWh/m².

    `usual`, `low` and `high` are the MWh for each kWh/m² on the days before it, or NaN if those are too few.
    The register plays no part in them, so that a wrong one shows.
    """
    output, past = outlook.output, outlook.region.days
    clear = np.where(np.isnan(output.clear_sky), 2 * output.light, output.clear_sky)
    steps = pd.DataFrame({"energy": outlook.power, "light": output.light, "clear": clear})
    days = steps[~outlook.empty].groupby(day[~outlook.empty]).sum() * step / HOUR
    last = pd.Series(outlook.in_force.day).groupby(day).max()[days.index].to_numpy()
    sound = np.flatnonzero((past.energy.light > 0) & (past.energy.output > 0))
    rates = pd.Series((past.energy.output * past.register)[sound] / past.energy.light[sound], sound)
    usual, latest = (
        rates.rolling(count, LAST_DAYS).median().reindex(last, method="ffill").to_numpy()
        for count in (USUAL_DAYS, LAST_DAYS)
    )
    # A model that is not updated knows nothing of growth, and a register may have that right.
    growth = 1 + np.maximum(days.index - outlook.region.first_day - last, 0) / 180
    return days.assign(usual=usual, low=np.minimum(usual, latest), high=np.maximum(usual, latest) * growth)


def describe(store: Store, outlook: Outlook) -> list[Note]:
    """What the forecast rests on besides the ordinary weather and register."""
    name, tz, steps = outlook.region.name, store.timezone, outlook.steps
    times = store.axis.times(steps.start, steps.stop)
    notes = [
        Note("register-doubtful", text)
        for text in outlook.register.doubts(name, tz, int(times[0]), int(times[-1]) + 1)
    ]
    for basis in dict.fromkeys(outlook.basis[~outlook.empty]):
        if basis != WEATHER:
            at = np.flatnonzero((outlook.basis == basis) & ~outlook.empty)
            what = STAND_INS.get(basis) or f"the weather of the source {basis.removeprefix(SOURCE)!r}"
            text = f"{name}: for {counted(len(at), 'step')} from {minute(times[at[0]], tz)}, it uses {what}"
            if basis == NEIGHBOURS:
                grid = store.region(name).grids[outlook.output.first_filled[at[0]]]
                text += f", at up to {counted(int(outlook.output.filled[at].max()), 'grid')} such as {grid!r}"
            notes.append(Note("weather-filled" if basis == NEIGHBOURS else "fallback", text))
    return notes
