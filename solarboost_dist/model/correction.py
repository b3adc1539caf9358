"""How one region differs from the shared unit output, learned from its own recent residuals.

Three small ridge regressions run in turn, each on what the one before has left, and each forgets at its own
pace. A day is corrected only from the days before it. Every term vanishes with the light.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solarboost_dist.columns import FloatColumns
from solarboost_dist.times import DAY, HOUR, Calendar

KEPT_DAYS = 365
# A day-ahead forecast knows the readings of the day that lies this many before its own.
USUAL_LAG = 2
# How far demand falls on each day from Monday to Sunday, as a part of Sunday's fall.
REST = np.array([0, 0, 0, 0, 0, 0.55, 1])


@dataclass(frozen=True)
class Residuals(FloatColumns):
    """A row for each daylight reading of one region that counts, in training and since."""

    # The step's start, in seconds since 1970.
    time: np.ndarray
    # Output divided by the register: under that day's own capacities, and as read.
    fitted: np.ndarray
    actual: np.ndarray
    # Irradiance on the panels in kW/m²: as forecast, and under a clear sky.
    light: np.ndarray
    clear_sky: np.ndarray
    # From the screening.
    weight: np.ndarray

    def recent(self, days: int = KEPT_DAYS) -> Residuals:
        return self[self.time >= self.time.max(initial=-np.inf) - days * DAY]


class _Steps(NamedTuple):
    time: np.ndarray
    # The region's day number, and the day of the week from 0 for Monday.
    day: np.ndarray
    weekday: np.ndarray
    # The uncorrected output, as a part of the usual peak.
    output: np.ndarray
    light: np.ndarray


def _weekend(steps: _Steps) -> np.ndarray:
    """Curtailment strikes high output on days of low demand. The level already holds the week's mean."""
    return np.asarray(((REST - REST.mean())[steps.weekday] * steps.output**2)[:, None])


def _response(steps: _Steps) -> np.ndarray:
    """Inverters that clip, and panels that follow the light more or less closely than the others' do."""
    return np.column_stack([steps.output**2, steps.light])


def _time_of_day(steps: _Steps) -> np.ndarray:
    """Trackers, shade and habitual curtailment. All hours together follow a passing spell."""
    return np.asarray(hour_bumps(steps.time) * steps.output[:, None])


def hour_bumps(time: np.ndarray) -> np.ndarray:
    """time × 24: a bell curve around each hour of the day. Each row's squares sum to 1."""
    hours, position = np.unique(time % DAY / HOUR, return_inverse=True)
    bumps = np.exp(-0.5 * ((hours[:, None] - np.arange(24) + 12) % 24 - 12) ** 2)
    return np.asarray((bumps / np.linalg.norm(bumps, axis=1, keepdims=True))[position])


class _Stage(NamedTuple):
    terms: Callable[[_Steps], np.ndarray]
    # In days.
    half_life: float
    # The pull towards no correction weighs as much as this many hours at the usual peak.
    ridge: float


STAGES = (_Stage(_weekend, 100, 3), _Stage(_time_of_day, 6, 25), _Stage(_response, 100, 20))


class _Sums(NamedTuple):
    """One stage's normal equations at the end of each day from `first_day` on."""

    stage: _Stage
    first_day: int
    gram: np.ndarray
    moment: np.ndarray

    @classmethod
    def of(cls, stage: _Stage, steps: _Steps, residual: np.ndarray, hours: np.ndarray) -> _Sums:
        terms, first = stage.terms(steps), int(steps.day[0]) - 1
        edges = np.searchsorted(steps.day, np.arange(first + 1, steps.day[-1] + 2))
        size, kept, weighted = terms.shape[1], 0.5 ** (1 / stage.half_life), (terms * hours[:, None]).T
        gram, moment = [np.zeros((size, size))], [np.zeros(size)]
        for a, b in pairwise(edges):
            gram.append(kept * gram[-1] + weighted[:, a:b] @ terms[a:b])
            moment.append(kept * moment[-1] + weighted[:, a:b] @ residual[a:b])
        return cls(stage, first, np.array(gram), np.array(moment))

    def at(self, steps: _Steps, known: np.ndarray) -> np.ndarray:
        """From the days up to `known`."""
        last, position = np.unique((known - self.first_day).clip(0, len(self.gram) - 1), return_inverse=True)
        ridge = self.stage.ridge * np.eye(self.gram.shape[1])
        weights = np.linalg.solve(self.gram[last] + ridge, self.moment[last, :, None])
        return np.asarray(np.einsum("tk,tk->t", self.stage.terms(steps), weights[position, :, 0]))


class Correction:
    """`peak` is the region's usual output over its register in full sun.

    `step` is in seconds, and so is `offset`, which turns UTC into the region's solar time.
    """

    def __init__(self, residuals: Residuals, calendar: Calendar, offset: int, peak: float, step: int) -> None:
        self._calendar, self._offset, self._peak = calendar, offset, peak if peak > 0 else 1.0
        self._sums: list[_Sums] = []
        self.residuals = residuals
        # For each of `residuals`: what it would have been corrected by, a day ahead.
        self.past = np.zeros(len(residuals))
        if not len(residuals):
            return
        steps = self._steps(residuals.time, residuals.fitted, residuals.light)
        for stage in STAGES:
            left = residuals.actual - residuals.fitted - self.past
            self._sums.append(_Sums.of(stage, steps, left, residuals.weight * step / HOUR))
            self.past += self._sums[-1].at(steps, steps.day - USUAL_LAG)

    def _steps(self, time: np.ndarray, output: np.ndarray, light: np.ndarray) -> _Steps:
        day = self._calendar.days(time.astype(np.int64))
        weekday = ((time.astype(np.int64) + self._offset) // DAY + 3) % 7  # Day 0 was a Thursday.
        return _Steps(time, day, weekday, output / self._peak, light)

    def __call__(
        self, time: np.ndarray, output: np.ndarray, light: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """The corrected `output` over the register. `known` is the last day that each step may learn from."""
        steps = self._steps(time, output, light)
        change = sum(sums.at(steps, known) for sums in self._sums)
        # In dim light, `_response` could outweigh the output itself.
        return np.asarray(np.clip(output + change, output / 2, output * 2))

    def at_past(self, time: np.ndarray) -> np.ndarray:
        """`past` at these times; 0 where there is no residual."""
        if not len(self.residuals):
            return np.zeros(len(time))
        row = np.searchsorted(self.residuals.time, time).clip(max=len(self.past) - 1)
        return np.where(self.residuals.time[row] == time, self.past[row], 0)

    def usual(self, time: np.ndarray, clear_sky: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Output without any weather: the share of the clear sky that recent weeks gave at that hour."""
        rows = self.residuals
        # Without coordinates, each hour's mean output serves.
        past, new = (
            self._steps(t, np.nan_to_num(clear, nan=1.0) * self._peak, clear)
            for t, clear in ((rows.time, rows.clear_sky), (time, clear_sky))
        )
        level, hours = _Stage(_level, 20, 1e-9), _Stage(_time_of_day, 20, 10)
        overall = _Sums.of(level, past, rows.actual, rows.weight)
        by_hour = _Sums.of(hours, past, rows.actual - overall.at(past, past.day), rows.weight)
        return np.asarray(np.maximum(overall.at(new, known) + by_hour.at(new, known), 0))


def _level(steps: _Steps) -> np.ndarray:
    return steps.output[:, None]
