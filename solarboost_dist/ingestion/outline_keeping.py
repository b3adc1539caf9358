"""Keeping the outlines of `--regions` in the store, coarsely, for the report's maps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location
from solarboost_dist.store import Store

from . import names
from .matching import spellings
from .weather.outlines import is_map, read_outlines

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

# Detail smaller than this part of an outline's size is dropped, and more until it has at most MOST_POINTS.
DETAIL, MOST_POINTS = 1 / 500, 400


def keep_outlines(draft: Store, options: ReadOptions) -> None:
    """Give the regions of `draft` that lack an outline the one of their name, if the options have any."""
    lacking = [region for region in draft.regions.values() if not region.outline]
    if not lacking or not is_map(options.regions):
        return
    spelling = spellings(lacking)
    for title, shape in read_outlines(Location.of(options.file("regions")), options).items():
        if title is None and len(draft.regions) == 1:
            title = lacking[0].name
        if name := spelling.get(names.plain(str(title))):
            draft.regions[name].outline = rings(shape)


def rings(shape: BaseGeometry) -> list[list[list[float]]]:
    """Its borders, each as a list of longitude and latitude. Points and lines have none."""
    import shapely

    west, south, east, north = shape.bounds
    # Twice, as a collection may hold multipolygons.
    borders = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
    if west >= 180:  # The grids' longitudes run from -180 to 180.
        borders = shapely.transform(borders, lambda points: points - (360, 0))
    tolerance = DETAIL * max(east - west, north - south)
    while True:
        kept = shapely.simplify(borders[shapely.length(borders) > 8 * tolerance], tolerance)
        if shapely.get_num_coordinates(kept).sum() <= MOST_POINTS:
            return [np.round(shapely.get_coordinates(ring), 4).tolist() for ring in kept]
        tolerance *= 1.5
