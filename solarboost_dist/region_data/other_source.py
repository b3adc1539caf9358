"""Another source's weather, made to look like the main source's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarboost_dist.features import IRRADIANCE, solar
from solarboost_dist.features.interpolation import Interpolation, by_distance, linear
from solarboost_dist.store import Store, Weather
from solarboost_dist.times import DAY

from .weather import RegionWeather

# Variables that the source lacks are estimated from its irradiance, as they went with it in so many days.
FIT_DAYS = 30


@dataclass(frozen=True)
class _Translation:
    to_grids: Interpolation
    # For each of the model's variables: its position among the source's, or -1 if it is to be estimated.
    columns: np.ndarray
    light: int
    coordinates: np.ndarray | None
    # `_predictors` × variable; and 2 × variable, the lowest and the highest value.
    coefficients: np.ndarray
    limits: np.ndarray

    def __call__(self, values: np.ndarray, middles: np.ndarray) -> np.ndarray:
        out = self.to_grids(values)[..., self.columns]
        if (lacking := self.columns < 0).any():
            predictors = _predictors(out[..., self.light], middles, self.coordinates)
            out[..., lacking] = np.clip(predictors @ self.coefficients, *self.limits)[..., lacking]
        return out


def from_source(
    store: Store, name: str, source: str, main: RegionWeather, start: int
) -> RegionWeather | None:
    """The region's weather from `source`, for steps from number `start` on. None if that cannot stand in."""
    region, feature_set = store.region(name), main.feature_set
    if (theirs := region.others.get(source)) is None:
        return None
    columns = pd.Index(store.variables_of(source)).get_indexer(feature_set.variables)
    coefficients = limits = np.empty(0)
    if (columns < 0).any():
        if IRRADIANCE not in feature_set.variables or columns[feature_set.main_variable] < 0:
            return None
        stop = min(start, region.span.stop)
        first = stop - FIT_DAYS * DAY // store.axis.step
        past, middles = main.reader.read(first, stop), store.axis.times(first, stop) + store.axis.step / 2
        light = past[..., feature_set.main_variable]
        if not (usable := (light > 0) & np.isfinite(past).all(axis=2)).any():
            return None
        coefficients = np.linalg.lstsq(_predictors(light, middles, region.coordinates)[usable], past[usable])[
            0
        ]
        limits = np.array([past[usable].min(axis=0), past[usable].max(axis=0)])
    to_grids = _to_grids(theirs, region.main)
    translation = _Translation(
        to_grids, columns, feature_set.main_variable, region.coordinates, coefficients, limits
    )
    return replace(main, reader=store.weather(name, source=source), translate=translation)


def _to_grids(theirs: Weather, ours: Weather) -> Interpolation:
    """By place, however far; else by name; else each grid takes the mean of all."""
    if theirs.coordinates is not None and ours.coordinates is not None:
        near = linear(theirs.coordinates, ours.coordinates)
        far = by_distance(theirs.coordinates, ours.coordinates, near.point.shape[1])
        return Interpolation(*(np.where(near.reached[:, None], one, other) for one, other in zip(near, far)))
    if ((same := pd.Index(theirs.grids).get_indexer(ours.grids)) >= 0).all():
        return Interpolation.picking(same)
    every = np.tile(np.arange(len(theirs.grids)), (len(ours.grids), 1))
    return Interpolation(every, np.ones(every.shape))


def _predictors(irradiance: np.ndarray, middles: np.ndarray, coordinates: np.ndarray | None) -> np.ndarray:
    """time × grid × 4: a constant, the light, how clear the sky is, and the product of those two."""
    light = irradiance.astype(np.float64) / 1000
    clearness = light
    if coordinates is not None:
        clearness = np.minimum(irradiance / (solar.clear_sky(solar.height(middles, coordinates)) + 30), 1.2)
    return np.stack([np.ones_like(light), light, clearness, light * clearness], axis=-1)
