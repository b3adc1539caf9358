"""Power and capacity as Python holds them (a Series, an array, a number), as tables for the readers."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.times import zone

from . import names

SeriesLike: TypeAlias = (
    PathLike | pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset | xr.DataTree | Mapping[str, Any] | float
)
TAKEN = {
    "weather": "a DataArray of time × grid × feature, a Dataset, a DataFrame or a path",
    "power": "a Series or a DataArray with times, a DataFrame or a path",
    "capacity": "a number of MW, a Series, a DataArray, a DataFrame or a path",
}


def refuse_type(what: str, given: object) -> SolarBoostError:
    """The error for an argument of a type that cannot be read."""
    return SolarBoostError(
        f"{what}: cannot read an object of type {type(given).__name__}; give {TAKEN[what]}"
    )


def by_region(given: Any) -> dict[str | None, Any]:
    """The members of a dictionary or of a tree. Anything else is the one member, under None."""
    if isinstance(given, xr.DataTree):
        return {leaf.attrs.get("region", leaf.name): leaf.to_dataset() for leaf in given.leaves}
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        return {str(name): member for name, member in given.items()}
    return {None: given}


def computing(*given: object) -> AbstractContextManager[object]:
    """Where the lazy arrays among `given` are computed: on the cluster that holds them, or else here.

    A worker that cannot see a Zarr folder would read its chunks as missing values, without an error.
    """
    import dask

    items = [item for own in given for item in (own if isinstance(own, list | tuple) else [own])]
    if not (lazy := [x for item in items for x in by_region(item).values() if dask.is_dask_collection(x)]):
        return nullcontext()
    from distributed import futures_of

    held = [future for array in lazy for future in futures_of(array)]
    scheduler: AbstractContextManager[object] = dask.config.set(
        scheduler=held[0].client if held else "threads"
    )
    return scheduler


def _columns(member: object) -> list[Any]:
    """Whatever may hold its times."""
    if isinstance(member, xr.DataArray | xr.Dataset):
        return [*member.indexes.values()]
    if isinstance(member, pd.Series | pd.DataFrame):
        levels = getattr(member.index, "levels", [member.index])
        return [*levels, *(column for _, column in pd.DataFrame(member).items())]
    return []


def is_frame_without_zone(given: object) -> bool:
    """Whether it is a frame of pandas whose timestamps have no zone."""
    member = next(iter(by_region(given).values()), None)
    stamped = any(pd.api.types.is_datetime64_dtype(column.dtype) for column in _columns(member))
    return isinstance(member, pd.DataFrame) and stamped and zone_of(given) is None


def zone_of(given: object) -> str | None:
    """The zone that an object's times are in, or that its attribute `timezone` names; None if it has none."""
    columns = _columns(member := next(iter(by_region(given).values()), None))
    for tz in filter(None, (getattr(column.dtype, "tz", None) for column in columns)):
        with suppress(SolarBoostError):  # Such as dateutil's zones, which have no name.
            zone(str(tz))
            return str(tz).removeprefix("UTC") or "UTC"
    return getattr(member, "attrs", {}).get("timezone")


def as_table(given: SeriesLike, what: str) -> PathLike | pd.DataFrame:
    """A path as it is, and anything else as a frame. `what` is "power" or "capacity"."""
    if isinstance(given, str | os.PathLike | Location):
        return given
    if isinstance(given, pd.DataFrame):
        table = given.copy(deep=False)
    else:
        table = _joined({name: _frame(member, what) for name, member in by_region(given).items()}, what)
    table.attrs = {"label": what}
    return table


def _joined(frames: dict[str | None, pd.DataFrame], what: str) -> pd.DataFrame:
    if not frames or not all(map(len, frames.values())):
        raise SolarBoostError(f"{what}: is empty")
    parts = [frame if name is None else frame.assign(region=name) for name, frame in frames.items()]
    if any(set(part) != set(parts[0]) for part in parts):
        raise SolarBoostError(f"{what}: its regions differ in their units, or in whether they have times")
    if len({str(getattr(part["time"].dtype, "tz", None)) for part in parts if "time" in part}) > 1:
        if not all(getattr(part["time"].dtype, "tz", None) for part in parts):
            raise SolarBoostError(f"{what}: the times of some regions have a zone, and others have none")
        parts = [part.assign(time=part["time"].dt.tz_convert("UTC")) for part in parts]
    return pd.concat(parts, ignore_index=True)


def _frame(given: Any, what: str) -> pd.DataFrame:
    """With the columns `time` and `region` as far as they are known, and one of values."""
    if isinstance(given, xr.Dataset):
        found = [name for name in given.data_vars if names.key(str(name)) == what] or list(given.data_vars)
        if len(found) != 1:
            raise SolarBoostError(f"{what}: has no variable {what!r} among {some(given.data_vars)}")
        region = {"region": given.attrs["region"]} if "region" in given.attrs else {}
        array = given[found[0]]
        given = array if "region" in array.coords else array.assign_coords(region)
    if isinstance(given, xr.DataArray):
        return _of_array(given, what)
    if isinstance(given, pd.Series):
        return _of_series(given, what)
    if isinstance(given, pd.DataFrame):
        return given.reset_index(drop=given.index.names == [None] and given.index.dtype.kind != "M")
    if what == "capacity" and isinstance(given, Real) and not isinstance(given, bool):
        if not 0 < float(given) < float("inf"):
            raise SolarBoostError(f"capacity: must be a number of MW above zero, but is {given}")
        return pd.DataFrame({what: [float(given)]})
    raise refuse_type(what, given)


def _of_array(array: xr.DataArray, what: str) -> pd.DataFrame:
    """Dates without a zone are in UTC, as everywhere in xarray."""
    array = array.compute()
    array = array.squeeze([d for d, size in array.sizes.items() if size == 1 and d not in array.indexes])
    if not array.ndim:
        frame = _frame(array.item(), what).rename(columns={what: _heading(array, what)})
    else:
        frame = _of_series(array.to_series().rename(_heading(array, what)), what)
    if "time" in frame and frame["time"].dtype.kind == "M" and frame["time"].dt.tz is None:
        frame["time"] = frame["time"].dt.tz_localize("UTC")
    if "region" in array.coords and not array["region"].ndim:
        frame["region"] = str(array["region"].item())
    return frame


def _heading(given: xr.DataArray | pd.Series, what: str) -> str:
    """`what`, with the unit of an attribute, or of a name such as "Solar (kW)" or pv_kw."""
    name = str(given.name or "")
    ending = re.search(r"(?i)(?:^|[\W_])([kmg]?w[hp]?)$", name)
    unit = given.attrs.get("units") or names.bracketed(name) or (ending and ending[1])
    return f"{what} ({unit})" if unit else what


def _of_series(series: pd.Series, what: str) -> pd.DataFrame:
    """Its index holds times, regions or both."""
    columns: dict[str, Any] = {}
    for level in map(series.index.get_level_values, range(series.index.nlevels)):
        if isinstance(level, pd.PeriodIndex):
            level = level.to_timestamp()
        dated = level.inferred_type in ("datetime64", "datetime", "date") or (
            level.inferred_type == "string" and level.str.match(r"\d+[-/.]\d+[-/.]\d").all()
        )
        role = "time" if dated else "region"
        if role in columns or (role == "region" and names.is_a(str(level.name), "grid")):
            raise SolarBoostError(
                f"{what}: must be each region's total, by time and region alone, but is by "
                f"{some(series.index.names)}"
            )
        columns[role] = level
    unnamed_rows = isinstance(series.index, pd.RangeIndex) and series.index.start == 0
    if "time" not in columns and (what == "power" or unnamed_rows):
        raise SolarBoostError(f"{what}: has no times; give it an index or a coordinate of dates")
    return pd.DataFrame({**columns, _heading(series, what): series.array})
