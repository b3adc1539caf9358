"""Handing the forecast over."""

from __future__ import annotations

import pandas as pd

from solarboost_dist.errors import SolarBoostError, StorageError, explained
from solarboost_dist.storage import Location
from solarboost_dist.storage.tables import as_csv, by_day
from solarboost_dist.store import Store

from .config import ForecastFormat
from .outcomes import JobError, OutOfTime


def as_handed_over(table: pd.DataFrame, store: Store, form: ForecastFormat) -> bytes:
    """The content of forecast.csv."""
    handed = table if form.total else table[table["region"].isin(list(store.regions))]
    return as_csv(by_day(handed, store.axis.step) if form.layout == "daily" else handed).encode()


def hand_over(file: Location, content: bytes) -> None:
    """The one write that issues a forecast."""
    attempts = 0

    def count_attempt() -> None:
        nonlocal attempts
        attempts += 1

    try:
        file.place(content, guard=count_attempt)
    except (SolarBoostError, OSError, OutOfTime) as error:
        # A refusal of the first attempt means that nothing was issued. After an attempt that got no
        # answer, we cannot know: it may have arrived.
        if attempts <= 1 and not isinstance(error, StorageError | OutOfTime):
            raise
        cause = f"{file}: the time limit passed" if isinstance(error, OutOfTime) else explained(error)
        raise JobError(
            "handover-unknown", f"{cause}. The write was cut off, so check the dates in that file"
        ) from None
