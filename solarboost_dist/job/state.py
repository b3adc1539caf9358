"""What the job remembers from one morning to the next, in `state.json`."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.storage import Location


class Damaged(SolarBoostError):
    """The file was read, and holds no state."""


@dataclass
class State:
    # For each ingested file's URL: its modification time in seconds, and its size.
    files: dict[str, list[float]] = field(default_factory=dict)
    # For the end of a model's training period: when the job trained it. Both are in seconds.
    trained: dict[str, int] = field(default_factory=dict)
    # When retraining was last tried.
    tried: int = 0

    @classmethod
    def read(cls, file: Location) -> State:
        if (data := file.read_if_present()) is None:
            return cls()
        try:
            record = json.loads(data)
            trained = {end: int(at) for end, at in record["trained"].items()}
            return cls(dict(record["files"]), trained, int(record["tried"]))
        except (ValueError, LookupError, TypeError, AttributeError):
            raise Damaged(f"{file}: is damaged; it is started anew, so every input is read again") from None

    def write(self, file: Location) -> None:
        file.write_json(asdict(self))
