"""What every reader of weather files offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solarboost_dist.storage import Location
from solarboost_dist.times import HOUR, Axis

from .grids import Grids

# Samples up to this many seconds outside a period still shape the interpolation inside it.
MARGIN = 18 * HOUR


class WeatherSteps(NamedTuple):
    """A source's weather on the store's steps."""

    # step × point × variable, in our units. NaN where it has none.
    values: np.ndarray
    # For each step, when the run began that gave it, in seconds since 1970; or NO_RUN.
    runs: np.ndarray


class WeatherSource(ABC):
    """The weather files of one `ingest`, understood but not yet read into memory."""

    # For messages.
    name: str
    # Which points make up each region's grids. The key is None if the files name no region.
    regions: dict[str | None, Grids]
    # Our variables' names, and their units where known.
    variables: dict[str, str]
    # In seconds: when each sample starts, when the last ends, and their usual step (None for a single time).
    times: np.ndarray
    end: int
    step: int | None
    # When the files were last changed. It stands in for the run's time where there is none.
    modified: int
    # The files that other machines would read it from; none if only this process can read it.
    shared_files: Sequence[Location] = ()

    @abstractmethod
    def read(self, axis: Axis, first: int, stop: int) -> WeatherSteps:
        """The steps `first` to `stop` of `axis`."""
