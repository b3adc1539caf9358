"""Reading a store. A `Store` is a snapshot: later appends do not change what it sees."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.storage import Location, PathLike, check_format
from solarboost_dist.times import DAY, Axis, TimeSeries

from .groups import METADATA, read_array
from .manifest import FORMAT_VERSION, KIND, Manifest, Region, Segment


@dataclass(frozen=True)
class SegmentReader:
    """Reads one region's array by step number. Small enough to send with every task."""

    root: Location
    segments: list[Segment]
    # Of one step: (grids, variables) for weather.
    shape: tuple[int, ...]
    # Which of the stored variables to return, if not all.
    columns: list[int] | None = None

    def within(self, start: int, stop: int) -> SegmentReader:
        """A smaller copy, which knows only the segments that touch the steps `start` to `stop`."""
        return replace(self, segments=[s for s in self.segments if s.start < stop and s.stop > start])

    def witnesses(self) -> list[Location]:
        """A file of the newest group, if any.

        A worker that cannot see it lacks the store, or has an old copy.
        """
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
    """The manifest as it was when the store was opened, and the means to read what it names."""

    root: Location
    timezone: str
    axis: Axis
    # The weather's variables in the order of its last axis, and the units of those that have one.
    variables: list[str]
    units: dict[str, str] = field(default_factory=dict)
    regions: dict[str, Region] = field(default_factory=dict)
    # The paths of replaced groups, and when each was replaced. Running readers may still want them.
    retired: dict[str, int] = field(default_factory=dict)
    # For replaying the past: readings and register rows from these times on are hidden.
    readings_until: float = np.inf
    register_until: float = np.inf
    # The series read so far, by group. Groups never change, and one command asks for each many times.
    _cache: dict[str, TimeSeries] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def open(cls, path: PathLike | Store) -> Store:
        """The store at `path`. It is an error if there is none."""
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
            regions = {r["name"]: Region.from_record(r) for r in record["regions"]}
            axis = Axis(record["step_seconds"], record["phase_seconds"])
            names, units = record["variables"], record["units"]
            return cls(root, record["timezone"], axis, names, units, regions, record["retired"])
        except (KeyError, TypeError) as error:
            raise SolarBoostError(f"{root / METADATA}: is damaged ({error!r})") from error

    def manifest(self) -> Manifest:
        """What `find` reads."""
        return {
            "kind": KIND,
            "format_version": FORMAT_VERSION,
            "timezone": self.timezone,
            "step_seconds": self.axis.step,
            "phase_seconds": self.axis.phase,
            "variables": self.variables,
            "units": self.units,
            "regions": [region.record() for region in self.regions.values()],
            "retired": self.retired,
        }

    def region(self, name: str) -> Region:
        if name not in self.regions:
            raise SolarBoostError(f"{self.root}: has no region {name!r}; it has {some(self.regions)}")
        return self.regions[name]

    def only(self, names: list[str]) -> Store:
        """The same store, showing only these regions."""
        return replace(self, regions={name: self.region(name) for name in names})

    def weather(self, name: str, variables: list[str] | None = None) -> SegmentReader:
        """Reads time × grid × variable, with all variables or only those named."""
        region = self.region(name)
        same = variables is None or variables == self.variables
        columns = None if same else [self.variables.index(v) for v in variables or []]
        return SegmentReader(self.root, region.weather, (len(region.grids), len(self.variables)), columns)

    def true_unit_output(self, name: str) -> SegmentReader:
        """In a simulated store, reads time × grid."""
        region = self.region(name)
        return SegmentReader(self.root, region.true_unit_output, (len(region.grids),))

    def _series(self, path: str | None, until: float = np.inf, least: int = 0) -> TimeSeries:
        """A group's rows before the time `until`, and in any case its first `least`."""
        if path is None:
            return TimeSeries(np.empty(0, np.int64), np.empty(0))
        if path not in self._cache:
            self._cache[path] = TimeSeries(read_array(self.root, path, "time"), read_array(self.root, path))
        times, values = self._cache[path]
        shown = max(least, int(np.searchsorted(times, until)))
        return TimeSeries(times[:shown].copy(), values[:shown].copy())

    def readings(self, name: str) -> TimeSeries:
        """The region's output in MW, at each step that has a reading."""
        return self._series(self.region(name).power, self.readings_until)

    def power(self, name: str, start: int, stop: int) -> np.ndarray:
        """MW at steps `start` to `stop`, NaN without a reading."""
        times, values = self.readings(name)
        steps = self.axis.indices(times)
        inside = (steps >= start) & (steps < stop)
        out = np.full(max(stop - start, 0), np.nan)
        out[steps[inside] - start] = values[inside]
        return out

    def register(self, name: str) -> TimeSeries:
        """The region's registered MW, as it was given. Each value holds until the next."""
        return self._series(self.region(name).register, self.register_until, least=1)

    def true_capacity(self, name: str) -> TimeSeries:
        """In a simulated store: when each day starts, and day × grid MW."""
        return self._series(self.region(name).true_capacity)

    def weather_checksums(self, name: str, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """For each period from `starts` to `ends` in seconds, a checksum of the UTC days that it touches."""
        by_day: dict[int, int] = {}
        for segment in self.region(name).weather:
            by_day.update(enumerate(segment.checksums, self.axis.time(segment.start) // DAY))
        spans = zip(starts // DAY, (ends - 1) // DAY + 1)
        return np.array(
            [zlib.crc32(repr([by_day.get(d) for d in range(a, b)]).encode()) for a, b in spans], np.uint32
        )
