"""A region's features in memory, for the baselines."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from solarboost_dist.columns import Columns
from solarboost_dist.features import PANEL_TERM
from solarboost_dist.region_data.weather import RegionWeather

# The most steps × grids that are read at a time.
READ_VALUES = 1_000_000


@dataclass(frozen=True)
class ActiveSteps(Columns):
    """A row for each active step of a period."""

    # Counted from the period's first step.
    position: np.ndarray
    # step × patch × feature.
    x: np.ndarray
    # step × term: the region's `Features.mean_terms`.
    terms: np.ndarray

    @property
    def irradiance(self) -> np.ndarray:
        """On the panels, in kW/m²."""
        return self.terms[:, PANEL_TERM]


@dataclass
class PeriodFeatures:
    """A whole period's features, in memory."""

    active: ActiveSteps
    # For every step, as in `Features`.
    known: np.ndarray
    dark: np.ndarray

    @classmethod
    def read(cls, weather: RegionWeather, first: int, stop: int) -> PeriodFeatures:
        size, parts = max(READ_VALUES // weather.patches.grid_count, 1), []
        for start in range(first, stop, size):
            features = weather.features(start, min(start + size, stop))
            terms = features.mean_terms(weather.patches.starting_shares)
            active = ActiveSteps(features.active, features.matrix(), terms)
            parts.append(cls(active, features.known, features.dark))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: list[PeriodFeatures]) -> PeriodFeatures:
        """From periods that follow each other."""
        starts = np.cumsum([0, *(len(part.known) for part in parts)])
        active = (replace(p.active, position=p.active.position + start) for p, start in zip(parts, starts))
        known, dark = np.concatenate([p.known for p in parts]), np.concatenate([p.dark for p in parts])
        return cls(ActiveSteps.concatenate(active), known, dark)

    def part(self, first: int, stop: int) -> PeriodFeatures:
        """From one position up to another."""
        active = self.active[slice(*np.searchsorted(self.active.position, [first, stop]))]
        active = replace(active, position=active.position - first)
        return PeriodFeatures(active, self.known[first:stop], self.dark[first:stop])


@dataclass
class SharedFeatures:
    """One region's features at the `steps` that any origin needs, so that they are computed once."""

    steps: range
    # By `FeatureSet.paper`.
    kinds: dict[bool, PeriodFeatures]

    def read(self, weather: RegionWeather, first: int, stop: int) -> PeriodFeatures:
        """As `PeriodFeatures.read`. The steps near `weather.hidden_from` are read anew."""
        feature_set, cut = weather.feature_set, min(stop, self.steps.stop)
        if weather.hidden_from is not None:
            # The shared features there have seen later weather, through their halo or a filled gap.
            cut = min(cut, weather.hidden_from - feature_set.halo - feature_set.steps_in(24))
        if not self.steps.start <= first < cut:
            return PeriodFeatures.read(weather, first, stop)
        shared = self.kinds[feature_set.paper].part(first - self.steps.start, cut - self.steps.start)
        if cut == stop:
            return shared
        return PeriodFeatures.joined([shared, PeriodFeatures.read(weather, cut, stop)])
