"""What the manifest holds, and how one immutable Zarr group is written and read."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solarboost_dist.errors import SolarBoostError, is_explained
from solarboost_dist.storage import Location

FORMAT_VERSION = 1
KIND = "solarboost-store"
# Zarr's file for each group and array. The root group's is the manifest.
METADATA = "zarr.json"
WINDOW_DAYS = 32
CHUNK_BYTES = 2**20
# No stored value is infinite, so a chunk that has gone missing shows.
FILL = -np.inf


@dataclass
class Segment:
    """Steps `start` to `stop` of one region's weather, inside one window of WINDOW_DAYS."""

    path: str
    start: int
    stop: int
    # One checksum for each UTC day, so that `update` finds restated weather without reading it.
    digests: list[int]


@dataclass
class Region:
    name: str
    grids: list[str]
    latitude: list[float] | None = None
    longitude: list[float] | None = None
    # Where the shares start from; equal if None.
    prior: list[float] | None = None
    weather: list[Segment] = field(default_factory=list)
    power: str | None = None
    register: str | None = None
    # (local day, seconds) for recent days: the start of the weather's run, or minus its file's date.
    issued: list[tuple[int, int]] = field(default_factory=list)
    # What the simulator knows.
    true_capacity: str | None = None
    true_unit_output: list[Segment] = field(default_factory=list)

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Region:
        segments = {key: [Segment(**s) for s in record[key]] for key in ("weather", "true_unit_output")}
        return cls(**{**record, **segments, "issued": list(map(tuple, record["issued"]))})

    @property
    def span(self) -> tuple[int, int]:
        """The first step with weather, and the step after the last."""
        return (self.weather[0].start, self.weather[-1].stop) if self.weather else (0, 0)

    @property
    def coordinates(self) -> np.ndarray | None:
        """grid × (latitude, longitude) in degrees."""
        return None if self.latitude is None else np.array([self.latitude, self.longitude]).T

    def paths(self) -> set[str]:
        groups = [self.power, self.register, self.true_capacity]
        return {s.path for s in self.weather + self.true_unit_output} | {g for g in groups if g}


def group_path(name: str, owner: str, times: np.ndarray, values: np.ndarray) -> str:
    """A group is named by its content, so writing the same data again changes nothing."""
    digest = hashlib.sha256(owner.encode())
    for array in (times, values):
        digest.update(np.ascontiguousarray(array).data)
    return f"{name}/{digest.hexdigest()[:20]}"


def write_group(
    root: Location, path: str, times: np.ndarray, values: np.ndarray, labels: dict[str, list[str]]
) -> None:
    import xarray as xr
    from zarr.codecs import BloscCodec, Crc32cCodec
    from zarr.storage import MemoryStore

    name = path.split("/")[0]
    coords = {"time": times.astype("datetime64[s]"), **{k: np.array(v, object) for k, v in labels.items()}}
    data = xr.Dataset({name: (tuple(coords), values)}, coords)
    rows = min(len(times), max(1, CHUNK_BYTES // values[0].nbytes))
    codecs = (BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec())
    encoding = {
        name: {"chunks": (rows, *values.shape[1:]), "compressors": codecs, "fill_value": FILL},
        "time": {"units": "seconds since 1970-01-01", "dtype": "int64", "compressors": codecs},
    }
    for entry in encoding.values():
        entry["_FillValue"] = None  # type: ignore[index]
    encoding["time"]["fill_value"] = np.iinfo(np.int64).min  # type: ignore[index]
    parts: dict[str, Any] = {}
    data.to_zarr(MemoryStore(parts), mode="w", encoding=encoding, zarr_format=3, consolidated=False)
    # The group's own zarr.json goes last, so that whoever sees it sees the whole group.
    order = sorted(parts, key=lambda key: (key == METADATA, key))
    root.write_files({f"{path}/{key}": parts.pop(key).to_bytes() for key in order})


def read_array(root: Location, path: str, name: str | None = None, rows: slice = slice(None)) -> np.ndarray:
    import zarr

    from solarboost_dist.storage.zarr_store import ZarrFolder

    where = root / path / (name or path.split("/")[0])
    advice = "restore the store from a backup, or ingest it again"
    try:
        array = zarr.open_array(ZarrFolder(where), mode="r", zarr_format=3)
        values = np.asarray(array[rows])
    except Exception as error:  # Each codec raises a kind of its own.
        if is_explained(error):
            raise
        cause = str(error).split(". ")[0][:120]
        raise SolarBoostError(f"{where}: a chunk is broken or missing ({cause}); {advice}") from error
    if values.size and (values.reshape(len(values), -1)[:, 0] == array.fill_value).any():
        raise SolarBoostError(f"{where}: a chunk is missing; {advice}")
    return values
