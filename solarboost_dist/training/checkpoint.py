"""How far training has come, saved after each stage. All else is computed again from the store."""

from __future__ import annotations

import hashlib
import logging
import zipfile
from dataclasses import dataclass, field

import numpy as np

from solarboost_dist import __version__
from solarboost_dist.options.settings import Settings
from solarboost_dist.storage import Location
from solarboost_dist.storage.arrays import packed, unpacked
from solarboost_dist.store import Store

log = logging.getLogger(__name__)
_LISTS = ("stages", "forecasts", "shifts")
# Stands for `rounds` in the file while the pilot runs.
_UNDECIDED = -1


def fingerprint(store: Store, settings: Settings, until: int) -> str:
    """A hash of all that decides the result.

    Groups are named by their content, so their paths stand for it.
    """
    regions = [
        (r.name, sorted(r.paths()), r.latitude, r.longitude, r.starting_shares)
        for r in store.regions.values()
    ]
    return hashlib.sha256(repr((__version__, settings, until, store.timezone, regions)).encode()).hexdigest()


@dataclass
class Checkpoint:
    # None to keep it in memory only.
    file: Location | None
    fingerprint: str
    # The number of trees for the final fit; None while the pilot runs.
    rounds: int | None = None
    # The trees of the pilot or of the final fit: a forest for each stage.
    stages: list[bytes] = field(default_factory=list)
    # The pilot's forecasts of the held-out readings: before any tree, then after each stage. Once the pilot
    # has ended, only those of the stage that it chose.
    forecasts: list[np.ndarray] = field(default_factory=list)
    # For each region, each day's shift of the level in the next Kalman pass.
    shifts: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def open(cls, file: Location | None, fingerprint: str) -> Checkpoint:
        """The saved checkpoint if it is sound and has this fingerprint, else a fresh one."""
        fresh = cls(file, fingerprint)
        if file is None or (data := file.read_if_present()) is None:
            return fresh
        try:
            saved = unpacked(data)
            if str(saved["fingerprint"]) != fingerprint:
                log.info("the checkpoint is from other data or settings; starting afresh")
                return fresh
        except (zipfile.BadZipFile, ValueError, EOFError, KeyError):
            log.warning("%s: is damaged; starting afresh", file)
            return fresh
        stages, forecasts, shifts = (
            [v for k, v in saved.items() if k.startswith(f"{name}/")] for name in _LISTS
        )
        rounds = None if saved["rounds"] == _UNDECIDED else int(saved["rounds"])
        log.info(
            "resumed from the checkpoint, after %d %s stages",
            len(stages),
            "pilot" if rounds is None else "final",
        )
        return cls(file, fingerprint, rounds, [stage.tobytes() for stage in stages], forecasts, shifts)

    def save(self) -> None:
        if self.file is None:
            return
        lists = [np.frombuffer(stage, np.uint8) for stage in self.stages], self.forecasts, self.shifts
        arrays = {f"{name}/{i}": v for name, values in zip(_LISTS, lists) for i, v in enumerate(values)}
        rounds = _UNDECIDED if self.rounds is None else self.rounds
        self.file.write(packed({"fingerprint": self.fingerprint, "rounds": rounds, **arrays}))
