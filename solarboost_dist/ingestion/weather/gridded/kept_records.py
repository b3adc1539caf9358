"""The records of the newest runs, kept in the store as they were read.

A run may come as a file for each step, and some may be late. Their sums and instants mean nothing without the
steps before them, whose files may be gone by then.
"""

from __future__ import annotations

import json
import zipfile
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.storage import Location
from solarboost_dist.storage.arrays import packed, unpacked
from solarboost_dist.store import NO_RUN

from .fields import Field, MemoryReader

KEPT_RUNS = 2
MOST_VALUES = 20_000_000
# The fields of a `Field` that describe it, and those with a value for each record.
TEXTS, TIMES = ("name", "standard_name", "long_name", "unit", "method"), ("run", "valid", "start")


def pack(fields: dict[str, list[tuple[Field, np.ndarray]]], place: np.ndarray) -> bytes | None:
    """`fields` are each variable's, with the positions of `place` in each. None if nothing is to be kept."""
    every = [field for own in fields.values() for field, _ in own]
    runs = np.setdiff1d(np.concatenate([field.run for field in every]), [NO_RUN])[-KEPT_RUNS:]
    if not 0 < sum(np.isin(field.run, runs).sum() for field in every) * len(place) <= MOST_VALUES:
        return None
    arrays = {"place": place}
    described: list[list[str]] = []
    for ours, own in fields.items():
        kept = [(f, points, at) for f, points in own if len(at := np.flatnonzero(np.isin(f.run, runs)))]
        for texts, alike in groupby(kept, lambda part: [getattr(part[0], name) for name in TEXTS]):
            parts, number = list(alike), len(described)
            arrays[f"{number}/values"] = np.concatenate([f.read(at, points) for f, points, at in parts])
            arrays |= {
                f"{number}/{n}": np.concatenate([getattr(f, n)[at] for f, _, at in parts]) for n in TIMES
            }
            arrays[f"{number}/file"] = np.concatenate([np.full(len(at), f.label) for f, _, at in parts])
            described.append([ours, *texts])
    return packed([*arrays.items(), ("fields", np.array(json.dumps(described)))])


def completing(
    files: list[tuple[Location, set[str]]], own: dict[str, list[Field]], place: np.ndarray
) -> dict[str, list[Field]]:
    """From the kept `files`, newest first: the records that the `own` fields lack of their runs.

    Each file comes with the labels of those weather files that have been undone.
    """
    runs = np.concatenate([field.run for fields in own.values() for field in fields])
    have = {ours: {pair for f in fields for pair in zip(f.run, f.valid)} for ours, fields in own.items()}
    found: dict[str, list[Field]] = {}
    for ours, field in (pair for file, undone in files for pair in _unpack(file, undone, place)):
        pairs = list(zip(field.run, field.valid))
        wanted = np.isin(field.run, runs) & [pair not in have.setdefault(ours, set()) for pair in pairs]
        if wanted.any():
            have[ours].update(pairs)
            assert isinstance(field.reader, MemoryReader)
            times = {name: getattr(field, name)[wanted] for name in TIMES}
            found.setdefault(ours, []).append(
                replace(field, reader=MemoryReader(field.reader.values[wanted]), **times)
            )
    return found


def _unpack(file: Location, undone: set[str], place: np.ndarray) -> list[tuple[str, Field]]:
    """Nothing if they were read at other points."""
    try:
        arrays = unpacked(file.read())
    except (zipfile.BadZipFile, EOFError, ValueError) as error:
        raise SolarBoostError(f"{file}: is damaged ({error}); undo the change that it came with") from error
    if not np.array_equal(arrays["place"], place):
        return []
    found = []
    for number, (ours, *texts) in enumerate(json.loads(str(arrays["fields"]))):
        standing = ~np.isin(arrays[f"{number}/file"], list(undone))
        parts: dict[str, Any] = {name: arrays[f"{number}/{name}"][standing] for name in TIMES}
        parts.update(zip(TEXTS, texts))
        reader = MemoryReader(arrays[f"{number}/values"][standing])
        field = Field("the earlier steps of its run", coordinates=place, reader=reader, **parts)
        found += [(ours, field)] if standing.any() else []
    return found
