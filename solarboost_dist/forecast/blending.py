"""One region's forecast from all the sources that have arrived, each at its lead."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, StorageError, counted
from solarboost_dist.model.blend import LEADS, LEAST_DAYS, Blend, Past, day_count
from solarboost_dist.model.correction import USUAL_LAG, Correction
from solarboost_dist.region_data.leads import leads
from solarboost_dist.saved_model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, date_of

from .outlook import SOURCE, LongLead, Outlook, Output, outputs
from .source_records import weather_of

log = logging.getLogger(__name__)
# Until the model has errors for a lead, each day of it widens the band by this part.
WIDER_A_DAY = 0.12
# With errors of this many days, a longer lead gets a band of its own, and not the ordinary one stretched.
LONG_LEAD_DAYS = 20
# Sources are far apart at this many times their largest difference so far, and at least the second number.
# The band is then wider by the third.
APART_FACTOR, LEAST_APART, WIDER_APART = 1.5, 0.2, 1.4


class _Source(NamedTuple):
    name: str
    output: Output
    # For each step: the lead in days, or 0 without weather.
    lead: np.ndarray


def blend(store: Store, model: Model, outlook: Outlook) -> None:
    """Where the main source has nothing, one whose errors are known stands in."""
    sources = [
        _Source(store.main_source, outlook.output, _leads(store, outlook, store.main_source, outlook.output))
    ]
    sources += [
        _credible(store, model, outlook, sources[0], other) for other in _others(store, model, outlook)
    ]
    table = np.column_stack([source.lead for source in sources])
    means = np.column_stack([source.output.mean for source in sources]) * outlook.in_force.level[:, None]
    for row in np.unique(table, axis=0):
        if not row.any() or (row[0] == 1 and not row[1:].any()):
            continue
        at = (table == row).all(axis=1)
        members = {int(number): (sources[number].name, int(row[number])) for number in np.flatnonzero(row)}
        members, past = _with_a_past(outlook, members, store.main_source)
        if past is None:
            outlook.width[at] *= 1 + WIDER_A_DAY * max(row[0] - 1, 0)
            continue
        first, lead = next((number, lead) for number, (_, lead) in members.items())
        if first:
            outlook.put(at, sources[first].output, SOURCE + sources[first].name)
        values, sizes = means[at][:, list(members)], outlook.in_force.level[at]
        if lead > 1 and len(outlook.correction.residuals):
            values, past = _with_the_usual(store, model, outlook, at, values, past, lead)
        learned = Blend.learn(past, len(members))
        forecast, width = learned(values)
        if lead > 1 and day_count(past.time) >= LONG_LEAD_DAYS:
            then, widths = learned(past.members)
            errors = replace(outlook.errors[np.isin(outlook.errors.time, past.time)], forecast=then)
            outlook.long_leads.append(LongLead(at, errors, float(widths.mean())))
        # A short past may suggest that less or older weather is better. It is not.
        outlook.width[at] *= np.maximum(width, 1) if len(members) == 1 else width
        outlook.rescale(at, np.where(outlook.output.light[at] > 0, forecast / sizes, 0))


def _leads(store: Store, outlook: Outlook, source: str, output: Output) -> np.ndarray:
    found = leads(store, outlook.region.name, source, outlook.steps)
    return np.where(np.isnan(output.mean), 0, np.minimum(found, LEADS))


def _others(store: Store, model: Model, outlook: Outlook) -> list[_Source]:
    """What cannot be read is passed over, with a warning."""
    name, found = outlook.region.name, []
    for source in (source for source in store.other_sources if source in outlook.region.sources):
        try:
            if weather := weather_of(store, model, name, source, outlook.steps.start):
                (output,) = outputs(model, [(outlook, weather)], None)
                found.append(_Source(source, output, _leads(store, outlook, source, output)))
        except StorageError:
            raise
        except SolarBoostError as error:
            log.warning("%s: the source %r is left out: %s", name, source, error)
    return found


def _credible(store: Store, model: Model, outlook: Outlook, main: _Source, other: _Source) -> _Source:
    """Without the steps of an eclipse in the main source, and the days on which the two are far apart.

    Then one of them is wrong rather than uncertain. The main one is the better checked, so it counts.
    """
    name, errors, level = outlook.region.name, outlook.errors, outlook.in_force.level
    offset, lead = model.solar_offset(name), np.where(main.output.shade < 1, 0, other.lead)
    difference = outlook.region.sources[other.name].at(errors.time, 1)
    past, known = errors[np.isfinite(difference)], difference[np.isfinite(difference)]
    # At longer leads, sources differ as much as any two days do.
    at = (main.lead > 0) & (main.lead <= 2) & (lead > 0) & (lead <= 2) & (main.output.mean > 0)
    if day_count(past.time) < LEAST_DAYS or not at.any():
        return other._replace(lead=lead)
    day, typical = (
        (store.axis.times(outlook.steps.start, outlook.steps.stop) + offset) // DAY,
        past.forecast.mean(),
    )
    usual = _apart((past.time + offset) // DAY, past.forecast, past.forecast + known, typical).max()
    apart = _apart(day[at], (main.output.mean * level)[at], (other.output.mean * level)[at], typical)
    if len(far := apart.index[apart > max(APART_FACTOR * usual, LEAST_APART)]):
        log.warning(
            "%s: the source %r is left out on %s from %s, as it is unusually far from %r; check both",
            name,
            other.name,
            counted(len(far), "day"),
            date_of(int(far[0])),
            main.name,
        )
        dropped = np.isin(day, far) & (main.lead > 0)
        lead[dropped], outlook.width[dropped] = 0, WIDER_APART
    return other._replace(lead=lead)


def _apart(day: np.ndarray, one: np.ndarray, other: np.ndarray, typical: float) -> pd.Series:
    """By day: the difference in energy, over its mean. Adding `typical` output steadies dull days."""
    sums = pd.DataFrame({"difference": one - other, "size": (one + other + typical) / 2}).groupby(day).sum()
    return sums["difference"].abs() / sums["size"]


def _with_a_past(
    outlook: Outlook, members: dict[int, tuple[str, int]], main: str
) -> tuple[dict[int, tuple[str, int]], Past | None]:
    """The members that share enough past days, and those days. If the main source is one, it must stay."""
    errors, records = outlook.errors, outlook.region.sources
    kept: dict[int, tuple[str, int]] = {}
    common, columns = np.ones(len(errors), bool), []
    for number, (source, lead) in members.items():
        difference = np.full(len(errors), 0.0 if (source, lead) == (main, 1) else np.nan)
        if source in records and (source, lead) != (main, 1):
            difference = records[source].at(errors.time, lead)
        if day_count(errors.time[shared := common & np.isfinite(difference)]) >= LEAST_DAYS:
            kept[number], common = (source, lead), shared
            columns.append(np.maximum(errors.forecast + difference, 0))
        elif source == main:
            return {}, None
    if not kept or list(kept.values()) == [(main, 1)]:
        return {}, None
    rows = errors[common]
    return kept, Past(rows.time, rows.actual, rows.forecast, np.column_stack(columns)[common])


def _with_the_usual(
    store: Store, model: Model, outlook: Outlook, at: np.ndarray, values: np.ndarray, past: Past, lead: int
) -> tuple[np.ndarray, Past]:
    """Adds the season's usual output as a last member, for a long lead to lean on."""
    correction: Correction = outlook.correction
    errors, time = outlook.errors, store.axis.times(outlook.steps.start, outlook.steps.stop)[at]
    known = model.calendar(outlook.region.name).days(past.time.astype(np.int64)) - USUAL_LAG + 1 - lead
    then = correction.usual(past.time, errors.clear_sky[np.searchsorted(errors.time, past.time)], known)
    now = correction.usual(time, outlook.output.clear_sky[at], outlook.last_known_day[at])
    # The first days had no usual output yet.
    then = np.where(
        known > model.calendar(outlook.region.name).day(int(correction.residuals.time[0])),
        then,
        past.members[:, 0],
    )
    return np.c_[values, now], past._replace(members=np.c_[past.members, then])
