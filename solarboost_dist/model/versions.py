"""A model folder: numbered versions that never change, and an index that names the current one."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..errors import SolarBoostError
from ..files import Location, PathLike, check_format
from ..locks import writing
from ..times import iso
from .fitted import FORMAT_VERSION, Model

log = logging.getLogger(__name__)
KIND = "solarboost-model"
WAIT_SECONDS = 10.0


class Folder:
    """Every change replaces the index in one step."""

    def __init__(self, path: PathLike) -> None:
        self.root = Location.of(path)
        self.checkpoint = self.root / "checkpoint.npz"
        self._still_locked: Callable[[], None] | None = None

    def exists(self) -> bool:
        index = self.root / "index.json"
        return index.is_file() and KIND.encode() in index.read()

    def index(self) -> dict[str, Any]:
        file = self.root / "index.json"
        index = file.read_json() if file.is_file() else None
        if not isinstance(index, dict) or index.get("kind") != KIND:
            problem = "holds no finished SolarBoost model" if self.root.exists() else "no such model"
            raise SolarBoostError(f"{self.root}: {problem}; `solarboost train` makes one")
        check_format(self.root, index.get("format_version"), FORMAT_VERSION)
        return index

    def _folder(self, version: int) -> Location:
        return self.root / "versions" / f"{version:06d}"

    def known(self, index: dict[str, Any], version: int) -> int:
        numbers = [entry["version"] for entry in index["versions"]]
        if version not in numbers:
            raise SolarBoostError(
                f"{self.root}: has no version {version}; it has {', '.join(map(str, numbers))}"
            )
        return version

    @contextmanager
    def writing(self) -> Iterator[None]:
        if self._still_locked:
            yield
            return
        with writing(self.root, "model", WAIT_SECONDS) as self._still_locked:
            try:
                if (self.root / "index.json").exists():
                    self.index()
                yield
            finally:
                self._still_locked = None

    @contextmanager
    def editing(self) -> Iterator[dict[str, Any]]:
        self.index()
        with self.writing():
            index = self.index()
            yield index
            self._commit(index)

    def _commit(self, index: dict[str, Any]) -> None:
        assert self._still_locked is not None
        self._still_locked()
        (self.root / "index.json").write_json(index)
        listed = {self._folder(entry["version"]).name for entry in index["versions"]}
        for name in set((self.root / "versions").names()) - listed:
            if name.isdigit():
                (self.root / "versions" / name).remove()

    def load(self, version: int | None = None) -> Model:
        index = self.index()
        version = self.known(index, index["current"] if version is None else version)
        return Model.load(self._folder(version), version)

    def publish(self, model: Model, kind: str, promote: bool = True) -> int:
        with self.writing():
            fresh = {"kind": KIND, "format_version": FORMAT_VERSION, "current": None, "pinned": False}
            index: dict[str, Any] = self.index() if self.exists() else {**fresh, "latest": 0, "versions": []}
            model.version = index["latest"] = index["latest"] + 1
            self._folder(model.version).remove()
            model.save(self._folder(model.version))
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
            self._commit(index)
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
