"""The table of `capacity` as a file: CSV, Parquet, GeoJSON or NetCDF."""

from __future__ import annotations

import json
import logging
from typing import TYPE_CHECKING

import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.storage.datasets import GENERATOR, generator, write_groups
from solarboost_dist.storage.tables import TABLE_ENDINGS, check_target, keep_register, write_table

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)
VALUES = {
    "share": {"long_name": "share of the region's capacity", "units": "1"},
    "capacity": {"long_name": "learned capacity", "units": "MW"},
    "share_sd": {"long_name": "standard deviation of the share", "units": "1"},
}
GEOJSON_HEAD = {"type": "FeatureCollection", GENERATOR: generator("capacity")}


def write_capacities(table: pd.DataFrame, out: PathLike) -> None:
    """In the format of the name's ending. Only an earlier output is replaced."""
    where = Location.of(out)
    name = where.url.lower()
    if name.endswith(".nc"):
        write_groups({"/": _dataset(table)}, where, "capacity")
    elif name.endswith(".geojson"):
        _write_geojson(table, where)
    elif name.endswith(TABLE_ENDINGS):
        check_target(where, ("time,region,grid,share", "time,region,capacity", "time,capacity"))
        keep_register(where)
        write_table(table, where)
    else:
        raise SolarBoostError(
            f"{where}: cannot tell the format; end the name with .csv, .csv.gz, .parquet, .geojson or .nc"
        )


def _write_geojson(table: pd.DataFrame, where: Location) -> None:
    """A point for each grid, on its region's latest day."""
    last = table[table["time"] == table.groupby("region")["time"].transform("max")]
    if (lacking := last["latitude"].isna()).all():
        raise SolarBoostError(
            f"{where}: the model's weather had no latitude and longitude, so there is no map; write .csv"
        )
    if where.size() and not where.read().startswith(json.dumps(GEOJSON_HEAD)[:-1].encode()):
        raise SolarBoostError(
            f"{where}: holds something else than an earlier output of capacity; "
            "remove it or choose another name"
        )
    if lacking.any():
        log.warning("%s has no coordinates, so its grids have no geometry", some({*last["region"][lacking]}))
    features = [
        {
            "type": "Feature",
            "geometry": None if unplaced else {"type": "Point", "coordinates": [row.longitude, row.latitude]},
            "properties": {"time": row.time.isoformat(), "region": row.region, "grid": row.grid}
            | {name: None if pd.isna(value := getattr(row, name)) else value for name in VALUES},
        }
        for row, unplaced in zip(last.itertuples(), lacking)
    ]
    where.write_json(GEOJSON_HEAD | {"features": features})


def _dataset(table: pd.DataFrame) -> xr.Dataset:
    """time × grid, with all regions' grids in a row. Times are in UTC.

    If regions share a grid's name, every label is REGION/GRID, so that each selects one grid.
    Regions' days may begin at different hours. Each time then has what is in force in every region.
    """
    import xarray as xr

    table = table.assign(time=table["time"].dt.tz_convert(None), zone=str(table["time"].dt.tz))
    times, parts = pd.Index(table["time"].unique(), name="time").sort_values(), []
    for _, rows in table.groupby("region", sort=False):
        grids = rows[rows["time"] == rows["time"].iloc[0]]
        days = {name: rows[name].to_numpy().reshape(-1, len(grids)) for name in ("time", *VALUES)}
        labels = {name: ("grid", grids[name].to_numpy(object)) for name in ("grid", "region")}
        place = {name: ("grid", grids[name].to_numpy()) for name in ("latitude", "longitude")}
        values = {name: (("time", "grid"), days[name], attrs) for name, attrs in VALUES.items()}
        part = xr.Dataset(values, {"time": days["time"][:, 0], **labels, **place})
        parts.append(part.reindex(time=times, method="ffill", tolerance="1379min"))  # Under the shortest day.
    data = xr.concat(parts, "grid").assign_attrs(timezone=table["zone"].iloc[0])
    grids = data["grid"].to_numpy()
    shared = data.indexes["grid"].has_duplicates
    unique = data["region"].to_numpy().astype(object) + "/" + grids if shared else grids
    data = data.assign_coords(grid=unique, grid_name=("grid", grids))
    data["latitude"].attrs = {"standard_name": "latitude", "units": "degrees_north"}
    data["longitude"].attrs = {"standard_name": "longitude", "units": "degrees_east"}
    return data
