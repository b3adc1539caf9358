"""How far training has come, saved after each stage. All else is computed again from the store."""

from __future__ import annotations

import hashlib
import logging
import zipfile
from dataclasses import dataclass, field

import numpy as np

from solarboost_dist import __version__
from solarboost_dist.options.settings import Settings
from solarboost_dist.saved_model.model import packed, unpacked
from solarboost_dist.storage import Location
from solarboost_dist.store import Store

log = logging.getLogger(__name__)


def fingerprint(store: Store, settings: Settings, until: int) -> str:
    """Groups are named by their content, so their names stand for the data."""
    regions = [(r.name, sorted(r.paths()), r.latitude, r.longitude, r.prior) for r in store.regions.values()]
    return hashlib.sha256(repr((__version__, settings, until, store.timezone, regions)).encode()).hexdigest()


@dataclass
class Checkpoint:
    file: Location | None
    fingerprint: str
    # The final number of trees, or -1 while the pilot runs.
    rounds: int = -1
    # The trees of the pilot or of the final fit, a model for each stage.
    stages: list[bytes] = field(default_factory=list)
    # The pilot's forecasts of the held-out steps: before any tree, then after each stage.
    forecasts: list[np.ndarray] = field(default_factory=list)
    # For each region, the shifts of its level that the next pass applies.
    shifts: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def open(cls, file: Location | None, fingerprint: str) -> Checkpoint:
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
        found = cls(file, fingerprint, int(saved["rounds"]), [s.tobytes() for s in stages], forecasts, shifts)
        log.info(
            "resumed from the checkpoint, after %d %s stages",
            len(stages),
            "pilot" if found.rounds < 0 else "final",
        )
        return found

    def save(self) -> None:
        if self.file is not None:
            lists = [np.frombuffer(stage, np.uint8) for stage in self.stages], self.forecasts, self.shifts
            arrays = {f"{name}/{i}": v for name, values in zip(_LISTS, lists) for i, v in enumerate(values)}
            self.file.write(packed({"fingerprint": self.fingerprint, "rounds": self.rounds, **arrays}))


_LISTS = ("stages", "forecasts", "shifts")
