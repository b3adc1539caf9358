"""The quantiles of regions' forecasts and of their total, in MW."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from solarboost_dist.model import bands
from solarboost_dist.model.forecast_errors import ForecastErrors
from solarboost_dist.saved_model import Model

from .outlook import NEIGHBOURS, OLDER_RUN, SOURCE, Outlook, kind_of, learned

# A region with fewer errors than this borrows the other regions'.
LEAST_OWN_ERRORS = 100
# How much wider the band is where these stand in. docs/checks.md has the coverage that was measured.
WIDER = {NEIGHBOURS: 1.1, OLDER_RUN: 1.25, SOURCE: 1.4}


class _Megawatts(NamedTuple):
    """For each step, in a form that adds up over regions."""

    power: np.ndarray
    # `Features.clear_sky` times the register.
    clear_sky: np.ndarray
    register: np.ndarray
    # `InForce.age` times the register.
    age: np.ndarray

    @classmethod
    def of(cls, outlook: Outlook) -> _Megawatts:
        register = outlook.in_force.register
        return cls(
            outlook.power, outlook.output.clear_sky * register, register, outlook.in_force.age * register
        )

    def plus(self, other: _Megawatts) -> _Megawatts:
        return _Megawatts(*map(np.add, self, other))


@dataclass
class Uncertainty:
    """It rests on the errors of the days that had ended by the time `now`. Results are step × quantile."""

    model: Model
    now: float
    quantiles: Sequence[float]
    # By region: what the weather that stands in has added to its quantiles.
    _added: dict[str, np.ndarray] = field(default_factory=dict)
    # And its band's width over the ordinary one, before that.
    _widths: dict[str, np.ndarray] = field(default_factory=dict)

    def of_region(self, outlook: Outlook) -> np.ndarray:
        errors = outlook.errors if len(outlook.errors) >= LEAST_OWN_ERRORS else self._borrowed
        usual = self._from_errors(_Megawatts.of(outlook), errors, np.ones(len(outlook.steps)))
        own, width = _scaled(usual, outlook.power, outlook.width), outlook.width.copy()
        for at, errors, held in outlook.long_leads:
            megawatts = _Megawatts(*(values[at] for values in _Megawatts.of(outlook)))
            own[at] = self._from_errors(megawatts, errors, width[at] / held)
            width[at] = (own[at, 2] - own[at, 0] + 1e-9) / (usual[at, 2] - usual[at, 0] + 1e-9)
        self._widths[outlook.region.name] = width
        wide = self._widened(outlook, usual, own)
        self._added[outlook.region.name] = np.nan_to_num(wide - own)
        return self._ordered(wide)

    def of_total(self, members: list[Outlook]) -> np.ndarray:
        """After `of_region` for each of them."""
        whole = reduce(_Megawatts.plus, map(_Megawatts.of, members))
        sizes = [own.in_force.register for own in members]
        width = np.average([self._widths[own.region.name] for own in members], axis=0, weights=sizes)
        usual = self._from_errors(whole, ForecastErrors.of_total([own.errors for own in members]), width)
        # The same missing file makes all regions err together, so what is added to their bands adds up.
        return self._ordered(usual + sum(self._added[own.region.name] for own in members))

    @cached_property
    def _borrowed(self) -> ForecastErrors:
        return ForecastErrors.concatenate(
            learned(self.model, name, self.now)[1] for name in self.model.regions
        )

    def _from_errors(self, megawatts: _Megawatts, errors: ForecastErrors, width: np.ndarray) -> np.ndarray:
        """The columns are p10, p50 and p90, and then `quantiles`."""
        power, clear_sky, register, age = megawatts
        solar, levels = self.model.feature_set.has_irradiance, [*bands.QUANTILES, *self.quantiles]
        # A model of an earlier format keeps the bands that it had, until it is updated.
        steered = any(len(region.residuals) for region in self.model.regions.values())
        found = bands.quantiles(
            errors, power / register, clear_sky / register, solar, age / register, levels, steered
        )
        return _scaled(found * register[:, None], power, width)

    def _widened(self, outlook: Outlook, usual: np.ndarray, own: np.ndarray) -> np.ndarray:
        """`own` stays wherever the ordinary weather was used, or it is already wide enough."""
        factor = np.ones(len(usual))
        for basis in set(outlook.basis):
            factor[outlook.basis == basis] = WIDER.get(kind_of(basis), 1.0)
        median, stands_in = usual[:, 1:2], (factor > 1) & (factor > outlook.width)
        factor *= np.minimum(outlook.width, 1)  # The latest readings narrow any band.
        wide = np.where(stands_in[:, None], median + (usual - median) * factor[:, None], own)
        # The clear sky's share brings its own p10, p50 and p90.
        low, middle, high = np.sort(outlook.spread * outlook.power[:, None], axis=1).T[:, :, None]
        reach, widest = (
            bands.normal_reach([*bands.QUANTILES, *self.quantiles]),
            median + (usual - median) * max(WIDER.values()),
        )
        spread = middle + reach * np.where(reach < 0, middle - low, high - middle)
        spread = np.select([reach < 0, reach > 0], [np.fmin(spread, widest), np.fmax(spread, widest)], spread)
        return np.where(np.isnan(middle), wide, spread)

    def _ordered(self, values: np.ndarray) -> np.ndarray:
        return np.sort(
            np.maximum(values[:, 3:], 0 if self.model.feature_set.has_irradiance else -np.inf), axis=1
        )


def _scaled(quantiles: np.ndarray, power: np.ndarray, width: np.ndarray) -> np.ndarray:
    around = power[:, None]
    return np.where(width[:, None] == 1, quantiles, around + (quantiles - around) * width[:, None])
