"""Changing a store: write new groups beside the old ones, then replace the manifest in one step."""

from __future__ import annotations

import copy
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from solarboost_dist.errors import ClusterError, SolarBoostError
from solarboost_dist.storage import Location, LockedFolder, PathLike, after_failure, tidying, writing
from solarboost_dist.times import DAY, Axis

from .groups import METADATA, group_path, write_group
from .manifest import Region, Segment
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
    """Write the steps from number `start` on, as weather or, if `variables` is None, as true unit output.

    Empty steps at both ends are dropped, and the result is None if all are empty. Any worker may call this,
    because nothing refers to the group before the commit. `present` is that of the `Transaction`.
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

    def __init__(self, locked: LockedFolder, append: bool, overwrite: bool) -> None:
        self.root, self._locked, self._may_change = locked.folder, locked, append or overwrite
        self.before = Store.find(self.root)
        # The paths of the groups in use. They need not be written again, and must not be.
        self.present = frozenset(_paths(self.before) if self.before else ())
        # The groups that the manifest names; None while that is not known for certain.
        self._needed: set[str] | None = {*self.present, *(self.before.retired if self.before else ())}
        if self.before is None and not locked.start_first(GROUPS):
            self._needed = None
            if not overwrite:
                raise SolarBoostError(
                    f"{self.root}: holds a store's data, but not its manifest {METADATA}; restore that "
                    "file, or replace the store with --overwrite"
                )
        # A first write may have committed and still failed. Repeating it exactly is then no mistake.
        if self.before and not self._may_change and not locked.first_is_unfinished():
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
        """A copy of the store, to be changed and then given to `commit`."""
        assert self.before is not None
        return copy.deepcopy(self.before)

    def write_series(self, kind: str, region: Region, times: np.ndarray, values: np.ndarray) -> None:
        """Give the `region` of a draft new data of one `kind`: power, register or true_capacity."""
        times, values = times.astype(np.int64), values.astype(np.float64)
        path = group_path(kind, region.name, times, values)
        if path not in self.present:
            write_group(self.root, path, times, values, {"grid": region.grids} if values.ndim > 1 else {})
        setattr(region, kind, path)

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
        self._write_manifest(store, used)
        return True

    def _write_manifest(self, store: Store, used: set[str]) -> None:
        group = {"zarr_format": 3, "node_type": "group"}
        for kind in {path.split("/")[0] for path in used}:
            (self.root / kind / METADATA).write_json(group)
        # A write that fails may still have landed, so until it returns either manifest may be in force.
        self._needed = None
        (self.root / METADATA).write_json({**group, "attributes": store.manifest()}, self._locked.confirm)
        self._needed = used | set(store.retired)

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
                    self._locked.delete(path)
            elif name in GROUPS or name.startswith(WITNESS):
                self._locked.delete(name)


def _paths(store: Store) -> set[str]:
    return set().union(*(region.paths() for region in store.regions.values()))


@contextmanager
def transaction(path: PathLike, *, append: bool = False, overwrite: bool = False) -> Iterator[Transaction]:
    """Lock the store at `path` for a change.

    An existing one may be changed only with `append` or `overwrite`.
    """
    with writing(Location.of(path), "store", WAIT_SECONDS) as locked:
        change = Transaction(locked, append, overwrite)
        try:
            yield change
        except BaseException:
            with after_failure():
                change.sweep()
            raise
        with tidying():
            locked.finish_first()
            change.sweep()
