"""A region's register: read from the store and repaired, and put in the unit of its readings."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.screening.periods import MaskedPeriods, Reason
from solarboost_dist.screening.readings import typical_ratio
from solarboost_dist.screening.register import estimate_register, unit_errors, unit_factor
from solarboost_dist.store import Store
from solarboost_dist.times import HOUR, TimeSeries

from .readings import Readings

log = logging.getLogger(__name__)


class Register(NamedTuple):
    """Registered capacity, as the model uses it."""

    # Each value holds until the next.
    megawatts: TimeSeries
    # The periods of the rows that were in another unit, and have been rescaled.
    repaired: MaskedPeriods


def given_register(store: Store, name: str, trained_until: int, known_until: int) -> Register | None:
    """The store's register, repaired; None if it has none.

    The unit that it mostly has before `trained_until` counts as right. Only readings before `known_until` are
    looked at.
    """
    if not store.region(name).register:
        return None
    raw, (times, power) = store.register(name), store.readings(name)
    known = times < known_until
    divisor = unit_errors(raw, TimeSeries(times[known], power[known]), trained_until)
    ends = np.r_[raw.times[1:], max(known_until, raw.times[-1] + HOUR)]
    rows = MaskedPeriods(raw.times, ends, np.full(len(ends), Reason.REGISTER), np.ones(len(ends)))
    return Register(TimeSeries(raw.times, raw.values / divisor), rows[divisor != 1])


@dataclass(frozen=True)
class Calibration:
    """How a region's readings relate to its register. It is found once, when a model first meets it."""

    # The `typical_ratio` of its output to irradiance, after `unit_factor`.
    ratio: float = 1.0
    # The power of ten that puts the register in the readings' unit.
    unit_factor: float = 1.0
    # MW, if no register was given.
    estimated_register: TimeSeries | None = None

    def register(self, given: Register | None) -> Register:
        """The register in the readings' unit: the estimate if there is one, else `given`."""
        if self.estimated_register is not None:
            given = Register(self.estimated_register, MaskedPeriods.empty())
        assert given is not None
        times, values = given.megawatts
        return Register(TimeSeries(times, values * self.unit_factor), given.repaired)


def calibrate(
    name: str, readings: Readings, positions: np.ndarray, irradiance: np.ndarray, given: Register | None
) -> Calibration:
    """`positions` are the steps with a reading and weather, and `irradiance` is theirs on the panels."""
    keep = ~readings.excluded[positions] | readings.excluded[positions].all()
    positions, irradiance = positions[keep], irradiance[keep]
    used = TimeSeries(readings.times[positions], readings.power[positions])
    solar = readings.feature_set.uses_physics
    register = given.megawatts if given else estimate_register(used, irradiance if solar else None)
    ratio = typical_ratio(
        used.values / register.in_force(used.times), irradiance, readings.day_index(positions)
    )
    factor = unit_factor(ratio, solar)
    if given is None:
        log.warning(
            "%s: no capacity was given, so it is estimated from the readings: %.5g MW",
            name,
            register.values[-1],
        )
    if factor != 1:
        log.warning(
            "%s: power is about %g times what its capacity gives; taken as a difference of unit", name, factor
        )
    return Calibration(ratio / factor, factor, None if given else register)
