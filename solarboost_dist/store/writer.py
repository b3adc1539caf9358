"""Changing a store: write new groups beside the old ones, then replace the manifest in one step."""

from __future__ import annotations

import copy
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np

from solarboost_dist.errors import ClusterError, SolarBoostError
from solarboost_dist.storage import Hold, Location, PathLike, after_failure, tidying, writing
from solarboost_dist.times import DAY, Axis

from .layout import FORMAT_VERSION, KIND, METADATA, Region, Segment, group_path, write_group
from .reader import Store

GROUPS = ("weather", "power", "register", "true_capacity", "true_unit_output")
WITNESS = ".witness-"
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

    def __init__(self, hold: Hold, append: bool, overwrite: bool) -> None:
        self.root, self._hold, self._may_change = hold.folder, hold, append or overwrite
        self.before = Store.find(self.root)
        self.present = frozenset(_paths(self.before) if self.before else ())
        # The groups that the manifest names; None while that is not known for certain.
        self._needed: set[str] | None = {*self.present, *(self.before.retired if self.before else ())}
        if self.before is None and not hold.start_first(GROUPS):
            self._needed = None
            if not overwrite:
                raise SolarBoostError(
                    f"{self.root}: holds a store's data, but not its manifest {METADATA}; restore that "
                    "file, or replace the store with --overwrite"
                )
        # A first write may have committed and still failed. Repeating it exactly is then no mistake.
        if self.before and not self._may_change and not hold.first_is_unfinished():
            raise self._occupied()

    def _occupied(self) -> SolarBoostError:
        return SolarBoostError(
            f"{self.root}: already holds a store; add to it with `ingest --append`, or replace it "
            "with --overwrite"
        )

    def witness(self) -> Location:
        """A new file, which only a worker that shares this very store can see. `sweep` removes it."""
        (file := self.root / f"{WITNESS}{uuid.uuid4().hex}").write(b"")
        return file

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
        if self.before and not self._may_change:
            raise self._occupied()
        now, used = int(time.time()), _paths(store)
        retired = dict.fromkeys(self.present, now) | (self.before.retired if self.before else {})
        store.retired = {p: t for p, t in retired.items() if p not in used and now - t < KEEP_RETIRED_SECONDS}
        for path in sorted(used - self.present):
            if not (self.root / path / METADATA).is_file():
                raise ClusterError(
                    f"{self.root}: the group {path} was written, but is not there; "
                    "every worker must write to this same store. Nothing was changed"
                )
        group = {"zarr_format": 3, "node_type": "group"}
        for name in {path.split("/")[0] for path in used}:
            (self.root / name / METADATA).write_json(group)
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
        # A write that fails may still have landed, so until it returns either manifest may be in force.
        self._needed = None
        (self.root / METADATA).write_json({**group, "attributes": attributes}, self._hold.confirm)
        self._needed = used | set(store.retired)
        return True

    def sweep(self) -> None:
        """Delete the groups that the manifest does not name: old ones, and a failed writer's.

        What to keep is never read again here, so a failed read cannot make a group look unused.
        """
        if self._needed is None:
            return
        for name in self.root.names():
            if name in GROUPS and any(path.startswith(f"{name}/") for path in self._needed):
                found = {f"{name}/{entry}" for entry in (self.root / name).names() if entry != METADATA}
                for path in sorted(found - self._needed):
                    self._hold.delete(path)
            elif name in GROUPS or name.startswith(WITNESS):
                self._hold.delete(name)


def _paths(store: Store) -> set[str]:
    return set().union(*(region.paths() for region in store.regions.values()))


@contextmanager
def transaction(path: PathLike, *, append: bool = False, overwrite: bool = False) -> Iterator[Transaction]:
    with writing(Location.of(path), "store", WAIT_SECONDS) as hold:
        change = Transaction(hold, append, overwrite)
        try:
            yield change
        except BaseException:
            with after_failure():
                change.sweep()
            raise
        with tidying():
            hold.finish_first()
            change.sweep()
