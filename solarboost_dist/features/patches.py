"""Patches: the grids, or groups of neighbouring grids, that the model gives a capacity each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .solar import zenith_vectors

EARTH_RADIUS_KM = 6371.0


def kilometres(coordinates: np.ndarray) -> np.ndarray:
    """From grid × (latitude, longitude) to grid × 3 positions in km. Distances hold across the date line."""
    return zenith_vectors(coordinates) * EARTH_RADIUS_KM


def neighbourhoods(coordinates: np.ndarray | None, grids: int, groups: int) -> np.ndarray:
    """Number each grid's group, halving along the longer side until there are `groups` of like size.

    Without coordinates, grids next to each other in order count as neighbours.
    """
    place = np.arange(grids)[:, None] if coordinates is None else coordinates.copy()
    if coordinates is not None:
        place[:, 1] = ((place[:, 1] - place[0, 1] + 180) % 360) * np.cos(np.radians(place[:, 0].mean()))
    out = np.empty(grids, np.int64)

    def split(members: np.ndarray, first: int, parts: int) -> None:
        if parts == 1:
            out[members] = first
            return
        members = members[np.argsort(place[members, np.ptp(place[members], axis=0).argmax()], kind="stable")]
        cut = len(members) * (parts // 2) // parts
        split(members[:cut], first, parts // 2)
        split(members[cut:], first + parts // 2, parts - parts // 2)

    split(np.arange(grids), 0, min(groups, grids))
    return out


def group_means(values: np.ndarray, groups: np.ndarray, axis: int = 1) -> np.ndarray:
    """Average `axis` within each of the groups, which are numbered from 0 without gaps."""
    sizes = np.bincount(groups)
    ordered = np.take(values, np.argsort(groups, kind="stable"), axis)
    sums = np.moveaxis(np.add.reduceat(ordered, sizes.cumsum() - sizes, axis), axis, -1)
    return np.moveaxis(sums / sizes.astype(values.dtype), -1, axis)


def centres(coordinates: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The latitude and longitude of each group's middle, in degrees."""
    x, y, z = group_means(zenith_vectors(coordinates), groups, axis=0).T
    return np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=1))


@dataclass(frozen=True)
class Patches:
    """A region's patches. Each is one grid, unless the setting `grids` merges neighbours."""

    # For each of the store's grids, the number of its patch.
    of_grid: np.ndarray
    # patch × (latitude, longitude) in degrees; None if the grids have no coordinates.
    coordinates: np.ndarray | None
    # Each patch's share before any reading is seen. They sum to 1.
    starting_shares: np.ndarray

    @classmethod
    def of(cls, of_grid: np.ndarray, coordinates: np.ndarray | None, weights: np.ndarray | None) -> Patches:
        """From the grids' coordinates and starting shares. Without `weights`, all grids start alike."""
        weight = np.bincount(of_grid, weights).astype(np.float64)
        return cls(
            of_grid, None if coordinates is None else centres(coordinates, of_grid), weight / weight.sum()
        )

    @property
    def count(self) -> int:
        return len(self.starting_shares)

    @property
    def grid_count(self) -> int:
        return len(self.of_grid)

    def averaged(self, weather: np.ndarray) -> np.ndarray:
        """From time × grid × variable to time × patch × variable."""
        if np.array_equal(self.of_grid, np.arange(self.grid_count)):
            return weather
        return group_means(weather, self.of_grid)
