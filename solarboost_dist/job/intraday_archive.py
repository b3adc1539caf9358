"""A copy of each intraday issue. Each UTC day has a folder, so that no run has to list them all."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from datetime import datetime

from solarboost_dist.storage import Location
from solarboost_dist.times import DAY, date_of

from .archive import STAMP, stamp

FOLDER = "intraday"


def keep(out: Location, content: bytes, now: int, version: int) -> None:
    """Add the content of the intraday.csv that was issued at the time `now`."""
    (out / FOLDER / date_of(now // DAY) / f"{stamp(now)}-v{version}.csv").write(content)


def prune(out: Location, now: int, days: int) -> None:
    """Delete the days that ended more than `days` ago. A `now` that has not come yet deletes no more."""
    oldest = date_of(max(min(now, int(time.time())) // DAY - days, 0))
    for day in _days(out):
        if day < oldest:
            (out / FOLDER / day).remove()


def times(out: Location, since: int = 0) -> Iterator[int]:
    """When each was issued, newest first, back to the day of the time `since`."""
    for day in reversed(_days(out)):
        if day < date_of(since // DAY):
            return
        for name in sorted((out / FOLDER / day).names(), reverse=True):
            if ours := re.fullmatch(rf"({STAMP})-v\d+\.csv", name):
                yield int(datetime.fromisoformat(ours[1]).timestamp())


def last_issued(out: Location) -> int | None:
    return next(times(out), None)


def _days(out: Location) -> list[str]:
    return sorted(name for name in (out / FOLDER).names() if re.fullmatch(r"\d{4}-\d\d-\d\d", name))
