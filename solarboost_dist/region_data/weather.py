"""A region's weather, as features."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from solarboost_dist.features import Features, FeatureSet, Patches, derive, neighbourhoods
from solarboost_dist.model.basis import basis
from solarboost_dist.options.settings import Settings
from solarboost_dist.store import Region, SegmentReader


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
    # Weather from this step on counts as missing, so that training cannot look past its period.
    hidden_from: int | None = None

    def within(self, start: int, stop: int) -> RegionWeather:
        """A smaller copy, which can give only the features of the steps `start` to `stop`."""
        halo = self.feature_set.halo
        return replace(self, reader=self.reader.within(start - halo, stop + halo))

    def features(self, start: int, stop: int) -> Features:
        """Read the steps `start` to `stop` from the store, and derive their features."""
        low, high = start - self.feature_set.halo, stop + self.feature_set.halo
        weather = self.patches.averaged(self.reader.read(low, high))
        if self.hidden_from is not None:
            weather[max(self.hidden_from - low, 0) :] = np.nan
        return derive(self.feature_set, self.patches, self.feature_set.axis.times(low, high), weather)

    def basis(self, settings: Settings, start: int, stop: int) -> np.ndarray:
        """The basis of the region's capacities, with the steps `start` to `stop` as its sample of weather."""
        return basis(
            self.patches, settings, self.features(start, stop).columns[self.feature_set.main_variable]
        )
