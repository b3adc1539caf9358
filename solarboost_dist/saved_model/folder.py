"""A model folder: numbered versions that never change, and an index that names the current one."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.storage import Hold, Location, PathLike, after_failure, check_format, tidying, writing
from solarboost_dist.times import iso

from .model import FORMAT_VERSION, Model

log = logging.getLogger(__name__)
KIND = "solarboost-model"
INDEX, VERSIONS = "index.json", "versions"
WAIT_SECONDS = 10.0


class Folder:
    """Every change replaces the index in one step."""

    def __init__(self, path: PathLike) -> None:
        self.root = Location.of(path)
        self.checkpoint = self.root / "checkpoint.npz"
        self._hold: Hold | None = None

    def _find_index(self) -> dict[str, Any] | None:
        """None if there is no model here. An index that cannot be read is an error."""
        index = (self.root / INDEX).read_json()
        if not isinstance(index, dict) or index.get("kind") != KIND:
            return None
        check_format(self.root, index.get("format_version"), FORMAT_VERSION)
        return index

    def exists(self) -> bool:
        return self._find_index() is not None

    def index(self) -> dict[str, Any]:
        if index := self._find_index():
            return index
        problem = "holds no finished SolarBoost model" if self.root.exists() else "no such model"
        raise SolarBoostError(f"{self.root}: {problem}; `solarboost train` makes one")

    def _folder(self, version: int) -> Location:
        return self.root / VERSIONS / f"{version:06d}"

    def known(self, index: dict[str, Any], version: int) -> int:
        numbers = [entry["version"] for entry in index["versions"]]
        if version not in numbers:
            raise SolarBoostError(
                f"{self.root}: has no version {version}; it has {', '.join(map(str, numbers))}"
            )
        return version

    @contextmanager
    def writing(self) -> Iterator[Hold]:
        """Hold the folder's lock. Calls may nest."""
        if self._hold:
            yield self._hold
            return
        with writing(self.root, "model", WAIT_SECONDS) as hold:
            if not self.exists() and not hold.start_first([VERSIONS]):
                raise SolarBoostError(
                    f"{self.root}: holds a model's versions, but not their list {INDEX}; "
                    "restore that file, or choose another path"
                )
            self._hold = hold
            try:
                yield hold
            finally:
                self._hold = None

    @contextmanager
    def editing(self) -> Iterator[dict[str, Any]]:
        self.index()
        with self.writing() as hold:
            index = self.index()
            yield index
            (self.root / INDEX).write_json(index, hold.confirm)
            self._delete_unlisted(hold, index)

    def _delete_unlisted(self, hold: Hold, committed: dict[str, Any]) -> None:
        listed = {self._folder(entry["version"]).name for entry in committed["versions"]}
        for name in (self.root / VERSIONS).names():
            if name.isdigit() and name not in listed:
                hold.delete(f"{VERSIONS}/{name}")

    def load(self, version: int | None = None, to_forecast: bool = True) -> Model:
        """With `to_forecast`, refuse a model whose outputs the installed libraries do not reproduce."""
        index = self.index()
        version = self.known(index, index["current"] if version is None else version)
        return Model.load(self._folder(version), version, to_forecast)

    def _save(self, hold: Hold, model: Model) -> None:
        """Write a version that the index does not list yet."""
        folder = self._folder(model.version)
        hold.delete(f"{VERSIONS}/{folder.name}")  # What a killed attempt may have left.
        try:
            folder.write_files(model.files(), hold.confirm)
        except BaseException:
            with after_failure():  # On a full disk, the forecast needs that room.
                hold.delete(f"{VERSIONS}/{folder.name}")
            raise

    def publish(self, model: Model, kind: str, promote: bool = True) -> int:
        """Save `model` as the next version. Any `kind` but an update ends a training, and its checkpoint."""
        with self.writing() as hold:
            fresh = {"kind": KIND, "format_version": FORMAT_VERSION, "current": None, "pinned": False}
            index: dict[str, Any] = self._find_index() or {**fresh, "latest": 0, "versions": []}
            model.version = index["latest"] = index["latest"] + 1
            self._save(hold, model)
            through = max(model.calendar(name).start(fit.next_day) for name, fit in model.regions.items())
            index["versions"].append(
                {
                    "version": model.version,
                    "kind": kind,
                    "created": iso(time.time()),
                    "trained_until": iso(model.trained_until, model.timezone),
                    "capacities_to": iso(through, model.timezone),
                    "replaces": index["current"],
                }
            )
            if index["pinned"]:
                log.warning(
                    "version %d is pinned, so version %d is not used", index["current"], model.version
                )
            elif promote:
                index["current"] = model.version
            (self.root / INDEX).write_json(index, hold.confirm)
            with tidying():
                hold.finish_first()
                if kind != "update":
                    hold.delete(self.checkpoint.name)
                self._delete_unlisted(hold, index)
        return model.version


class Versions:
    """List, pin, roll back and prune the versions of the model at `path`."""

    def __init__(self, path: PathLike) -> None:
        self._folder = Folder(path)

    def list(self) -> pd.DataFrame:
        """A row for each version, oldest first."""
        index = self._folder.index()
        table = pd.DataFrame(index["versions"]).drop(columns="replaces")
        table["current"] = table["version"] == index["current"]
        table["pinned"] = table["current"] & index["pinned"]
        return table

    def pin(self, version: int) -> None:
        """Use `version` until `unpin`, whatever is published meanwhile."""
        with self._folder.editing() as index:
            index.update(current=self._folder.known(index, version), pinned=True)

    def unpin(self) -> None:
        """Let the next `train` or `update` become current again."""
        with self._folder.editing() as index:
            index["pinned"] = False

    def rollback(self, to: int | None = None) -> int:
        """Make `to` current: by default, the version that the current one replaced. Returns it."""
        with self._folder.editing() as index:
            if to is None:
                entries = {entry["version"]: entry for entry in index["versions"]}
                older = [v for v in entries if v <= (entries[index["current"]]["replaces"] or 0)]
                if not older:
                    raise SolarBoostError(
                        f"{self._folder.root}: has no version before {index['current']} to go back to"
                    )
                to = max(older)
            index["current"] = self._folder.known(index, to)
        return to

    def prune(self, keep: int) -> int:
        """Delete all but the newest `keep` versions and the current one. Returns how many went."""
        if keep < 1:
            raise SolarBoostError(f"cannot keep {keep} versions: keep at least 1")
        with self._folder.editing() as index:
            before = index["versions"]
            index["versions"] = [e for e in before if e in before[-keep:] or e["version"] == index["current"]]
        return len(before) - len(index["versions"])
