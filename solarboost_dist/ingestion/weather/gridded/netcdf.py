"""Fields of anything that xarray opens: NetCDF, Zarr, or a dataset in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.weather.grids import wrapped
from solarboost_dist.ingestion.weather.source import NO_RUN
from solarboost_dist.storage import Location
from solarboost_dist.storage.zarr_store import ZarrFolder
from solarboost_dist.times import DAY, HOUR

from .fields import LOCK, UNKNOWN, Field, reading

ENSEMBLE = ("number", "member", "ensemblemember", "realization", "expver")
LENGTHS = r"(?:day|hour|minute|(?:milli|micro|nano)?second)s?|h|hr|min"
# Seconds in a unit of time, by how its name begins. Some releases of xarray save lead times in nanoseconds.
SECONDS = {"nano|ns": 1e-9, "micro|us": 1e-6, "milli|ms": 1e-3, "s": 1, "min|m$": 60, "h": HOUR, "d": DAY}
READ_VALUES = 20_000_000


@contextmanager
def _opened(source: Location | xr.Dataset) -> Iterator[xr.Dataset]:
    if isinstance(source, xr.Dataset):
        yield source
        return
    common: dict[str, Any] = {"decode_timedelta": False, "cache": False, "chunks": None}
    if not source.is_file():
        # Consolidated metadata goes stale when a store is appended to.
        data = xr.open_dataset(ZarrFolder(source), engine="zarr", consolidated=False, **common)
    else:
        with source.open() as file:
            head = file.read(4)
        # The C library reads zeros past the end of a classic file that was cut short; SciPy refuses it.
        data = xr.open_dataset(
            source.url, engine="scipy" if head in (b"CDF\x01", b"CDF\x02") else "netcdf4", **common
        )
        stored = sum(
            v.size * np.dtype(v.encoding.get("dtype", "i1")).itemsize for v in data.variables.values()
        )
        if head == b"CDF\x05" and stored > source.size():
            raise EOFError("its variables are larger than the file")
    with data:
        yield data


@dataclass
class ArrayReader:
    source: Location | xr.Dataset
    variable: str
    fixed: dict[str, int]
    time: dict[str, int]
    space: dict[str, int]
    averaged: list[str]

    def read(self, records: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Reads the box around the points, a few records at a time."""
        where = np.unravel_index(points, tuple(self.space.values()) or (1,))
        box = {dim: slice(int(i.min()), int(i.max()) + 1) for dim, i in zip(self.space, where)}
        inner = tuple(i - i.min() for i in where[: len(box)])
        when = np.unravel_index(records, tuple(self.time.values()) or (1,))
        batch = max(1, READ_VALUES // int(np.prod([b.stop - b.start for b in box.values()])))
        out = np.empty((len(records), len(points)))
        with _opened(self.source) as data:
            array = data[self.variable].variable.isel(self.fixed | box)
            outer = when[0] if len(when) > 1 else np.zeros(len(records), int)
            for group in (np.flatnonzero(outer == value) for value in np.unique(outer)):
                for part in np.split(group, range(batch, len(group), batch)):
                    axes = [np.unique(i[part], return_inverse=True) for i in when[: len(self.time)]]
                    block = array.isel({dim: _as_slice(a[0]) for dim, a in zip(self.time, axes)}).load()
                    block = block.mean(self.averaged) if self.averaged else block
                    values = block.transpose(*self.time, *self.space).values[(..., *inner)]
                    out[part] = values[tuple(a[1] for a in axes)].reshape(-1, len(points))
        return np.where(np.abs(out) > 1e19, np.nan, out)  # Fill values that the file does not declare.


def _as_slice(index: np.ndarray) -> slice | np.ndarray:
    return slice(int(index[0]), int(index[-1]) + 1) if index[-1] - index[0] + 1 == len(index) else index


def _find(
    data: xr.Dataset, array: xr.DataArray, short: tuple[str, ...], standard: str, unit: str = "(?!)"
) -> xr.DataArray | None:
    for name, variable in data.variables.items():
        described = variable.attrs.get("standard_name") == standard or re.fullmatch(
            unit, str(variable.attrs.get("units"))
        )
        if (
            (names.key(str(name)) in short or described)
            and set(variable.dims) <= set(array.dims)
            and name != array.name
        ):
            return data[name]
    return None


def _lead(data: xr.Dataset, array: xr.DataArray) -> xr.DataArray | None:
    """The lead time, known by its name or as a dimension that is a length of time."""
    for name, variable in data.variables.items():
        length = variable.dtype.kind == "m" or re.fullmatch(LENGTHS, str(variable.attrs.get("units")))
        named = names.is_a(str(name), "lead") or variable.attrs.get("standard_name") == "forecast_period"
        fits = set(variable.dims) <= set(array.dims) and name != array.name and variable.dtype.kind in "fium"
        if fits and (named or (length and name in array.dims)):
            return data[name]
    return None


def _with_dates(data: xr.Dataset) -> xr.Dataset:
    """With times that are text, or of a model's own calendar, as ordinary dates."""
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind in "OSU" and variable.size and names.is_a(str(name), "time"):
            texts = pd.Series(variable.values.astype(str).ravel()).str.replace("_", "T")
            if texts.str.match(r"\d{4}-\d\d-\d\d").all():
                found = pd.to_datetime(texts, format="ISO8601", utc=True).dt.tz_localize(None).to_numpy()
                dated = xr.Variable(variable.dims, found.reshape(variable.shape), variable.attrs)
                data = data.assign_coords({name: dated})
    return data


def _seconds(array: xr.DataArray) -> xr.Variable:
    """Dates or lengths of time, in seconds; NaN where missing."""
    values = array.values
    if values.dtype.kind in "mM":
        whole = values.astype(f"{values.dtype.kind}8[ms]")
        return xr.Variable(
            array.dims, np.where(np.isnat(whole), np.nan, np.rint(whole.astype(np.int64) / 1000))
        )
    unit = str(array.attrs.get("units", "hours" if "hour" in str(array.name).lower() else ""))
    for pattern, seconds in SECONDS.items():
        if re.match(pattern, unit):
            return xr.Variable(array.dims, np.rint(values * float(seconds)))
    raise ValueError(f"the lead time {array.name!r} states no unit")


def _times(data: xr.Dataset, array: xr.DataArray) -> list[xr.Variable] | None:
    """The run, the valid time and the interval's start, broadcast together."""
    dated = [
        data[n] for n, v in data.variables.items() if v.dtype.kind == "M" and set(v.dims) <= set(array.dims)
    ]
    if not dated:
        return None
    lead = _lead(data, array)
    runs = [
        t
        for t in dated
        if names.is_a(str(t.name), "run") or t.attrs.get("standard_name") == "forecast_reference_time"
    ]
    others = sorted(
        (t for t in dated if all(t.name != r.name for r in runs)),
        key=lambda t: (-t.ndim, "valid" not in str(t.name)),
    )
    if (
        lead is not None
        and not runs
        and "valid" not in str(others[-1].name)
        and not set(lead.dims) & set(others[-1].dims)
        and lead.ndim
    ):
        runs = [others.pop()]
    if runs and lead is not None and not any(set(lead.dims) <= set(t.dims) for t in others):
        run, valid, stamp = _seconds(runs[0]), _seconds(runs[0]) + _seconds(lead), lead
    else:
        stamp = (others or runs)[0]
        valid = _seconds(stamp)
        run = (
            _seconds(runs[0])
            if runs and others
            else valid - _seconds(lead)
            if lead is not None
            else valid * 0 + NO_RUN
        )
    start = valid * np.nan
    bounds = stamp.attrs.get("bounds") or stamp.encoding.get("bounds")
    if bounds in data.variables and "point" not in array.attrs.get("cell_methods", ""):
        ends = _seconds(data[bounds].assign_attrs(units=stamp.attrs.get("units", "")))
        ends = ends + run if stamp is lead else ends
        side = [dim for dim in data[bounds].dims if dim not in stamp.dims]
        start, valid = ends.min(side), ends.max(side)
    # The run comes first, so that one run's leads are read together.
    dims = list(dict.fromkeys([*run.dims, *valid.dims]))
    return [
        a.transpose(*dims).variable for a in xr.broadcast(*(xr.DataArray(v) for v in (run, valid, start)))
    ]


def _places(
    data: xr.Dataset, array: xr.DataArray, time: set, crs: str | None
) -> tuple[dict[str, int], np.ndarray | None]:
    lat = _find(
        data, array, ("latitude", "lat", "xlat", "navlat"), "latitude", r"degrees?_?N(orth)?|degrees?_north"
    )
    lon = _find(
        data, array, ("longitude", "lon", "xlong", "navlon"), "longitude", r"degrees?_?E(ast)?|degrees?_east"
    )
    projected = lat is None or lon is None
    if projected:
        lat = _find(data, array, ("y", "rlat", "northing", "yosgb"), "projection_y_coordinate")
        lon = _find(data, array, ("x", "rlon", "easting", "xosgb"), "projection_x_coordinate")
    if lat is None or lon is None:
        return {}, None
    y, x = (
        a.isel(dict.fromkeys(time & set(a.dims), 0))
        for a in xr.broadcast(lat.reset_coords(drop=True), lon.reset_coords(drop=True))
    )
    space, north, east = (
        {str(d): n for d, n in y.sizes.items()},
        y.values.ravel().astype(float),
        x.values.ravel().astype(float),
    )
    if projected:
        import pyproj

        mapping = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
        if not crs and mapping not in data.variables:
            return space, None
        try:
            system = pyproj.CRS.from_user_input(crs) if crs else pyproj.CRS.from_cf(data[mapping].attrs)
        except pyproj.exceptions.CRSError as error:
            raise SolarBoostError(f"--crs: cannot use the projection {crs or mapping!r} ({error})") from None
        scale = 1000 if lon.attrs.get("units") == "km" else 1
        east, north = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(
            east * scale, north * scale
        )
    if not (np.abs(north) <= 90).all() or not (np.abs(east) <= 360).all():
        raise ValueError("its latitudes or longitudes are not degrees on the Earth")
    return space, np.column_stack([north, wrapped(east)])


def array_fields(
    source: Location | xr.Dataset, label: str, crs: str | None, geometries: dict[str, np.ndarray]
) -> list[Field]:
    fields = []
    with LOCK, reading(label), _opened(source) as opened:
        data = _with_dates(opened)
        for name, array in data.data_vars.items():
            if array.dtype.kind not in "fiu" or not array.size or (times := _times(data, array)) is None:
                continue
            time = {str(d): n for d, n in times[0].sizes.items()}
            space, coordinates = _places(data, array, set(time), crs)
            if (
                not space
                and coordinates is None
                or names.key(str(name)) in ("latitude", "longitude", "lat", "lon")
            ):
                continue
            run, valid, start = (np.nan_to_num(t.values.ravel(), nan=UNKNOWN).astype(np.int64) for t in times)
            rest = {str(d): n for d, n in array.sizes.items() if d not in time and d not in space}
            listed = next(
                (d for d in rest if d in data.coords and data[d].dtype.kind in "OUST" and d not in ENSEMBLE),
                None,
            )
            averaged = [d for d in rest if names.key(d) in ENSEMBLE]
            fixed = {d: 0 for d in rest if d != listed and d not in averaged}
            extra = [d for d in fixed if rest[d] > 1]
            attrs = {} if listed else array.attrs
            method = re.search(r"(?:time|step)\w*: *(\w+)", attrs.get("cell_methods", ""))
            stated = method[1] if method else attrs.get("GRIB_stepType", "")
            stated = {"point": "instant", "avg": "mean", "accum": "sum"}.get(stated, stated)
            standard, long, unit = (
                str(attrs.get(key, "")) for key in ("standard_name", "long_name", "units")
            )
            for position, title in enumerate(data[listed].values.astype(str) if listed else [str(name)]):
                reader = ArrayReader(
                    source, str(name), fixed | ({listed: position} if listed else {}), time, space, averaged
                )
                found = Field(
                    label, str(title), standard, long, unit, stated, coordinates, run, valid, start, reader
                )
                if extra:
                    found.problem = f"has the extra dimension {extra[0]!r}; select one of its levels first"
                if coordinates is not None:  # Thousands of files share one grid; keep it once.
                    found.coordinates = geometries.setdefault(found.geometry, coordinates)
                fields.append(found)
    return fields
