"""Changing a store: write new groups beside the old ones, then replace the manifest in one step."""

from __future__ import annotations

import copy
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np

from ..errors import SolarBoostError
from ..files import Location, PathLike
from ..locks import writing
from ..times import DAY, Axis
from .layout import FORMAT_VERSION, KIND, Region, Segment, group_path, write_group
from .reader import Store

GROUPS = ("weather", "power", "register", "true_capacity", "true_unit_output")
KEEP_RETIRED_SECONDS = DAY
WAIT_SECONDS = 10.0


def write_segment(
    root: Location,
    axis: Axis,
    region: Region,
    start: int,
    values: np.ndarray,
    variables: list[str] | None,
    present: frozenset[str] = frozenset(),
) -> Segment | None:
    """Write weather, or true unit output if `variables` is None, less its empty ends.

    Safe on any worker: nothing refers to the group until the commit. Paths in `present` are
    in use, hold the same content, and are left alone.
    """
    filled = np.flatnonzero(~np.isnan(values).reshape(len(values), -1).all(axis=1))
    if not len(filled):
        return None
    values = np.ascontiguousarray(values[filled[0] : filled[-1] + 1], np.float32)
    values = np.where(np.isnan(values), np.float32(np.nan), values)  # One bit pattern for NaN.
    start += int(filled[0])
    times = axis.times(start, start + len(values))
    labels = {"grid": region.grids} | ({} if variables is None else {"feature": variables})
    name = "true_unit_output" if variables is None else "weather"
    path = group_path(name, repr((region.name, labels)), times, values)
    if path not in present:
        write_group(root, path, times, values, labels)
    days = np.split(values, np.flatnonzero(np.diff(times // DAY)) + 1)
    return Segment(path, start, start + len(values), [zlib.crc32(day.data) for day in days])


class Transaction:
    """A locked store. `before` is what readers see until `commit`."""

    def __init__(self, root: Location, still_locked: Callable[[], None]) -> None:
        self.root = root
        self.before = Store.open(root) if Store.is_at(root) else None
        self.present = frozenset(_paths(self.before) if self.before else ())
        self._still_locked = still_locked

    def draft(self) -> Store:
        assert self.before is not None
        return copy.deepcopy(self.before)

    def series(self, name: str, region: Region, times: np.ndarray, values: np.ndarray) -> None:
        """Set a region's `power`, `register` or `true_capacity`."""
        times, values = times.astype(np.int64), values.astype(np.float64)
        path = group_path(name, region.name, times, values)
        if path not in self.present:
            write_group(self.root, path, times, values, {"grid": region.grids} if values.ndim > 1 else {})
        setattr(region, name, path)

    def commit(self, store: Store) -> bool:
        """Publish `store`; return whether it differs from what was there."""
        if store == self.before:
            return False
        now, used = int(time.time()), _paths(store)
        retired = dict.fromkeys(self.present, now) | (self.before.retired if self.before else {})
        store.retired = {p: t for p, t in retired.items() if p not in used and now - t < KEEP_RETIRED_SECONDS}
        group = {"zarr_format": 3, "node_type": "group"}
        for name in {path.split("/")[0] for path in used}:
            (self.root / name / "zarr.json").write_json(group)
        attributes = {
            "kind": KIND,
            "format_version": FORMAT_VERSION,
            "timezone": store.timezone,
            "step_seconds": store.axis.step,
            "phase_seconds": store.axis.phase,
            "variables": store.variables,
            "units": store.units,
            "regions": [asdict(region) for region in store.regions.values()],
            "retired": store.retired,
        }
        self._still_locked()
        (self.root / "zarr.json").write_json({**group, "attributes": attributes})
        return True

    def sweep(self) -> None:
        """Delete the groups that the manifest does not name: old ones, and a failed writer's."""
        self._still_locked()
        store = Store.open(self.root) if Store.is_at(self.root) else None
        keep = _paths(store) | set(store.retired) if store else set()
        for name in GROUPS:
            if not any(path.startswith(f"{name}/") for path in keep):
                (self.root / name).remove()
            for entry in (self.root / name).names():
                if entry != "zarr.json" and f"{name}/{entry}" not in keep:
                    (self.root / name / entry).remove()


def _paths(store: Store) -> set[str]:
    return set().union(*(region.paths() for region in store.regions.values()))


@contextmanager
def transaction(path: PathLike, *, append: bool = False, overwrite: bool = False) -> Iterator[Transaction]:
    root = Location.of(path)
    with writing(root, "store", WAIT_SECONDS) as still_locked:
        change = Transaction(root, still_locked)
        if change.before and not (append or overwrite):
            raise SolarBoostError(
                f"{root}: already holds a store; add to it with `ingest --append`, or replace it "
                "with --overwrite"
            )
        try:
            yield change
        finally:
            change.sweep()
