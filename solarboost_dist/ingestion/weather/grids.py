"""Which of a source's points make up each region's grids."""

from __future__ import annotations

import io
import json
import logging
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from solarboost_dist.errors import SolarBoostError, is_explained, some
from solarboost_dist.features import neighbourhoods
from solarboost_dist.features.patches import centres, kilometres
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.streams import check_size
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table, labels
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location, PathLike

log = logging.getLogger(__name__)
MAX_GRIDS = 200_000
# A map of known sites is never complete, so this part of the starting shares stays even.
UNMAPPED = 0.1


@dataclass
class Points:
    """A source's places. Any of the three may be unknown."""

    count: int
    coordinates: np.ndarray | None
    names: list[str] | None = None
    regions: list[str | None] | None = None


@dataclass
class Grids:
    """One region: its points, the grid that each is averaged into, and those grids."""

    members: np.ndarray
    groups: np.ndarray
    names: list[str]
    coordinates: np.ndarray | None


def wrapped(longitude: np.ndarray) -> np.ndarray:
    return np.where(longitude > 180, longitude - 360, longitude)


def place_name(latitude: float, longitude: float) -> str:
    lat, lon = round(float(latitude), 3), round(float(longitude), 3)
    return f"{abs(lat):.3f}{'S' if lat < 0 else 'N'}_{abs(lon):.3f}{'W' if lon < 0 else 'E'}"


def nearest(points: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each wanted place: the nearest point, the km to it, and whether it lies in that point's cell."""
    from scipy.spatial import KDTree

    tree = KDTree(kilometres(points), balanced_tree=False)
    distance, index = tree.query(kilometres(wanted))
    around = tree.query(tree.data[index], k=min(5, len(points)))[0].reshape(len(wanted), -1)[:, -1]
    return index, distance, distance <= np.maximum(0.75 * around, 0.1 if len(points) > 1 else 25)


def read_coordinates(table: Table, cells: Any, numbers: Numbers, columns: tuple[int, int]) -> np.ndarray:
    latitude, longitude = (numbers.read(cells, column) for column in columns)
    for column, wrong in zip(columns, (np.abs(latitude) > 90, (longitude < -180) | (longitude > 360))):
        if wrong.any():
            raise table.error(
                f"{cells[column][wrong].iloc[0]} is not a possible coordinate in degrees",
                cells.index[wrong][0],
                column,
            )
    return np.column_stack([latitude, wrapped(longitude)])


def arrange(source: str, points: Points, options: ReadOptions) -> dict[str | None, Grids]:
    """Empty if no point lies in the area asked for."""
    place = points.coordinates
    if place is None and (options.bbox or options.resolution or _is_map(options.regions)):
        raise SolarBoostError(
            f"{source}: has no latitude and longitude, which --regions, --bbox and --resolution need"
        )
    members: dict[str | None, np.ndarray] = {options.region: np.arange(points.count)}
    if options.regions:
        members = (
            _from_shapes(place, options)
            if place is not None and _is_map(options.regions)
            else _from_table(source, points, options)
        )
    elif points.regions and points.regions[0]:
        owner = np.array(points.regions, object)
        members = {name: np.flatnonzero(owner == name) for name in dict.fromkeys(points.regions)}
    if options.bbox and place is not None:
        inside = _in_box(place, options.bbox)
        members = {name: own[inside[own]] for name, own in members.items() if inside[own].any()}
    if (
        not options.grids
        and not options.resolution
        and (count := sum(map(len, members.values()))) > MAX_GRIDS
    ):
        raise SolarBoostError(
            f"{source}: has {count:,} grids, past the limit of {MAX_GRIDS:,}; give --regions, "
            "--bbox or --resolution"
        )
    return {name: _coarsened(points, own, options) for name, own in members.items()}


def _coarsened(points: Points, members: np.ndarray, options: ReadOptions) -> Grids:
    place = None if points.coordinates is None else points.coordinates[members]
    titles = [points.names[m] for m in members] if points.names else None
    # A fixed order, whatever the file's.
    order = np.argsort(titles, kind="stable") if titles else np.lexsort(np.asarray(place).round(3).T[::-1])
    members, groups, place = members[order], np.arange(len(members)), None if place is None else place[order]
    titles = titles and [titles[i] for i in order]
    if (size := options.number("resolution")) and place is not None:
        groups = np.unique(np.floor(place.round(4) / size + 1e-6), axis=0, return_inverse=True)[1].ravel()
    if (count := options.number("grids")) and count <= groups.max():
        groups = neighbourhoods(
            None if place is None else centres(place.round(4), groups), groups.max() + 1, max(int(count), 1)
        )[groups]
    if groups.max() + 1 < len(members):
        place, titles = None if place is None else centres(place, groups), None
    else:
        groups = np.arange(len(members))
    if not titles:
        titles = (
            [f"group{i + 1}" for i in range(groups.max() + 1)]
            if place is None
            else [place_name(*p) for p in place]
        )
    return Grids(members, groups, titles, None if place is None else place.round(5))


def _in_box(place: np.ndarray, text: str) -> np.ndarray:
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


def _is_map(path: PathLike | None) -> bool:
    return bool(path) and str(path).lower().endswith((".geojson", ".json", ".shp", ".zip"))


def _features(where: Location, encoding: str | None) -> tuple[list[dict[str, Any]], str | None]:
    """GeoJSON features, and their projection if one is stated."""
    if where.url.lower().endswith("json"):
        data = where.read()
        record = json.loads(data.decode(encoding) if encoding and not _is_utf8(data) else data)
        features = record.get("features") or [record if "geometry" in record else {"geometry": record}]
        return features, (record.get("crs") or {}).get("properties", {}).get("name")
    import shapefile

    if where.url.lower().endswith(".zip"):
        with zipfile.ZipFile(io.BytesIO(where.read())) as archive:
            check_size(where, sum(member.file_size for member in archive.infolist()), 2**31)
            parts = {
                name[-3:].lower(): archive.read(name) for name in archive.namelist() if "__MACOSX" not in name
            }
    else:
        beside = {kind: Location(where.url[:-3] + kind, where.endpoint) for kind in ("dbf", "prj", "cpg")}
        parts = {"shp": where.read()} | {kind: file.read() for kind, file in beside.items() if file.is_file()}
    encoding = parts.get("cpg", b"").decode().strip().removeprefix("ANSI ") or encoding or "utf-8"
    reader = shapefile.Reader(shp=io.BytesIO(parts["shp"]), dbf=io.BytesIO(parts["dbf"]), encoding=encoding)
    return [record.__geo_interface__ for record in reader.iterShapeRecords()], parts.get(
        "prj", b""
    ).decode() or None


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data


def _from_shapes(place: np.ndarray, options: ReadOptions) -> dict[str | None, np.ndarray]:
    import pyproj
    import shapely

    where = Location.of(options.file("regions"))
    if not where.is_file():
        raise SolarBoostError(f"{where}: no such file")
    try:
        features, crs = _features(where, options.encoding)
        shapes = [shapely.make_valid(shapely.geometry.shape(feature["geometry"])) for feature in features]
        if crs:
            to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
            shapes = [
                shapely.transform(s, lambda xy: np.column_stack(to_degrees.transform(*xy.T))) for s in shapes
            ]
    except Exception as error:  # JSON, pyshp, shapely and PROJ each have their own.
        if is_explained(error):
            raise
        advice = "; give --encoding" if "decode" in str(error) else ""
        raise SolarBoostError(
            f"{where}: cannot be read as GeoJSON or a shapefile ({type(error).__name__}: {error}){advice}"
        ) from error
    if not np.abs(shapely.total_bounds(shapes)).max() <= 360:
        raise SolarBoostError(f"{where}: its coordinates are not degrees, and it states no projection")
    titles = _shape_names(where, [feature.get("properties") or {} for feature in features], options)
    out, missed = {}, []
    for title in dict.fromkeys(titles):
        shape = shapely.union_all([s for s, name in zip(shapes, titles) if name == title])
        shapely.prepare(shape)
        inside = [shapely.intersects_xy(shape, place[:, 1] + turn, place[:, 0]) for turn in (0, 360)]
        out[title] = np.flatnonzero(np.any(inside, axis=0))
        if not len(out[title]):
            out[title], _, near = nearest(place, np.array(shape.representative_point().coords)[:, 1::-1])
            if near[0]:
                log.info("%s: holds no grid's centre, so it takes the nearest grid", title)
            else:
                missed.append(title)
    if missed and len(missed) < len(out):
        log.warning("%s: the weather does not reach %s, so they are left out", where.name, some(missed))
    return {title: own for title, own in out.items() if title not in missed}


def _shape_names(where: Location, properties: list[dict[str, Any]], options: ReadOptions) -> list[str | None]:
    keys = list(properties[0])
    if options.region_field:
        found = [key for key in keys if names.plain(key) == names.plain(options.region_field)]
    elif options.region or (len(properties) == 1 and not keys):
        return [options.region] * len(properties)
    else:
        found = [k for k in keys if names.key(k) == "region"] or [
            k for k in keys if names.key(k) in ("name", "名称")
        ]
        found = found or [k for k in keys if names.is_a(k, "region")] or (keys if len(keys) == 1 else [])
    if len(found) != 1 or any(p.get(found[0]) in (None, "") for p in properties):
        raise SolarBoostError(
            f"{where}: say with --region-field which property names every shape's region; "
            f"they have {some(keys, 20)}"
        )
    log.info("%s: regions are named by %r", where.name, found[0])
    return [str(p[found[0]]).strip() for p in properties]


def _from_table(source: str, points: Points, options: ReadOptions) -> dict[str | None, np.ndarray]:
    table = Table(options.file("regions"), options)
    cells, grid = table.whole(), table.role("grid")
    codes, regions = labels(table, cells, table.require("region"))
    if points.names and grid is not None:
        position = {name: i for i, name in enumerate(points.names)}
        own, titles = labels(table, cells, grid)
        index = np.array([position.get(title, -1) for title in titles])[own]
        found = index >= 0
    elif points.coordinates is None:
        raise table.error(f"needs a 'grid' column, as {source} has no coordinates")
    else:
        wanted = read_coordinates(
            table, cells, Numbers(table), (table.require("latitude"), table.require("longitude"))
        )
        if (blank := np.isnan(wanted).any(axis=1)).any():
            raise table.error("has no coordinates", cells.index[blank][0])
        index, _, found = nearest(points.coordinates, wanted)
    if not found.all():
        if not found.any():
            return {}
        raise table.error(f"this grid is not in {source}", cells.index[~found][0])
    return {name: np.unique(index[codes == i]) for i, name in enumerate(regions)}


def starting_shares(options: ReadOptions, regions: dict[str, np.ndarray]) -> dict[str, list[float]]:
    """From the table of known sites, for each region (given by its coordinates) that has any."""
    table = Table(options.file("sites"), options)
    cells, numbers = table.whole(), Numbers(table)
    place = read_coordinates(table, cells, numbers, (table.require("latitude"), table.require("longitude")))
    column = table.role("capacity")
    size = np.ones(len(cells)) if column is None else numbers.read(cells, column)
    if (wrong := ~(size >= 0) | np.isnan(place).any(axis=1)).any():
        raise table.error(
            "a site needs a latitude, a longitude and a capacity that is not negative", cells.index[wrong][0]
        )
    everywhere = np.concatenate(list(regions.values()))
    index, distance, near = nearest(everywhere, place)
    near |= distance < 25
    if not near.any():
        raise table.error("none of its sites lies near a grid; are latitude and longitude swapped?")
    table.say(f"{near.sum()} sites give the starting shares; {(~near).sum()} lie outside the grids")
    mapped = np.split(
        np.bincount(index[near], size[near], len(everywhere)),
        np.cumsum([len(c) for c in regions.values()])[:-1],
    )
    return {
        name: ((1 - UNMAPPED) * m / m.sum() + UNMAPPED / len(m)).tolist()
        for name, m in zip(regions, mapped)
        if m.sum() > 0
    }
