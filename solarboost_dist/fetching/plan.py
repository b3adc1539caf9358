"""Which runs are wanted, and which of them the store still lacks."""

from __future__ import annotations

from itertools import takewhile

import numpy as np

from solarboost_dist.ingestion.weather.runs import deadlines
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.store import NO_RUN, Store
from solarboost_dist.store.groups import read_array
from solarboost_dist.store.layers import BLANK
from solarboost_dist.times import DAY, Calendar, Period, commonest_step, duration

from .service import Want


def wanted_runs(runs: np.ndarray, days: range, options: ReadOptions, tz: str, now: int) -> list[Want]:
    """For each local day, newest first: the runs of the 24 hours up to the last that was out in time for it.

    Tomorrow also wants any run that has come out since. Days before the first run are left out.
    """
    calendar, deadline = Calendar(tz), deadlines(options, tz)
    starts = calendar.starts(np.arange(days.start, days.stop + 1))
    periods = [Period(int(a), int(b)) for a, b in zip(starts, starts[1:])][::-1]
    if not len(runs):
        return []
    if (runs == NO_RUN).all():
        return [Want(period, (NO_RUN,)) for period in periods]
    newest = now - duration(options.delay, "--delay")
    lasts = np.minimum(deadline(np.array(days)) if deadline else starts[:-1], newest)[::-1]
    spans = [(period, last - DAY, last) for period, last in zip(periods, lasts) if last >= runs[0]]
    if spans and spans[0][0].start > now:
        spans.insert(0, (periods[0], max(lasts[0], newest - DAY), newest))
    wants, taken = [], set()
    for period, after, last in spans:
        own = runs[slice(*np.searchsorted(runs, [after, last], "right"))][::-1].tolist()
        # Before the issue time, tomorrow's best run may be today's too.
        if own := list(takewhile(lambda run: run not in taken, own)):
            wants.append(Want(period, tuple(own)))
            taken.add(own[0])
    return wants


def lead_for(runs: np.ndarray, days: int, options: ReadOptions) -> int:
    """How many seconds of a run to fetch, so that it covers `days` whole days from the one that wants it."""
    return duration(options.delay, "--delay") + (commonest_step(runs[-50:]) or 0) + (days + 1) * DAY


def held_runs(store: Store | None, region: str, source: str, days: list[Period]) -> dict[Period, set[int]]:
    """For each of the days, the runs that the store has at its middle. No values are read."""
    held: dict[Period, set[int]] = {day: set() for day in days}
    own = store.source_of(store.regions[region], source) if store and region in store.regions else None
    if store is None or own is None:
        return held
    middles = {store.axis.time(store.axis.index((day.start + day.end) // 2)): day for day in days}
    wanted = np.array(list(middles), np.int64)
    for layer in own.track.layers:
        inside = wanted[(wanted >= layer.start) & (wanted < layer.end)]
        if layer.path is None:
            held.update({middles[time]: set() for time in inside.tolist()})
        elif len(inside):
            times = read_array(store.root, layer.path, "time")
            kept, runs = np.isin(times, inside), np.full(len(times), NO_RUN)
            if layer.run_rows:
                kept &= read_array(store.root, layer.path, "flags") & BLANK == 0
                runs = read_array(store.root, layer.path, "run")
            for time, run in zip(times[kept].tolist(), runs[kept].tolist()):
                held[middles[time]].add(run)
    return held


def lacking(want: Want, held: set[int], now: int) -> Want:
    """With only the runs that are better than those `held`. A day that is over keeps whichever it has."""
    if want.day.end <= now:
        return want._replace(runs=()) if held & set(want.runs) else want
    # Weather without runs may still be restated.
    return want._replace(runs=tuple(takewhile(lambda run: run == NO_RUN or run not in held, want.runs)))
