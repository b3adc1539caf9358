"""From stored weather to the trees' features and the terms of the physical start."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from solarboost_dist.store import Reader
from solarboost_dist.times import DAY, HOUR, Axis

from . import solar
from .patches import Site

IRRADIANCE = "irradiance"
# Half-widths of the windows that describe the sky around a step.
WINDOW_HOURS = (3, 12)
# With the sun this high (the sine of 15°), no irradiance anywhere is a placeholder, not weather.
HIGH_SUN = 0.26


@dataclass(frozen=True)
class Recipe:
    """Which features a model uses. All its regions share one."""

    variables: list[str]
    axis: Axis
    located: bool
    paper: bool = False

    @property
    def solar(self) -> bool:
        return IRRADIANCE in self.variables

    @property
    def physical(self) -> bool:
        return self.solar and not self.paper

    @property
    def halo(self) -> int:
        """Steps read on each side of a chunk."""
        return self.steps(max(WINDOW_HOURS)) if self.physical else 0

    def steps(self, hours: float) -> int:
        return max(1, round(hours * self.axis.per_hour))

    @property
    def names(self) -> list[str]:
        derived = []
        if self.physical:
            derived = ["hour_before", "hour_after", "time_of_day", "sky_3h", "sky_12h", "sky_change"]
            derived += ["elevation", "azimuth", "clearness", "plane_of_array"] if self.located else []
        elif self.solar:
            derived = ["day_sin", "day_cos", "year_sin", "year_cos"]
        return self.variables + derived

    @property
    def terms(self) -> list[str]:
        """The physical start is a fitted sum of these. The first is the plain physical model."""
        if not self.physical:
            return ["constant"]
        geometry = ["flatter", "westward"] if self.located else []
        return ["irradiance", "smoother", *geometry] + (["heat"] if "temperature" in self.variables else [])


@dataclass
class Inputs:
    """`known` and `dark` cover every step; the rest cover the steps in `active`."""

    known: np.ndarray
    dark: np.ndarray
    active: np.ndarray
    # One array for each feature and each term, broadcastable to step × cell.
    features: list[np.ndarray]
    terms: list[np.ndarray]
    # The region's plane-of-array irradiance under a clear sky in kW/m²; NaN without coordinates.
    potential: np.ndarray

    def matrix(self) -> np.ndarray:
        """step × cell × feature."""
        return np.stack(np.broadcast_arrays(*self.features), axis=-1, dtype=np.float32)

    def start(self, weights: np.ndarray) -> np.ndarray:
        """The physical start, step × cell."""
        return np.asarray(sum(np.float32(w) * term for w, term in zip(weights, self.terms)), np.float32)

    def mean_terms(self, shares: np.ndarray) -> np.ndarray:
        """step × term, for the region as a whole."""
        return np.stack([term @ shares for term in self.terms], axis=1)


@dataclass(frozen=True)
class Source:
    """One region's inputs, by step number. Weather from step `horizon` on is never read."""

    recipe: Recipe
    site: Site
    reader: Reader
    horizon: int | None = None

    def within(self, start: int, stop: int) -> Source:
        return replace(self, reader=self.reader.within(start - self.recipe.halo, stop + self.recipe.halo))

    def inputs(self, start: int, stop: int) -> Inputs:
        low, high = start - self.recipe.halo, stop + self.recipe.halo
        weather = self.site.arrange(self.reader.read(low, high))
        if self.horizon is not None:
            weather[max(self.horizon - low, 0) :] = np.nan
        return derive(self.recipe, self.site, self.recipe.axis.times(low, high), weather)


def derive(recipe: Recipe, site: Site, times: np.ndarray, weather: np.ndarray) -> Inputs:
    """`times` and `weather` (time × cell × variable) include the recipe's halo at both ends."""
    core = slice(recipe.halo, len(times) - recipe.halo)
    known = ~np.isnan(weather).reshape(len(times), -1).any(axis=1)
    dark = np.zeros(len(times), bool)
    middle = times + recipe.axis.step / 2
    if recipe.solar:
        light = np.maximum(weather[..., recipe.variables.index(IRRADIANCE)], 0)
        dark = ~(light > 0).any(axis=1)
        if site.coordinates is not None:
            heights = [solar.height(t, site.coordinates) for t in (times, middle, times + recipe.axis.step)]
            known &= ~(dark & (heights[1].min(axis=1) > HIGH_SUN))
            dark |= np.max([h.max(axis=1) for h in heights], axis=0) <= 0
        light[~known] = np.nan
    active = np.flatnonzero((known & ~dark if recipe.physical else known)[core])
    rows = active + recipe.halo
    features = list(np.moveaxis(weather[rows], -1, 0))
    out = Inputs(known[core], dark[core], active, features, [], np.full(len(rows), np.nan))
    if not recipe.physical:
        out.terms = [np.ones((len(rows), weather.shape[1]), np.float32)]
        if recipe.solar:
            angles = [2 * np.pi * times[rows, None] / period for period in (DAY, 365.2425 * DAY)]
            features += [wave(angle) for angle in angles for wave in (np.sin, np.cos)]
        return out

    def around(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An hour before and after; the step's own value where that is missing."""
        before, after = (values[rows + shift] for shift in (-recipe.steps(1), recipe.steps(1)))
        own = values[rows]
        return np.where(np.isnan(before), own, before), np.where(np.isnan(after), own, after)

    plane, index, above_air, geometry, extra = light / 1000, light / 1000, np.full_like(light, 1000), [], []
    if recipe.located:
        assert site.coordinates is not None
        sun = solar.sun(middle, site.coordinates)
        now = solar.Sun(*(a[rows] for a in sun))
        equator = np.where(site.coordinates[:, 0] < 0, 1, -1).astype(np.float32)
        index, above_air = solar.clearness(light, sun), sun.strength * np.maximum(sun.up, 0)
        shining = np.flatnonzero(~dark)
        plane[shining] = (
            solar.planes(light[shining], solar.Sun(*(a[shining] for a in sun)), equator, (0,))[0] / 1000
        )
        west, east = solar.planes(light[rows], now, equator, (30, -30))
        extra = [light[rows] / 1000 - plane[rows], (west - east) / 1000]
        out.potential = solar.planes(solar.clear_sky(now.up), now, equator, (0,))[0] @ site.prior / 1000
        # Azimuth is counted from the equator's side, so both hemispheres look alike.
        azimuth = np.arctan2(-now.east, now.north * equator)
        geometry = [np.degrees(np.arcsin(now.up.clip(-1, 1))), np.degrees(azimuth), index[rows], plane[rows]]
    own = plane[rows]
    out.terms = [own, sum(around(plane)) / 2 - own, *extra]
    if "temperature" in recipe.variables:
        air = weather[rows, :, recipe.variables.index("temperature")]
        air = np.where(air > 150, air - 273.15, air)  # Kelvin.
        out.terms.append(
            own * (air + 25 * own - 25) / 100
        )  # Cells run about 25 °C above the air in full sun.
    east_of_greenwich = 0.0 if site.coordinates is None else site.coordinates[0, 1] / 15
    clock = (middle[rows, None] / HOUR + east_of_greenwich) % 24
    received, possible = (_running(np.where(known[:, None], a, 0)) for a in (light, above_air))
    skies = []
    for half in map(recipe.steps, WINDOW_HOURS):
        low, high = rows - half, rows + half + 1
        skies.append(
            (received[high] - received[low]) / (possible[high] - possible[low] + 20 * (2 * half + 1))
        )
    before, after = around(index)
    features += [*around(light), clock, *skies, after - before, *geometry]
    return out


def _running(values: np.ndarray) -> np.ndarray:
    """Running sums from 0. Whole numbers add exactly, so a window's sum is the same in any chunk."""
    out = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(np.rint(values), axis=0, dtype=np.float64, out=out[1:])
    return out
