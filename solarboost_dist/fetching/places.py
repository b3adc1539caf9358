"""Choosing the points at which each region's weather is fetched."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.matching import Wanted, spellings
from solarboost_dist.ingestion.power.owners import UNNAMED
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table
from solarboost_dist.ingestion.weather.grids import Grids, Points, arrange
from solarboost_dist.ingestion.weather.outlines import is_map, read_outlines
from solarboost_dist.ingestion.weather.places import in_box, nearest, read_coordinates, wrapped
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location
from solarboost_dist.store import Store

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

log = logging.getLogger(__name__)
# For a service that charges for each point: a region's points by default.
DEFAULT_POINTS = 8
# They are chosen from a lattice of this many degrees, or a coarser one if that would pass MOST_CANDIDATES.
SPACING, MOST_CANDIDATES = 0.1, 20_000


def choose_places(
    store: Store | None,
    source: str,
    points: np.ndarray | None,
    options: ReadOptions,
    wanted: Wanted,
    power_regions: list[str],
) -> dict[str, np.ndarray]:
    """Each region's places, as point × (latitude, longitude). `points` are the service's own, if it has any.

    A region keeps the places that the store has for this `source`. Others come from the options' area, or
    else from the region's main grids.
    """
    regions = store.regions if store else {}
    stored = {name: w for name, r in regions.items() if store and (w := store.source_of(r, source))}
    places = {name: weather.coordinates for name, weather in stored.items()}
    is_main = store is None or source == store.main_source
    if (options.regions or options.bbox) and (is_main or len(stored) < len(regions)):
        spelling, unnamed = spellings(regions.values()), list(regions) or power_regions or [UNNAMED]
        for title, own in _in_area(points, options).items():
            if title is None and len(unnamed) > 1:
                raise SolarBoostError(
                    f"the area names no region, but there are {some(unnamed)}; give --regions or --region"
                )
            name = spelling.get(names.plain(title or unnamed[0]), title or unnamed[0])
            if is_main or name in regions:
                places.setdefault(name, own)
    elif not regions:
        raise SolarBoostError("a new store needs --regions or --bbox, to say where the weather is wanted")
    for name, region in regions.items():
        if name not in places:
            grids = region.coordinates
            places[name] = None if grids is None else _near(grids, points, options)
    if unknown := [name for name, own in places.items() if own is None and name in wanted]:
        advice = "name a new --source" if unknown[0] in stored else "give --regions"
        raise SolarBoostError(f"the store has no coordinates for the grids of {some(unknown)}; {advice}")
    return {name: own for name, own in places.items() if own is not None and name in wanted}


def _in_area(points: np.ndarray | None, options: ReadOptions) -> dict[str | None, np.ndarray]:
    if points is None and options.regions and not is_map(options.regions):
        table = Table(options.file("regions"), options)
        columns = table.require("latitude"), table.require("longitude")
        points = read_coordinates(table, table.read_all(), Numbers(table), columns)
        points = np.unique(points[~np.isnan(points).any(axis=1)], axis=0)
    elif points is None:
        shapes = read_outlines(Location.of(options.file("regions")), options) if options.regions else {}
        lattices = [_lattice(shape, options) for shape in shapes.values() or [_box(str(options.bbox))]]
        points, options = np.unique(np.concatenate(lattices), axis=0), _few(options)
    if not (found := arrange("the service", Points(len(points), points), options) if len(points) else {}):
        raise SolarBoostError("the service has no point in the regions or the box asked for")
    return {title: _middles(points, grids) for title, grids in found.items()}


def _near(grids: np.ndarray, points: np.ndarray | None, options: ReadOptions) -> np.ndarray:
    """Places for a region that is known only by the `grids` of another source."""
    own = grids if points is None else points[np.unique((near := nearest(points, grids)).point[near.covered])]
    if not len(own):
        raise SolarBoostError("the service has no point near the store's grids")
    options = ReadOptions(grids=options.grids, resolution=options.resolution)
    found = arrange("the service", Points(len(own), own), _few(options) if points is None else options)
    return _middles(own, found[None])


def _few(options: ReadOptions) -> ReadOptions:
    return options if options.grids or options.resolution else replace(options, grids=str(DEFAULT_POINTS))


def _box(text: str) -> BaseGeometry:
    import shapely

    in_box(np.zeros((1, 2)), text)  # Refuses a malformed one.
    west, south, east, north = map(float, text.split(","))
    return shapely.envelope(shapely.multipoints([(west, south), (east + 360 * (east < west), north)]))


def _lattice(shape: BaseGeometry, options: ReadOptions) -> np.ndarray:
    """Points inside the shape, and at least one."""
    import shapely

    west, south, east, north = shape.bounds
    spacing = min(options.number("resolution") or SPACING, SPACING)
    spacing *= np.ceil(np.sqrt((east - west) * (north - south) / MOST_CANDIDATES) / spacing) or 1
    y, x = np.meshgrid(
        *(spacing * np.arange(a // spacing, b // spacing + 2) for a, b in ((south, north), (west, east)))
    )
    y, x = y.round(4), x.round(4)
    if (inside := shapely.contains_xy(shape, x, y)).any():
        return np.column_stack([y[inside], wrapped(x[inside])])
    middle = shape.representative_point()
    return np.column_stack([[middle.y], wrapped(np.array([middle.x]))])


def _middles(points: np.ndarray, grids: Grids) -> np.ndarray:
    """For each grid, the one of its points that is nearest to its centre."""
    assert grids.coordinates is not None
    own = points[grids.points]
    apart = (own - grids.coordinates[grids.grid_of_point] + 180) % 360 - 180
    order = np.lexsort(((apart**2).sum(axis=1).round(8), grids.grid_of_point))
    return np.asarray(own[order[np.unique(grids.grid_of_point[order], return_index=True)[1]]].round(5))
