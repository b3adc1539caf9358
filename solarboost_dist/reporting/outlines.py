"""A region's outline on the report's maps: the store's, or else the edge of its grids."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .page_data import Outline

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


def outline(given: list[list[list[float]]], coordinates: np.ndarray) -> Outline:
    """`given` is a `Region.outline`, and `coordinates` are the grids' latitudes and longitudes."""
    import shapely

    rings = given or [
        shapely.get_coordinates(ring).round(4).tolist()
        for ring in shapely.get_rings(shapely.get_parts(_covered(coordinates[:, ::-1])))
    ]
    areas = [shapely.Polygon(ring) for ring in rings if len(ring) > 3]
    middle = max(areas, key=shapely.area, default=shapely.Point(coordinates[0, ::-1])).representative_point()
    return {"rings": rings, "label": [round(middle.x, 4), round(middle.y, 4)], "of_grids": not given}


def _covered(points: np.ndarray) -> BaseGeometry:
    """The tiles of a lattice of longitudes and latitudes, or a band around scattered points.

    It is empty for a single point.
    """
    import shapely

    lines = [np.unique(along.round(4)) for along in points.T]
    counts = [len(own) for own in lines]
    if min(counts) > 1 and counts[0] * counts[1] <= 4 * len(points) and counts[0] < len(points):
        half = np.array([np.median(np.diff(own)) for own in lines]) * 0.501  # So that neighbours join.
        tiles = shapely.union_all(shapely.box(*(points - half).T, *(points + half).T))
        return tiles.simplify(half.min() / 10)
    margin = np.ptp(points, axis=0).max() / np.sqrt(len(points)) / 3
    return shapely.MultiPoint(points).convex_hull.buffer(margin, quad_segs=4)
