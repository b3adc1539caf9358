"""The fields in NetCDF, Zarr and GRIB files: what each is, where and when, without reading its values."""

from __future__ import annotations

import hashlib
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, is_explained, require
from solarboost_dist.ingestion.weather.grids import wrapped
from solarboost_dist.storage import Location

# HDF5 and ecCodes are not safe to use from two threads.
LOCK = threading.RLock()
UNKNOWN = np.iinfo(np.int64).min


@dataclass
class Field:
    """One variable of one file. A record is its values at one run and lead, or at one time."""

    label: str
    name: str
    standard_name: str
    long_name: str
    unit: str
    # "instant", "mean" or "sum" if the file says so.
    method: str
    # point × (latitude, longitude); None if the file gives only x and y.
    coordinates: np.ndarray | None
    # For each record. `start` is UNKNOWN unless the file gives the interval, whose end is `valid`.
    run: np.ndarray
    valid: np.ndarray
    start: np.ndarray
    reader: Any
    # Why it cannot be used, if it cannot.
    problem: str = ""
    geometry: str = field(init=False)

    def __post_init__(self) -> None:
        self.geometry = (
            ""
            if self.coordinates is None
            else hashlib.sha1(np.ascontiguousarray(self.coordinates).data).hexdigest()
        )

    def read(self, records: np.ndarray, points: np.ndarray) -> np.ndarray:
        """record × point."""
        with LOCK, reading(self.label):
            return np.asarray(self.reader.read(records, points), np.float64)


@contextmanager
def reading(label: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # HDF5, ecCodes and the codecs each have their own.
        if is_explained(error):
            raise
        cause = str(error).strip().split("\n")[0][:200]
        raise SolarBoostError(
            f"{label}: is cut short, damaged or not laid out as weather ({type(error).__name__}: {cause})"
        ) from error


@dataclass
class SumReader:
    parts: tuple[Field, Field]

    def read(self, records: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.parts[0].read(records, points) + self.parts[1].read(records, points))


def summed(ones: list[Field], others: list[Field]) -> list[Field]:
    """The sums of those fields that have a partner in the same unit, at the same places and times."""

    def key(f: Field) -> tuple:
        return f.unit, f.geometry, f.run.tobytes(), f.valid.tobytes(), f.start.tobytes()

    partners = {key(f): f for f in others}
    pairs = [(f, partners[key(f)]) for f in ones if key(f) in partners]
    return [replace(a, name=f"{a.name} + {b.name}", reader=SumReader((a, b))) for a, b in pairs]


@dataclass
class GribReader:
    path: str
    offsets: list[Any]

    def read(self, records: np.ndarray, points: np.ndarray) -> np.ndarray:
        import cfgrib

        stream, out = cfgrib.FileStream(self.path, errors="raise"), []
        for record in records:
            message = stream[self.offsets[record]]
            message["missingValue"] = 3e38
            out.append(np.atleast_1d(message["values"])[points])
        return np.where(np.array(out) > 1e38, np.nan, out)


def grib_fields(where: Location, label: str, geometries: dict[str, np.ndarray]) -> list[Field]:
    """Messages are indexed one by one, as only they tell each step's own interval."""
    cfgrib = require("cfgrib", "grib", f"{label}: reading GRIB")
    found: dict[tuple, list[tuple]] = {}
    with LOCK, reading(label):
        for offset, m in cfgrib.FileStream(where.url, errors="raise").items():
            grid = m["md5GridSection"]
            if grid not in geometries:
                geometries[grid] = np.column_stack([m["latitudes"], wrapped(np.asarray(m["longitudes"]))])
            run, valid = (
                int(pd.Timestamp(f"{m[f'{kind}Date']:08d}T{m[f'{kind}Time']:04d}Z").timestamp())
                for kind in ("data", "validity")
            )
            begin, end = m["startStep:int"], m["endStep:int"]
            start = run + (valid - run) * begin // end if end > begin else UNKNOWN
            level = m["typeOfLevel"]
            aloft = level.startswith(("isobaric", "hybrid", "sigma", "nominalTop")) or level.endswith(
                "CloudLayer"
            )
            name = m["shortName"] + (f"_{level}_{m['level']}" if aloft else "")
            key = (
                name,
                "" if aloft else m.get("cfName", ""),
                m["name"],
                m["units"],
                m["stepType"],
                grid,
                m.get("number", 0),
            )
            found.setdefault(key, []).append((offset, run, valid, start))
    fields = []
    for (name, standard, long, unit, method, grid, member), records in found.items():
        offsets, *times = zip(*records)
        method = {"avg": "mean", "accum": "sum", "instant": "instant"}.get(method, "")
        runs, valids, starts = map(np.array, times)
        name += f"_member{member}" if member else ""
        fields.append(
            Field(
                label,
                name,
                standard * (not member),
                long,
                unit,
                method,
                geometries[grid],
                runs,
                valids,
                starts,
                GribReader(where.url, list(offsets)),
            )
        )
    return fields
