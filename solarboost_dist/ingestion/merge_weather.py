"""Writing weather into a store, one window of days at a time."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.cluster import connect, run_tasks
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features import group_means
from solarboost_dist.store import WINDOW_DAYS, Segment, Store, Transaction, write_segment
from solarboost_dist.times import DAY, Calendar

from .weather.grids import Grids
from .weather.source import NO_RUN, Weather

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
# Above this many values, gridded files are read on a local cluster even if none was asked for.
LARGE = 200_000_000
READ_VALUES = 12_000_000
ISSUED_DAYS = 400


@dataclass
class _Window:
    weather: Weather
    store: Store
    # For each region, its grids in the source, and where each of the store's is among them.
    regions: dict[str, tuple[Grids, np.ndarray]]
    first: int
    stop: int
    present: frozenset[str]


class _Written(NamedTuple):
    segment: Segment | None
    given: int
    restated: int
    issued: dict[int, int]


def _write(w: _Window) -> dict[str, _Written]:
    store, weather, axis = w.store, w.weather, w.store.axis
    order = [list(weather.variables).index(name) for name in store.variables]
    points = sum(len(grids.members) for grids, _ in w.regions.values())
    size = max(DAY // axis.step, READ_VALUES // (points * len(order)))
    merged = {name: store.weather(name).read(w.first, w.stop) for name in w.regions}
    counts = {name: np.zeros(2, int) for name in w.regions}
    issued: dict[str, dict[int, int]] = {name: {} for name in w.regions}
    low, high = max(w.first, axis.index(weather.times[0] - DAY)), min(w.stop, axis.index(weather.end + DAY))
    for start in range(low, high, size):
        stop = min(start + size, high)
        values, runs = weather.read(axis, start, stop)
        days = Calendar(store.timezone).days(axis.times(start, stop))
        for name, (grids, position) in w.regions.items():
            new = group_means(values[:, grids.members], grids.groups)[:, position][..., order]
            old = merged[name][start - w.first : stop - w.first]
            # A run that arrives late does not replace a newer one.
            stored = pd.Series(days).map(dict(store.regions[name].issued)).fillna(0).to_numpy()
            known = ~np.isnan(old)
            given = ~np.isnan(new) & ~(known & ((runs != NO_RUN) & (runs < stored))[:, None, None])
            changed = (given & (new != old)).any(axis=(1, 2))
            counts[name] += (
                (~np.isnan(new)).any(axis=(1, 2)).sum(),
                (given & known & (new != old)).any(axis=(1, 2)).sum(),
            )
            old[given] = new[given]
            # Negative where the file's date stands in for a run's, so that it never holds a run back.
            stamps = np.where(runs == NO_RUN, -weather.modified, runs)
            for day in np.unique(days[changed]).tolist():
                issued[name][day] = int(stamps[changed & (days == day)].max())
    out = {}
    for name, values in merged.items():
        segment = write_segment(
            store.root, axis, store.regions[name], w.first, values, store.variables, w.present
        )
        out[name] = _Written(segment, int(counts[name][0]), int(counts[name][1]), issued[name])
    return out


def write_weather(
    change: Transaction, store: Store, weather: Weather, regions: dict[str, Grids], client: Client | None
) -> None:
    """Merge the weather into the regions of `store`, a draft. New values replace old; gaps erase nothing."""
    axis, size = store.axis, WINDOW_DAYS * DAY // store.axis.step
    reach = np.concatenate(
        [weather.times + shift for shift in (-(weather.step or 0), 0, weather.step or 0)] + [[weather.end]]
    )
    windows: Iterable[int] = np.unique(axis.indices(reach) // size).tolist()
    matched = {
        name: (grids, pd.Index(grids.names).get_indexer(store.regions[name].grids))
        for name, grids in regions.items()
    }
    tasks = [_Window(weather, store, matched, w * size, (w + 1) * size, change.present) for w in windows]
    large = len(weather.times) * sum(len(g.members) for g in regions.values()) * len(store.variables) > LARGE
    if not weather.shared_files:
        client = None
    with connect() if client is None and weather.shared_files and large else nullcontext(client) as cluster:
        needs = [change.witness(), *weather.shared_files] if cluster else []
        results = run_tasks(cluster, _write, tasks, "writing the weather", needs)
    for name in regions:
        region, written = store.regions[name], [result[name] for result in results]
        if not sum(w.given for w in written):
            raise SolarBoostError(
                f"{weather.name}: gives no whole step for {name!r}; if it holds forecast runs, none was "
                "published early enough (see --issue-time and --delay)"
            )
        segments = {s.start // size: s for s in [*region.weather, *(w.segment for w in written)] if s}
        region.weather = [segments[window] for window in sorted(segments)]
        issued = dict(region.issued) | {day: at for w in written for day, at in w.issued.items()}
        region.issued = sorted(issued.items())[-ISSUED_DAYS:]
        if restated := sum(w.restated for w in written):
            log.info("%s: weather restated at %d steps", name, restated)
