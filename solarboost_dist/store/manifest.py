"""The manifest: the one file that says which groups make up a store. docs/formats.md describes it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

FORMAT_VERSION = 1
KIND = "solarboost-store"
# Weather is stored in windows of this many days, counted from 1970.
WINDOW_DAYS = 32


class SegmentRecord(TypedDict):
    """A `Segment` as the manifest has it."""

    path: str
    start: int
    stop: int
    digests: list[int]


class RegionRecord(TypedDict):
    """A `Region` as the manifest has it."""

    name: str
    grids: list[str]
    latitude: list[float] | None
    longitude: list[float] | None
    prior: list[float] | None
    weather: list[SegmentRecord]
    power: str | None
    register: str | None
    issued: list[tuple[int, int]]
    true_capacity: str | None
    true_unit_output: list[SegmentRecord]


class Manifest(TypedDict):
    """The attributes of the store's root group. `Store` explains the fields."""

    kind: str
    format_version: int
    timezone: str
    step_seconds: int
    phase_seconds: int
    variables: list[str]
    units: dict[str, str]
    regions: list[RegionRecord]
    retired: dict[str, int]


@dataclass
class Segment:
    """One region's weather inside one window."""

    # Of its group.
    path: str
    # Its first step number, and the one after its last.
    start: int
    stop: int
    # One for each UTC day, so that `update` finds restated weather without reading it.
    checksums: list[int]

    @classmethod
    def from_record(cls, record: SegmentRecord) -> Segment:
        return cls(record["path"], record["start"], record["stop"], record["digests"])

    def record(self) -> SegmentRecord:
        return {"path": self.path, "start": self.start, "stop": self.stop, "digests": self.checksums}


@dataclass
class Region:
    """What a store holds of one region."""

    name: str
    # Names, in the order of the weather's grid axis. Then, for each grid, degrees north and east if known.
    grids: list[str]
    latitude: list[float] | None = None
    longitude: list[float] | None = None
    # Each grid's share before any reading is seen, from `--sites`; None for equal shares.
    starting_shares: list[float] | None = None
    # In order of time.
    weather: list[Segment] = field(default_factory=list)
    # The paths of the groups with its readings and its register, if it has them.
    power: str | None = None
    register: str | None = None
    # For recent local days, by number: when the run began that gave their weather, in seconds since 1970.
    # Weather that names no run has its file's time instead. That is negative, so that any run counts as
    # newer.
    run_times: dict[int, int] = field(default_factory=dict)
    # The truth, which only a simulated store has: the path of a group, and segments like the weather's.
    true_capacity: str | None = None
    true_unit_output: list[Segment] = field(default_factory=list)

    @classmethod
    def from_record(cls, record: RegionRecord) -> Region:
        return cls(
            name=record["name"],
            grids=record["grids"],
            latitude=record.get("latitude"),
            longitude=record.get("longitude"),
            starting_shares=record.get("prior"),
            weather=[Segment.from_record(segment) for segment in record["weather"]],
            power=record.get("power"),
            register=record.get("register"),
            run_times=dict(record["issued"]),
            true_capacity=record.get("true_capacity"),
            true_unit_output=[Segment.from_record(segment) for segment in record["true_unit_output"]],
        )

    def record(self) -> RegionRecord:
        return {
            "name": self.name,
            "grids": self.grids,
            "latitude": self.latitude,
            "longitude": self.longitude,
            "prior": self.starting_shares,
            "weather": [segment.record() for segment in self.weather],
            "power": self.power,
            "register": self.register,
            "issued": sorted(self.run_times.items()),
            "true_capacity": self.true_capacity,
            "true_unit_output": [segment.record() for segment in self.true_unit_output],
        }

    @property
    def span(self) -> range:
        """The step numbers from the first with weather to the last. There may be gaps between."""
        return range(self.weather[0].start, self.weather[-1].stop) if self.weather else range(0)

    @property
    def coordinates(self) -> np.ndarray | None:
        """grid × (latitude, longitude) in degrees."""
        return None if self.latitude is None else np.array([self.latitude, self.longitude]).T

    def weather_made(self, day: int) -> int | None:
        """When that day's weather was made: its run's start, or its file's time. None if unknown."""
        return abs(self.run_times[day]) if day in self.run_times else None

    def paths(self) -> set[str]:
        """Of all its groups."""
        groups = [self.power, self.register, self.true_capacity]
        return {s.path for s in self.weather + self.true_unit_output} | {g for g in groups if g}
