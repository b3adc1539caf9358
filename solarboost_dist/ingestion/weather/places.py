"""Coordinates. A place is a latitude and a longitude in degrees, and an array of places is n × 2."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features.patches import kilometres
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table

# Coordinates that differ by no more than this many degrees are the same place, rounded otherwise.
SAME_PLACE = 0.011


class Nearest(NamedTuple):
    """For each place that was looked for."""

    # The position of the nearest point, and the distance to it.
    point: np.ndarray
    km: np.ndarray
    # Whether that point stands for the place: it is about as close as the points are to each other.
    covered: np.ndarray


def wrapped(longitude: np.ndarray) -> np.ndarray:
    """From longitudes of 0 to 360 to those of -180 to 180."""
    return np.where(longitude > 180, longitude - 360, longitude)


def place_name(latitude: float, longitude: float) -> str:
    """The name of a grid that has none of its own.

    >>> place_name(36.5, -4.25)
    '36.500N_4.250W'
    """
    lat, lon = round(float(latitude), 3), round(float(longitude), 3)
    return f"{abs(lat):.3f}{'S' if lat < 0 else 'N'}_{abs(lon):.3f}{'W' if lon < 0 else 'E'}"


def nearest(points: np.ndarray, wanted: np.ndarray) -> Nearest:
    from scipy.spatial import KDTree

    tree = KDTree(kilometres(points), balanced_tree=False)
    distance, index = tree.query(kilometres(wanted))
    # The distance from each point found to its fourth neighbour.
    spacing = tree.query(tree.data[index], k=min(5, len(points)))[0].reshape(len(wanted), -1)[:, -1]
    return Nearest(index, distance, distance <= np.maximum(0.75 * spacing, 0.1 if len(points) > 1 else 25))


def read_coordinates(
    table: Table, cells: pd.DataFrame, numbers: Numbers, columns: tuple[int, int]
) -> np.ndarray:
    """Each row's place, from the `columns` of latitude and longitude; NaN where it is missing."""
    latitude, longitude = (numbers.read(cells, column) for column in columns)
    for column, wrong in zip(columns, (np.abs(latitude) > 90, (longitude < -180) | (longitude > 360))):
        if wrong.any():
            swapped = np.abs(longitude[wrong]).max() <= 90 and np.abs(latitude[wrong]).max() <= 360
            raise table.error(
                f"{cells[column][wrong].iloc[0]} is not a possible coordinate in degrees"
                + "; are latitude and longitude swapped?" * bool(swapped),
                cells.index[wrong][0],
                column,
            )
    return np.column_stack([latitude, wrapped(longitude)])


def in_box(place: np.ndarray, text: str) -> np.ndarray:
    """Whether each place lies in the box of `--bbox`, which may cross the date line."""
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        west = south = east = north = np.nan
    if not -90 <= south <= north <= 90:
        raise SolarBoostError(f"--bbox: {text!r} is not WEST,SOUTH,EAST,NORTH in degrees")
    width = 360 if east - west >= 360 else (east - west) % 360
    return np.asarray(
        (place[:, 0] >= south - 1e-4)
        & (place[:, 0] <= north + 1e-4)
        & ((place[:, 1] - west + 1e-4) % 360 <= width + 2e-4)
    )
