"""A chart of power over some hours, as SVG paths. Positions are percent of the plot, from its top left."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.times import seconds_of

TICK_HOURS = 3


class Chart(NamedTuple):
    # Each line's path, by its name; and the path around the band.
    lines: dict[str, str]
    band: str
    now: float
    # The position and the label of each tick.
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def chart(
    index: pd.DatetimeIndex,
    step: int,
    now: int,
    lines: Mapping[str, np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
) -> Chart:
    """Each array has MW for the steps that start at `index`, and is drawn at their middles. NaN is a gap."""
    times, values = seconds_of(index), np.concatenate([*lines.values(), low, high, [0]])
    levels = _levels(np.nanmin(values), np.nanmax(values))

    def x(seconds: np.ndarray) -> np.ndarray:
        return np.asarray(100 * (seconds - times[0]) / (len(times) * step)).round(2)

    def y(megawatts: np.ndarray) -> np.ndarray:
        return np.asarray(100 * (levels[-1] - megawatts) / (levels[-1] - levels[0])).round(2)

    def path(at: np.ndarray, megawatts: np.ndarray) -> str:
        # The step of no length makes a lone value show as a dot.
        return "M" + " ".join(f"{a:g},{b:g}" for a, b in zip(x(times[at] + step / 2), y(megawatts))) + "h0"

    band = [path(np.r_[at, at[::-1]], np.r_[high[at], low[at[::-1]]]) + "Z" for at in _stretches(low + high)]
    ticks = (index.hour % TICK_HOURS == 0) & (index.minute * 60 < step)
    return Chart(
        {name: "".join(path(at, own[at]) for at in _stretches(own)) for name, own in lines.items()},
        "".join(band),
        float(x(np.array(now))),
        list(zip(x(times[ticks]).tolist(), index[ticks].strftime("%H:%M"))),
        list(zip(y(levels).tolist(), (f"{level:,.10g}" for level in levels))),
    )


def _stretches(values: np.ndarray) -> list[np.ndarray]:
    """The positions in each unbroken run of values."""
    at = np.flatnonzero(np.isfinite(values))
    return np.split(at, np.flatnonzero(np.diff(at) > 1) + 1) if len(at) else []


def _levels(low: float, high: float) -> np.ndarray:
    """A few round values that enclose both.

    >>> _levels(0, 73).tolist(), _levels(0, 0).tolist()
    ([0.0, 20.0, 40.0, 60.0, 80.0], [0.0, 1.0])
    """
    if high <= low:
        return np.array([low, low + 1.0])
    unit = 10 ** np.floor(np.log10((high - low) / 5))
    gap = next(unit * size for size in (1, 2, 5, 10) if unit * size * 6 >= high - low)
    # Noise around zero at night gets no level of its own.
    return np.asarray(np.arange(np.floor(low / gap + 0.05), np.ceil(high / gap) + 1) * gap)
