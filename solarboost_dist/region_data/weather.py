"""A region's weather, as features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solarboost_dist.features import (
    IRRADIANCE,
    Features,
    FeatureSet,
    Patches,
    derive,
    dips,
    gaps,
    neighbourhoods,
)
from solarboost_dist.model.basis import basis
from solarboost_dist.options.settings import Settings
from solarboost_dist.store import Region, SegmentReader, Store


def patches_of(region: Region, settings: Settings) -> Patches:
    """A patch for each grid, unless the setting `grids` asks for fewer."""
    grids = len(region.grids)
    merged = settings.grids is not None and settings.grids < grids
    of_grid = neighbourhoods(region.coordinates, grids, settings.grids or 1) if merged else np.arange(grids)
    weights = None if region.starting_shares is None else np.array(region.starting_shares)
    return Patches.of(of_grid, region.coordinates, weights)


@dataclass(frozen=True)
class RegionWeather:
    """Reads a region's features on demand, by step number. It is small enough to send with every task."""

    feature_set: FeatureSet
    patches: Patches
    reader: SegmentReader
    # The grids' latitudes and longitudes, if known.
    coordinates: np.ndarray | None
    # Weather from this step on counts as missing, so that training cannot look past its period.
    hidden_from: int | None = None
    # For another source than the main one: turns what `reader` gives, and each step's middle, into weather.
    translate: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    # Whether to treat `dips` apart. Training does not.
    shaded: bool = False

    @classmethod
    def of(cls, store: Store, name: str, feature_set: FeatureSet, patches: Patches) -> RegionWeather:
        """From the store's main source."""
        return cls(
            feature_set, patches, store.weather(name, feature_set.variables), store.region(name).coordinates
        )

    @property
    def _margin(self) -> int:
        """The steps that are read on each side of a period: its halo, and what may fill a gap in that."""
        return self.feature_set.halo + gaps.LONGEST_GAP // self.feature_set.axis.step + 1

    def within(self, start: int, stop: int) -> RegionWeather:
        """A smaller copy, which can give only the features of the steps `start` to `stop`."""
        return replace(self, reader=self.reader.within(start - self._margin, stop + self._margin))

    def features(self, start: int, stop: int) -> Features:
        """Read the steps `start` to `stop`, fill their small holes, and derive their features."""
        feature_set, margin = self.feature_set, self._margin
        times, weather = (
            feature_set.axis.times(start - margin, stop + margin),
            self.reader.read(start - margin, stop + margin),
        )
        middles = times + feature_set.axis.step / 2
        weather = self.translate(weather, middles) if self.translate else weather
        if self.hidden_from is not None:
            weather[max(self.hidden_from - start + margin, 0) :] = np.nan
        light = [i for i, name in enumerate(feature_set.variables) if name.endswith(IRRADIANCE)]
        filled = gaps.fill(weather, middles, self.coordinates, light)[margin:-margin]
        used = slice(margin - feature_set.halo, feature_set.halo - margin)
        shade = np.ones(len(times), np.float32)
        if self.shaded and feature_set.uses_physics:
            main = weather[..., feature_set.main_variable]
            shade = dips.shade(main, middles, self.coordinates, feature_set.axis.per_hour)
            weather[..., light] /= shade[:, None, None]
        found = derive(feature_set, self.patches, times[used], self.patches.averaged(weather[used]))
        left = shade[margin + found.active, None]
        terms = [term * left for term in found.terms] if (left < 1).any() else found.terms
        return replace(found, filled=filled, terms=terms, shade=left)

    def basis(self, settings: Settings, start: int, stop: int) -> np.ndarray:
        """The basis of the region's capacities, with the steps `start` to `stop` as its sample of weather."""
        main = self.feature_set.main_variable
        return basis(self.patches, settings, lambda: self.features(start, stop).columns[main])
