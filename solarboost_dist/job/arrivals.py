"""Ingesting the files that are new or changed since the last morning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from solarboost_dist.errors import BusyError, SolarBoostError, StorageError, explained
from solarboost_dist.ingestion import ingest
from solarboost_dist.ingestion.weather.discovery import matches
from solarboost_dist.storage import Location

from .config import Config
from .outcomes import Warnings
from .state import Signature

R = TypeVar("R")


def _signature(where: Location) -> Signature:
    if (found := where.stat()) and found.is_file:
        return Signature(found.modified, found.size)
    files = list(where.files())
    return Signature(int(max((file.modified for file in files), default=0)), sum(file.size for file in files))


class Arrivals:
    """The new and changed files under `[inputs]`. One that is refused is tried again on the next run.

    `seen` holds the signatures of the files in the store, by URL, and is kept up to date after each file.
    """

    def __init__(self, config: Config, seen: dict[str, Signature], warnings: Warnings) -> None:
        self.config, self.seen, self.warnings = config, seen, warnings
        self._signatures: dict[Location, Signature] = {}
        # The error, if any, that kept some input from being looked at.
        self._unseen: Exception | None = None

    def make_store(self) -> None:
        """The first morning's store, from all the weather. Without it there is nothing to go on with."""
        self.seen.clear()
        weather, power = self._new("weather"), self._new("power")
        if not weather or not power:
            if self._unseen:
                raise self._unseen
            raise SolarBoostError(
                f"{self.config.store}: no such store, and [inputs] finds no weather and power to make it from"
            )
        # The power sets the store's step. It is read again later, so that later files restate earlier ones.
        self._ingest(weather, weather=weather, power=power[-1])

    def add_weather(self) -> None:
        files = self._new("weather")
        # Weather files may complete each other, so they go together; if that fails, each may still do alone.
        if len(files) < 2 or self._refusal(files, weather=files):
            self._add_each("weather", files)

    def add_all(self) -> None:
        self.add_weather()
        for kind in ("capacity", "power"):
            self._add_each(kind, self._new(kind))
        # Apart from the rest, so that trouble with this file does not keep tomorrow's weather out.
        if self.config.read.sites:
            try:
                ingest(self.config.store, append=True, options=self.config.read)
            except (SolarBoostError, OSError) as error:
                self.warnings.fail("input-refused", error)
        if not self._unseen:  # Forget the files that have left the inbox.
            for url in self.seen.keys() - {file.url for file in self._signatures}:
                del self.seen[url]

    def _new(self, kind: str) -> list[Location]:
        """The new or changed files of one kind of input, oldest first."""
        found: dict[Location, Signature] = {}
        for pattern in self.config.inputs.get(kind, []):
            for file in self._look(matches, pattern) or []:
                if signature := self._look(_signature, file):
                    found[file] = signature
        self._signatures |= found
        new = [file for file, signature in found.items() if self.seen.get(file.url) != signature]
        return sorted(new, key=lambda file: (found[file].modified, file.url))

    def _look(self, function: Callable[[Location], R], where: Location) -> R | None:
        """`function(where)`, or None after an error. That does not mean that the files are gone."""
        try:
            return function(where)
        except (SolarBoostError, OSError) as error:
            self._unseen = error
            self.warnings.fail("input-refused", error)
            return None

    def _add_each(self, kind: str, files: list[Location]) -> None:
        for file in files:
            if error := self._refusal([file], **{kind: file}):
                self.warnings.fail("input-refused", error)

    def _refusal(self, files: list[Location], **given: Any) -> SolarBoostError | None:
        """Ingest, and return what is wrong with the files. Trouble with the store itself is raised."""
        try:
            self._ingest(files, **given)
        except Exception as error:
            refusal, store = explained(error), self.config.store.url
            in_store = str(refusal).startswith((f"{store}:", f"{store}/"))
            if in_store and isinstance(error, BusyError | StorageError | OSError):
                raise
            names = ", ".join(file.url for file in files)
            named = any(file.url in str(refusal) for file in files)
            return refusal if named else SolarBoostError(f"{names}: {refusal}")
        return None

    def _ingest(self, files: list[Location], **given: Any) -> None:
        options = replace(self.config.read, overlap=self.config.read.overlap or "last", sites=None)
        # With capacity files of its own, --capacity-column is about those.
        if "capacity" in self.config.inputs and "capacity" not in given:
            options = replace(options, capacity_column=None)
        ingest(self.config.store, append=True, options=options, **given)
        self.seen.update({file.url: self._signatures[file] for file in files})
