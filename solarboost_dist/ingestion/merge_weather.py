"""Merging new weather into a draft of the store, one window at a time. A gap never erases a value."""

from __future__ import annotations

import logging
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarboost_dist.cluster import connect, run_tasks
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.store import WINDOW_DAYS, Region, Segment, Store, Transaction, write_segment
from solarboost_dist.times import DAY, Calendar

from .weather.grids import Grids
from .weather.runs import NO_RUN
from .weather.source import WeatherSource

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
# Above this many values, gridded files are read on a local cluster even if none was asked for.
LARGE = 200_000_000
# The most values that are read at a time.
READ_VALUES = 12_000_000
# The store remembers the run of this many of its latest days.
RUN_DAYS = 400


@dataclass
class _Window:
    """One task: all regions within one of the store's windows."""

    weather: WeatherSource
    store: Store
    # Each region's grids, as the weather has them.
    regions: dict[str, Grids]
    # The window's first step number, and the one after its last.
    first: int
    stop: int
    # As in `Transaction`.
    present: frozenset[str]


@dataclass
class _Outcome:
    """What a window did for one region."""

    # How many steps had any value, and at how many a value replaced another.
    given: int = 0
    restated: int = 0
    # As in `Region`, for the days that changed.
    run_times: dict[int, int] = field(default_factory=dict)
    # None if the window stays empty.
    segment: Segment | None = None


def merge_weather(
    change: Transaction,
    store: Store,
    weather: WeatherSource,
    regions: dict[str, Grids],
    client: Client | None,
) -> None:
    """`regions` is from `match_weather`. Tables are always read in this process."""
    size, step = WINDOW_DAYS * DAY // store.axis.step, weather.step or 0
    reach = np.concatenate([weather.times - step, weather.times, weather.times + step, [weather.end]])
    numbers = np.unique(store.axis.indices(reach) // size).tolist()
    windows = [_Window(weather, store, regions, n * size, (n + 1) * size, change.present) for n in numbers]
    large = len(weather.times) * sum(len(g.points) for g in regions.values()) * len(store.variables) > LARGE
    if not weather.shared_files:
        client = None
    with connect() if client is None and weather.shared_files and large else nullcontext(client) as cluster:
        needs = [change.witness(), *weather.shared_files] if cluster else []
        results = run_tasks(cluster, _write, windows, "writing the weather", needs)
    for name in regions:
        outcomes = [result[name] for result in results]
        if not sum(outcome.given for outcome in outcomes):
            raise SolarBoostError(
                f"{weather.name}: gives no whole step for {name!r}; if it holds forecast runs, none was "
                "published early enough (see --issue-time and --delay)"
            )
        _record(store.regions[name], outcomes, size)


def _record(region: Region, outcomes: list[_Outcome], window_steps: int) -> None:
    """Put the new segments in place of those of the same windows."""
    segments = {s.start // window_steps: s for s in [*region.weather, *(o.segment for o in outcomes)] if s}
    region.weather = [segments[window] for window in sorted(segments)]
    run_times = region.run_times | {day: at for o in outcomes for day, at in o.run_times.items()}
    region.run_times = dict(sorted(run_times.items())[-RUN_DAYS:])
    if restated := sum(outcome.restated for outcome in outcomes):
        log.info("%s: weather restated at %d steps", region.name, restated)


def _write(w: _Window) -> dict[str, _Outcome]:
    store, weather, axis = w.store, w.weather, w.store.axis
    # Where the store's variables and grids are among the weather's.
    variables = [list(weather.variables).index(name) for name in store.variables]
    order = {name: pd.Index(g.names).get_indexer(store.regions[name].grids) for name, g in w.regions.items()}
    merged = {name: store.weather(name).read(w.first, w.stop) for name in w.regions}
    outcomes = {name: _Outcome() for name in w.regions}
    points = sum(len(grids.points) for grids in w.regions.values())
    size = max(DAY // axis.step, READ_VALUES // (points * len(variables)))
    low, high = max(w.first, axis.index(weather.times[0] - DAY)), min(w.stop, axis.index(weather.end + DAY))
    for start in range(low, high, size):
        stop = min(start + size, high)
        read, days = weather.read(axis, start, stop), Calendar(store.timezone).days(axis.times(start, stop))
        # As in `Region.run_times`.
        run_times = np.where(read.runs == NO_RUN, -weather.modified, read.runs)
        for name, grids in w.regions.items():
            new = grids.means(read.values)[:, order[name]][..., variables]
            stored_run = pd.Series(days).map(store.regions[name].run_times).fillna(0).to_numpy()
            outdated = (read.runs != NO_RUN) & (read.runs < stored_run)
            changed = _merge(merged[name][start - w.first : stop - w.first], new, outdated, outcomes[name])
            for day in np.unique(days[changed]).tolist():
                outcomes[name].run_times[day] = int(run_times[changed & (days == day)].max())
    for name, values in merged.items():
        region = store.regions[name]
        outcomes[name].segment = write_segment(
            store.root, axis, region, w.first, values, store.variables, w.present
        )
    return outcomes


def _merge(old: np.ndarray, new: np.ndarray, outdated: np.ndarray, outcome: _Outcome) -> np.ndarray:
    """Copy `new` into `old`, both step × grid × variable. Returns whether each step changed.

    Steps that are `outdated` come from an older run than the store's, and only fill gaps.
    """
    known = ~np.isnan(old)
    taken = ~np.isnan(new) & ~(known & outdated[:, None, None])
    differs = taken & (new != old)
    outcome.given += int((~np.isnan(new)).any(axis=(1, 2)).sum())
    outcome.restated += int((differs & known).any(axis=(1, 2)).sum())
    old[taken] = new[taken]
    return np.asarray(differs.any(axis=(1, 2)))
