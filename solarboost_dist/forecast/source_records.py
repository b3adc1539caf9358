"""What the other sources and the longer leads would have forecast, on days that the trees have not seen."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.columns import Columns
from solarboost_dist.errors import SolarBoostError, StorageError
from solarboost_dist.features import Features
from solarboost_dist.model.blend import KEPT_DAYS, LEADS, SourceRecord
from solarboost_dist.region_data.leads import longest_lead
from solarboost_dist.region_data.other_source import from_source
from solarboost_dist.region_data.weather import RegionWeather
from solarboost_dist.saved_model import Model, RegionModel
from solarboost_dist.store import Store
from solarboost_dist.times import DAY

from .pieces import Piece, evaluate_pieces

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


def with_source_records(store: Store, model: Model, client: Client | None) -> Model | None:
    """The model with its regions' records up to date; None if they were. It reads only changed days."""
    changed = {}
    for name in (name for name in store.regions if name in model.regions and model.feature_set.uses_physics):
        region, records = model.regions[name], {}
        for source in (s for s in store.sources if store.source_of(store.region(name), s)):
            try:
                record = _record(store, model, region, source, client)
            except StorageError:
                raise
            except SolarBoostError as error:
                log.warning("%s: nothing is learned of the source %r: %s", name, source, error)
                record = region.sources.get(source)
            if record is not None:
                records[source] = record
        if records.keys() != region.sources.keys() or any(
            r is not region.sources[s] for s, r in records.items()
        ):
            changed[name] = replace(region, sources=records)
    return replace(model, regions=model.regions | changed) if changed else None


def weather_of(store: Store, model: Model, name: str, source: str, start: int) -> RegionWeather | None:
    """From any source, for steps from number `start` on. None if that source cannot stand in."""
    main = model.weather(store, name)
    if source == store.main_source:
        return main
    return from_source(store, name, source, main, start)


def _record(
    store: Store, model: Model, region: RegionModel, source: str, client: Client | None
) -> SourceRecord | None:
    """The region's own record itself if nothing has changed. None if there is nothing to record."""
    name, calendar, time = region.name, model.calendar(region.name), region.errors.time
    since = model.trained_until if model.pilot is None else -np.inf
    time = time[(time >= time.max(initial=0) - KEPT_DAYS * DAY) & (time >= since)]
    track = store.source_of(store.region(name), source).track  # type: ignore[union-attr]
    if not len(time) or (source == store.main_source and not any(x.run_rows for x in track.layers)):
        return None
    days, day = np.unique(calendar.days(time.astype(np.int64)), return_inverse=True)
    starts, ends = calendar.starts(days), calendar.starts(days + 1)
    own, main = (store.weather_checksums(name, starts, ends, s) for s in (source, None))
    checksum = (own * np.uint32(3) + main)[day]
    old = region.sources.get(source, SourceRecord.empty())
    difference, stale = np.full((len(time), LEADS), np.nan, np.float32), np.ones(len(time), bool)
    _, rows, old_rows = np.intersect1d(time, old.time, assume_unique=True, return_indices=True)
    difference[rows], stale[rows] = old.difference[old_rows], old.checksum[old_rows] != checksum[rows]
    if not stale.any() and len(old) == len(time):
        return old
    # Stretches of days in a row. None reaches from the training period into the days after it.
    at, trained = np.flatnonzero(stale), time < model.trained_until
    breaks = (np.diff(days[day[at]]) > 1) | np.diff(trained[at])
    stretches = np.split(at, np.flatnonzero(breaks) + 1) if len(at) else []
    work = [_pieces(store, model, region, source, time[rows]) for rows in stretches]
    found = iter(evaluate_pieces([p for pieces in work for p in pieces.values()], client, "weighing sources"))
    for rows, pieces in zip(stretches, work):
        steps = store.axis.indices(time[rows].astype(np.int64))
        by_lead = {lead: next(found).output[steps - steps[0]] for lead in pieces}
        difference[rows] = np.nan
        if source == store.main_source:
            difference[rows, 0] = 0
        for lead in by_lead.keys() - {0}:
            difference[rows, lead - 1] = by_lead[lead] - by_lead[0]
    return SourceRecord(time, checksum, difference)


def _pieces(
    store: Store, model: Model, region: RegionModel, source: str, time: np.ndarray
) -> dict[int, Piece[_RegionOutput]]:
    """By lead. Lead 0 is the main source's day-ahead forecast, which the others are compared with."""
    name, axis = region.name, store.axis
    steps = range(axis.index(int(time[0])), axis.index(int(time[-1])) + 1)
    unit_output = model.pilot if model.pilot and time[0] < model.trained_until else model.unit_output
    day = max(model.calendar(name).day(int(time[0])) - 1 - region.first_day, 0)
    before = region.days[day : day + 1]
    weathers = {0: model.weather(store, name)}
    span = store.source_of(store.region(name), source).track.span  # type: ignore[union-attr]
    overlaps = span.start < steps.stop and span.stop > steps.start
    if overlaps and (weather := weather_of(store, model, name, source, steps.stop)):
        for lead in range(
            1 + (source == store.main_source), min(longest_lead(store, name, source, steps), LEADS) + 1
        ):
            choice = store.choice._replace(lead=lead, timezone=store.timezone) if lead > 1 else store.choice
            columns = model.feature_set.variables if source == store.main_source else None
            weathers[lead] = replace(
                weather, reader=replace(store, choice=choice).weather(name, columns, source)
            )
    reduce = _Weighted(before.shares[0] * before.level[0])
    pieces = {
        lead: Piece(own, unit_output, steps.start, steps.stop, reduce) for lead, own in weathers.items()
    }
    return pieces if len(pieces) > 1 else {}


@dataclass(frozen=True)
class _RegionOutput(Columns):
    # For each step, over the register. It is 0 at night, and NaN without weather.
    output: np.ndarray


@dataclass
class _Weighted:
    # For each patch, over the register.
    capacities: np.ndarray

    def __call__(self, features: Features, unit: np.ndarray, start: int) -> _RegionOutput:
        output = np.where(features.known, 0.0, np.nan)
        output[features.active] = np.maximum(unit, 0) @ self.capacities
        return _RegionOutput(output)
