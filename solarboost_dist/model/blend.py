"""Weighing several forecasts of the same steps by their errors on days that the trees have not seen.

A *member* is the forecast from one weather source at one lead. All values are output over the register.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.columns import Columns
from solarboost_dist.times import DAY

from .forecast_errors import error_size
from .trust import borne_out

LEADS = 10
KEPT_DAYS = 365
HALF_LIFE_DAYS = 180
# A member joins once it has this many days.
LEAST_DAYS = 5
# Before any evidence, a further member's weight is 0 with this standard deviation.
PRIOR_WEIGHT = 0.35
# A day's errors move together, so it counts as this many independent ones.
ERRORS_A_DAY = 2


@dataclass(frozen=True)
class SourceRecord(Columns):
    """What one source would have forecast, with a row for each of a region's recent `ForecastErrors`."""

    time: np.ndarray
    # Of the weather that the row was worked out from.
    checksum: np.ndarray
    # row × lead from 1 to LEADS days: that forecast less the main source's day-ahead one; NaN if it had none.
    difference: np.ndarray

    @classmethod
    def empty(cls) -> SourceRecord:
        return cls(np.empty(0), np.empty(0, np.uint32), np.empty((0, LEADS), np.float32))

    def at(self, time: np.ndarray, lead: int) -> np.ndarray:
        """`difference` at these times."""
        out = np.full(len(time), np.nan)
        _, theirs, own = np.intersect1d(time, self.time, assume_unique=True, return_indices=True)
        out[theirs] = self.difference[own, lead - 1]
        return out


class Past(NamedTuple):
    """A row for each step that all members have."""

    time: np.ndarray
    actual: np.ndarray
    # The main source's day-ahead forecast, whose errors make the ordinary bands.
    ordinary: np.ndarray
    # step × member.
    members: np.ndarray


def _days(time: np.ndarray) -> np.ndarray:
    """Each time's day, counted from 1. Counting gaps, and not dates, suits every time zone."""
    return np.cumsum(np.diff(time, prepend=-np.inf) > DAY / 8)


def day_count(time: np.ndarray) -> int:
    """The days that these times reach into."""
    return int(_days(time).max(initial=0))


@dataclass(frozen=True)
class Blend:
    # For each member: the factor that takes out its bias, and its weight. The weights sum to 1.
    scale: np.ndarray
    weights: np.ndarray
    # The band's width over the ordinary one where members agree, and what their relative spread adds to it.
    width: float
    width_by_spread: float
    # How many of the members come from weather. Only their spread counts.
    sources: int

    @classmethod
    def learn(cls, past: Past, sources: int) -> Blend:
        """The first member has all weight until the past speaks for the others."""
        from scipy.optimize import nnls

        root = 0.5 ** ((past.time.max() - past.time) / (2 * HALF_LIFE_DAYS * DAY))
        days = day_count(past.time)
        # Against the ordinary forecast, a bias shows sooner than against the readings.
        ratio = (root**2 @ past.ordinary + 1e-9) / (root**2 @ past.members + 1e-9)
        scale = np.clip(ratio, 0.5, 2) ** (days / (days + LEAST_DAYS))
        members = past.members * scale
        error, others = (
            (past.actual - members[:, 0]) * root,
            (members[:, 1:] - members[:, :1]) * root[:, None],
        )
        count, extra = others.shape[1], np.empty(0)
        if count:
            ridge = np.sqrt(error @ error / (ERRORS_A_DAY * days)) / PRIOR_WEIGHT + 1e-9
            extra = nnls(np.vstack([others, ridge * np.eye(count)]), np.r_[error, np.zeros(count)])[0]
            extra /= max(extra.sum(), 1)
        if count and sources > count:
            # A source's skill changes with the seasons, so a small gain is not worth its risk.
            extra *= borne_out(_days(past.time), error, others @ extra)
        weights = np.r_[1 - extra.sum(), extra]
        size = error_size(members @ weights)
        miss, spread = np.abs(past.actual - members @ weights) / size, members[:, :sources].std(axis=1) / size
        usual = np.mean(np.abs(past.actual - past.ordinary) / error_size(past.ordinary)) + 1e-12
        # Independent errors differ by about their own size, which suggests a slope of about a half.
        slope = 0.0
        if spread.var() > 0:
            trust = days / (days + 4 * LEAST_DAYS)
            measured = np.mean((spread - spread.mean()) * miss) / spread.var()
            slope = np.clip(trust * measured + (1 - trust) * 0.5, 0, 0.6 * miss.mean() / spread.mean())
        width = (miss.mean() - slope * spread.mean()) / usual
        return cls(scale, weights, float(width), float(slope / usual), sources)

    def __call__(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From step × member: the forecast, and its band's width over the ordinary one."""
        scaled = members * self.scale
        forecast = scaled @ self.weights
        spread = scaled[:, : self.sources].std(axis=1) / error_size(forecast)
        return forecast, self.width + self.width_by_spread * spread
