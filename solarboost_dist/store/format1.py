"""Reading a manifest of format 1: one source, no history, and each region's readings in a single group."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solarboost_dist.times import Axis, Calendar

from .manifest import Layer, Record, Region, Segment, Track, Weather, Window

# The time that stands for "without end" in a layer's period.
FOREVER = 2**40


def region_of(record: Record, axis: Axis, tz: str) -> Region:
    """Its readings are left out: `Store.unsplit` has them, until the first write cuts them into windows."""
    weather = Track.of_views([Segment.from_record(segment) for segment in record["weather"]], axis)
    issued = _issued(dict(record["issued"]), tz)
    for number, window in weather.items():
        (layer,) = window.layers
        own = tuple(pair for pair, end in issued if pair[0] < layer.end and end > layer.start)
        weather[number] = replace(
            window, layers=(layer._replace(issued=own if len(own) > 1 or own[0][1] else ()),)
        )
    region = Region(
        record["name"],
        Weather(record["grids"], record.get("latitude"), record.get("longitude"), weather),
        starting_shares=record.get("prior"),
        true_capacity=record.get("true_capacity"),
        true_unit_output=[Segment.from_record(segment) for segment in record["true_unit_output"]],
    )
    if path := record.get("register"):
        region.capacity[0] = Window((Layer(path, -FOREVER, FOREVER),), Segment(path, 0, 0, []))
    return region


def _issued(by_day: dict[int, int], tz: str) -> list[tuple[tuple[int, int], int]]:
    """The pairs of `Layer.issued` for all of time, each with the time at which it ends."""
    days = sorted({*by_day, *(day + 1 for day in by_day)})
    starts = [-FOREVER, *Calendar(tz).starts(np.array(days, np.int64)).tolist()]
    return list(zip(zip(starts, [0, *(by_day.get(day, 0) for day in days)]), [*starts[1:], FOREVER]))
