"""Reading a store. A `Store` is a snapshot: later appends do not change what it sees."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.storage import Location, PathLike, check_format
from solarboost_dist.times import DAY, Axis, held, iso, spell

from .layout import FORMAT_VERSION, KIND, METADATA, Region, Segment, read_array

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Reader:
    """Reads one region's array by step number. Small enough to send with every task."""

    root: Location
    segments: list[Segment]
    shape: tuple[int, ...]
    # Which of the stored variables to return, if not all.
    columns: list[int] | None = None

    def within(self, start: int, stop: int) -> Reader:
        return replace(self, segments=[s for s in self.segments if s.start < stop and s.stop > start])

    def witnesses(self) -> list[Location]:
        """The newest group's file, if any: a worker that cannot see it has no store, or an old copy."""
        return [self.root / segment.path / METADATA for segment in self.segments[-1:]]

    def read(self, start: int, stop: int) -> np.ndarray:
        """Steps `start` to `stop`, NaN where the store has none."""
        out = np.full((stop - start, *self.shape), np.nan, np.float32)
        for segment in self.within(start, stop).segments:
            low, high = max(start, segment.start), min(stop, segment.stop)
            rows = slice(low - segment.start, high - segment.start)
            out[low - start : high - start] = read_array(self.root, segment.path, rows=rows)
        return out if self.columns is None else out[..., self.columns]


@dataclass
class Store:
    root: Location
    timezone: str
    axis: Axis
    variables: list[str]
    units: dict[str, str] = field(default_factory=dict)
    regions: dict[str, Region] = field(default_factory=dict)
    # Replaced groups and when they were replaced; running readers may still want them.
    retired: dict[str, int] = field(default_factory=dict)
    # For replaying the past: readings and register rows from these times on are hidden.
    readings_until: float = np.inf
    register_until: float = np.inf
    # The series read so far, by group. Groups never change, and one command asks for each many times.
    _read: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def open(cls, path: PathLike | Store) -> Store:
        if isinstance(path, Store):
            return path
        root = Location.of(path)
        if store := cls.find(root):
            return store
        problem = "is not a SolarBoost store" if root.exists() else "no such store"
        raise SolarBoostError(f"{root}: {problem}; `solarboost ingest` makes one")

    @classmethod
    def find(cls, root: Location) -> Store | None:
        """None if `root` holds no store's manifest. A manifest that cannot be read is an error."""
        manifest = (root / METADATA).read_json()
        record = manifest.get("attributes") if isinstance(manifest, dict) else None
        if not isinstance(record, dict) or record.get("kind") != KIND:
            return None
        check_format(root, record.get("format_version"), FORMAT_VERSION)
        try:
            regions = {r["name"]: Region.from_json(r) for r in record["regions"]}
            axis = Axis(record["step_seconds"], record["phase_seconds"])
            names, units = record["variables"], record["units"]
            return cls(root, record["timezone"], axis, names, units, regions, record["retired"])
        except (KeyError, TypeError) as error:
            raise SolarBoostError(f"{root / METADATA}: is damaged ({error!r})") from error

    def region(self, name: str) -> Region:
        if name not in self.regions:
            raise SolarBoostError(f"{self.root}: has no region {name!r}; it has {some(self.regions)}")
        return self.regions[name]

    def only(self, names: list[str]) -> Store:
        return replace(self, regions={name: self.region(name) for name in names})

    def weather(self, name: str, variables: list[str] | None = None) -> Reader:
        """time × grid × variable."""
        region = self.region(name)
        same = variables is None or variables == self.variables
        columns = None if same else [self.variables.index(v) for v in variables or []]
        return Reader(self.root, region.weather, (len(region.grids), len(self.variables)), columns)

    def true_unit_output(self, name: str) -> Reader:
        region = self.region(name)
        return Reader(self.root, region.true_unit_output, (len(region.grids),))

    def _series(
        self, path: str | None, until: float = np.inf, least: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        if path is None:
            return np.empty(0, np.int64), np.empty(0)
        if path not in self._read:
            self._read[path] = read_array(self.root, path, "time"), read_array(self.root, path)
        times, values = self._read[path]
        shown = max(least, int(np.searchsorted(times, until)))
        return times[:shown].copy(), values[:shown].copy()

    def readings(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The times and the power (MW) of every reading."""
        return self._series(self.region(name).power, self.readings_until)

    def power(self, name: str, start: int, stop: int) -> np.ndarray:
        """MW at steps `start` to `stop`, NaN without a reading."""
        times, values = self.readings(name)
        steps = self.axis.indices(times)
        inside = (steps >= start) & (steps < stop)
        out = np.full(max(stop - start, 0), np.nan)
        out[steps[inside] - start] = values[inside]
        return out

    def register(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The times from which each registered capacity holds, and its MW."""
        return self._series(self.region(name).register, self.register_until, least=1)

    def true_capacity(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The simulator's block starts, and block × grid MW."""
        return self._series(self.region(name).true_capacity)

    def weather_digests(self, name: str, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A checksum of the weather of the UTC days that touch each interval, given in seconds."""
        by_day: dict[int, int] = {}
        for segment in self.region(name).weather:
            by_day.update(enumerate(segment.digests, self.axis.time(segment.start) // DAY))
        spans = zip(starts // DAY, (ends - 1) // DAY + 1)
        return np.array(
            [zlib.crc32(repr([by_day.get(d) for d in range(a, b)]).encode()) for a, b in spans], np.uint32
        )

    def describe(self) -> dict[str, Any]:
        def region(r: Region) -> dict[str, Any]:
            times, register = self.readings(r.name)[0], self.register(r.name)[1]
            return {
                "region": r.name,
                "grids": len(r.grids),
                "coordinates": r.latitude is not None,
                "weather_from": iso(self.axis.time(r.span[0]), self.timezone),
                "weather_to": iso(self.axis.time(r.span[1]), self.timezone),
                "readings": len(times),
                "last_reading": iso(times[-1], self.timezone) if len(times) else None,
                "capacity_mw": float(register[-1]) if len(register) else None,
            }

        return {
            "kind": "store",
            "format_version": FORMAT_VERSION,
            "timezone": self.timezone,
            "step": spell(self.axis.step),
            "variables": self.variables,
            "units": self.units,
            "regions": [region(r) for r in self.regions.values()],
        }

    def dataset(self, name: str) -> xr.Dataset:
        """One region as xarray, with the weather read lazily."""
        import dask
        import dask.array as da
        import xarray as xr

        region, reader = self.region(name), self.weather(name)
        start, stop = region.span
        edges = [s.start for s in region.weather] + [stop]
        parts = [
            da.from_delayed(dask.delayed(reader.read)(a, b), (b - a, *reader.shape), np.float32)
            for a, b in zip(edges, edges[1:])
        ]
        times = self.axis.times(start, stop)
        data = xr.Dataset(
            {
                "weather": (("time", "grid", "feature"), da.concatenate(parts)),
                "power": ("time", self.power(name, start, stop), {"units": "MW"}),
            },
            {"time": times.astype("datetime64[s]"), "grid": region.grids, "feature": self.variables},
            {"region": name, "timezone": self.timezone, "units": self.units},
        )
        if region.latitude is not None:
            data = data.assign_coords(
                latitude=("grid", region.latitude), longitude=("grid", region.longitude)
            )
        if region.register:
            data["capacity"] = ("time", held(*self.register(name), times), {"units": "MW"})
        if region.true_capacity:
            blocks, truth = self.true_capacity(name)
            data["true_capacity"] = (("block", "grid"), truth, {"units": "MW"})
            data = data.assign_coords(block=blocks.astype("datetime64[s]"))
        return data
