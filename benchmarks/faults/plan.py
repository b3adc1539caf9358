"""Which storage calls fail, and how."""

from __future__ import annotations

import random
import threading
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, Protocol


class Fault(Enum):
    # An error that may pass (EIO, 503), in place of the call.
    PASSING = "passing"
    # An error that retrying does not mend (EACCES, 403), in place of the call.
    REFUSAL = "refusal"
    # The call takes effect, and then reports a passing error.
    LOST_REPLY = "lost reply"


class Call(NamedTuple):
    operation: str
    # Within the storage's root.
    path: str
    changes: bool


class Plan(Protocol):
    def __call__(self, call: Call) -> Fault | None: ...


def healthy(call: Call) -> None:
    return None


@dataclass
class Flaky:
    """Fails one call in twenty, at random."""

    calls: int = 0
    failed: int = 0
    rng: random.Random = field(default_factory=lambda: random.Random(0))

    def __call__(self, call: Call) -> Fault | None:
        self.calls += 1
        if self.rng.random() >= 1 / 20:
            return None
        self.failed += 1
        return self.rng.choice([Fault.PASSING, Fault.LOST_REPLY])


@dataclass
class Numbered:
    """Fails the call with the number `at`, counted from 0, and with `lasting` every call after it."""

    at: int = -1
    fault: Fault = Fault.PASSING
    lasting: bool = False
    calls: list[Call] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __call__(self, call: Call) -> Fault | None:
        with self.lock:
            number = len(self.calls)
            self.calls.append(call)
        if number == self.at:
            return self.fault
        return Fault.PASSING if self.lasting and 0 <= self.at < number else None
