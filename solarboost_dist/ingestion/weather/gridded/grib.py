"""Fields of GRIB files. Messages are indexed one by one, as only they tell each step's own interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import require
from solarboost_dist.ingestion.weather.intervals import UNKNOWN
from solarboost_dist.ingestion.weather.places import wrapped
from solarboost_dist.storage import Location

from .fields import LOCK, Field, reading

# From GRIB's step types to `Field.method`.
METHODS = {"avg": "mean", "accum": "sum", "instant": "instant"}


class _Identity(NamedTuple):
    """What the messages of one field share."""

    name: str
    standard_name: str
    long_name: str
    unit: str
    step_type: str
    # A hash of the grid's description.
    geometry: str
    # 0 for the control run, or outside an ensemble.
    member: int


class _Record(NamedTuple):
    """One message: where it is in the file, and its times as in `Field`."""

    offset: Any
    run: int
    valid: int
    start: int


@dataclass
class GribReader:
    """The `RecordReader` of a GRIB field."""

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
    """`geometries` keeps each grid's coordinates, so that all files with that grid share them."""
    cfgrib = require("cfgrib", "grib", f"{label}: reading GRIB")
    found: dict[_Identity, list[_Record]] = {}
    with LOCK, reading(label):
        for offset, message in cfgrib.FileStream(where.url, errors="raise").items():
            identity = _identity(message)
            if identity.geometry not in geometries:
                longitudes = wrapped(np.asarray(message["longitudes"]))
                geometries[identity.geometry] = np.column_stack([message["latitudes"], longitudes])
            found.setdefault(identity, []).append(_record(offset, message))
    return [
        Field(
            label=label,
            # Other members get names that are not recognised, so that the control run is the one used.
            name=own.name + (f"_member{own.member}" if own.member else ""),
            standard_name="" if own.member else own.standard_name,
            long_name=own.long_name,
            unit=own.unit,
            method=METHODS.get(own.step_type, ""),
            coordinates=geometries[own.geometry],
            run=np.array([record.run for record in records]),
            valid=np.array([record.valid for record in records]),
            start=np.array([record.start for record in records]),
            reader=GribReader(where.url, [record.offset for record in records]),
        )
        for own, records in found.items()
    ]


def _identity(message: Any) -> _Identity:
    level = message["typeOfLevel"]
    # A variable that is not at the ground gets its level in its name, so that it is not taken for ours.
    aloft = level.startswith(("isobaric", "hybrid", "sigma", "nominalTop")) or level.endswith("CloudLayer")
    return _Identity(
        name=message["shortName"] + (f"_{level}_{message['level']}" if aloft else ""),
        standard_name="" if aloft else message.get("cfName", ""),
        long_name=message["name"],
        unit=message["units"],
        step_type=message["stepType"],
        geometry=message["md5GridSection"],
        member=message.get("number", 0),
    )


def _record(offset: Any, message: Any) -> _Record:
    run, valid = (
        int(pd.Timestamp(f"{message[f'{kind}Date']:08d}T{message[f'{kind}Time']:04d}Z").timestamp())
        for kind in ("data", "validity")
    )
    # The steps' unit varies, so only their ratio is used.
    begin, end = message["startStep:int"], message["endStep:int"]
    return _Record(offset, run, valid, run + (valid - run) * begin // end if end > begin else UNKNOWN)
