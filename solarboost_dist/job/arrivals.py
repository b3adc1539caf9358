"""Ingesting the files that are new or changed since the last morning."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..errors import SolarBoostError
from ..files import Location
from ..ingestion import ingest
from ..ingestion.sources import matches, modified_at
from ..store import Store
from .config import Config
from .outcomes import Warnings


def _signature(file: Location) -> list[Any]:
    if not file.is_file():
        return [modified_at(file), file.fs.du(file.url)]
    return [file.fs.modified(file.url).timestamp(), file.fs.size(file.url)]


def ingest_arrivals(config: Config, seen: dict[str, list[Any]], warnings: Warnings) -> dict[str, list[Any]]:
    """Returns the signatures of the files now in the store. A refused file is tried again next time."""
    fresh = not Store.is_at(config.store)
    found = {
        kind: {f: _signature(f) for p in patterns for f in matches(p)}
        for kind, patterns in config.inputs.items()
    }
    signatures = {file: signature for files in found.values() for file, signature in files.items()}
    done = {} if fresh else {file.url: s for file, s in signatures.items() if seen.get(file.url) == s}
    weather, power, capacity = (
        sorted((f for f in found.get(kind, {}) if f.url not in done), key=lambda f: (signatures[f][0], f.url))
        for kind in ("weather", "power", "capacity")
    )
    options = replace(config.read, overlap=config.read.overlap or "last")

    def take(files: list[Location], **given: Any) -> SolarBoostError | None:
        # With capacity files of its own, --capacity-column is about those.
        own = (
            replace(options, capacity_column=None)
            if "capacity" in config.inputs and "capacity" not in given
            else options
        )
        try:
            ingest(config.store, append=True, options=own, **given)
        except SolarBoostError as error:
            if error.exit_code != 1 or not Store.is_at(config.store):
                raise
            return error
        done.update({file.url: signatures[file] for file in files})
        return None

    if fresh:
        if not weather or not power:
            raise SolarBoostError(
                f"{config.store}: no such store, and [inputs] finds no weather and power to make it from"
            )
        # The power sets the store's step. It is read again below, so that later files restate earlier ones.
        take(weather, weather=weather, power=power[-1])
        weather = []
    # Weather files may complete each other, so they go together; if that fails, each may still do alone.
    singles = (
        [("weather", weather)] if len(weather) == 1 or (weather and take(weather, weather=weather)) else []
    )
    for kind, files in [*singles, ("capacity", capacity), ("power", power)]:
        for file in files:
            if error := take([file], **{kind: file}):
                warnings.add("input-refused", str(error), failure=True)
    return done
