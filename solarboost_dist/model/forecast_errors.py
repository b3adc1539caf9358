"""Past forecasts beside their readings, on days that the trees have not seen.

The bands are made from these.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solarboost_dist.columns import FloatColumns
from solarboost_dist.times import DAY

KEPT_DAYS = 730
# The total has an error at a time if regions with this part of the capacity have one.
LEAST_PRESENT = 0.6


@dataclass(frozen=True)
class ForecastErrors(FloatColumns):
    """A row for each daylight step of one region."""

    # The step's start, in seconds since 1970.
    time: np.ndarray
    # Output divided by `register`.
    forecast: np.ndarray
    actual: np.ndarray
    # Irradiance on the panels under a clear sky, in kW/m²; NaN without coordinates.
    clear_sky: np.ndarray
    # MW.
    register: np.ndarray

    def recent(self) -> ForecastErrors:
        """The rows within KEPT_DAYS of the newest."""
        return self[self.time >= self.time.max(initial=-np.inf) - KEPT_DAYS * DAY]

    @classmethod
    def of_total(cls, regions: Sequence[ForecastErrors]) -> ForecastErrors:
        """The regions' errors added up at each time, which keeps their correlation."""
        rows = cls.concatenate([cls.empty(), *regions])
        times, slot = np.unique(rows.time, return_inverse=True)
        register = np.bincount(slot, rows.register)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(slot, values * rows.register) / register

        total = cls(times, mean(rows.forecast), mean(rows.actual), mean(rows.clear_sky), register)
        # Each region counts with its latest size, so that growth does not make early times look incomplete.
        sizes = [np.full(len(own), own.register[-1]) for own in regions if len(own)]
        present = np.bincount(slot, np.concatenate([np.empty(0), *sizes]))
        return total[present >= LEAST_PRESENT * present.max(initial=0)]

    def noise_variance(self) -> float:
        """The variance to assume for each reading in the Kalman filter; NaN without rows.

        The filter takes readings as independent, but a day's errors move together. So this is the variance
        at which independent errors would give daily sums as large as these.
        """
        if not len(self):
            return float("nan")
        day = (self.time // DAY).astype(np.int64)
        error = self.actual - self.forecast
        return float(max(error @ error, (np.bincount(day - day.min(), error) ** 2).sum()) / len(error))


def error_size(forecast: np.ndarray) -> np.ndarray:
    """How large errors tend to be at this output over the register, in an arbitrary unit."""
    return np.asarray(np.sqrt(np.maximum(forecast, 0) + 0.01))
