"""From the fields of gridded files to each of our variables: which they are, their units and intervals."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.weather import intervals, variables
from solarboost_dist.ingestion.weather.grids import nearest
from solarboost_dist.ingestion.weather.resample import Samples
from solarboost_dist.ingestion.weather.source import NO_RUN
from solarboost_dist.options.reading import Findings, ReadOptions
from solarboost_dist.times import HOUR, duration, iso

from .fields import UNKNOWN, Field, summed

log = logging.getLogger(__name__)


class Insufficient(SolarBoostError):
    """The files are sound, but more of them, or an option, is needed to make weather of them."""


def choose(
    source: str, fields: list[Field], options: ReadOptions, wanted: list[str] | None
) -> dict[str, list[Field]]:
    """The fields of each of our variables."""
    chosen: dict[str, list[Field]] = {}
    matches = [variables.match(f.name, f.standard_name, f.long_name) for f in fields]
    usable = [(f, m) for f, m in zip(fields, matches) if m.ours and (not f.problem or m.ours == "irradiance")]
    named = {m.ours for _, m in usable if m.sureness > 1}
    for field, match in usable:
        if match.sureness > 1 or match.ours not in named:
            chosen.setdefault(str(match.ours), []).append(field)
    for ours, name in options.pairs("variable").items():
        chosen[ours] = [f for f in fields if names.plain(f.name) == names.plain(name)]
        if name and not chosen[ours]:
            raise SolarBoostError(
                f"{source}: has no variable {name!r}; "
                f"it has {some(dict.fromkeys(f.name for f in fields), 30)}"
            )
    parts = [chosen.get(f"{part}_irradiance", []) for part in ("direct", "diffuse")]
    if "irradiance" not in chosen and all(parts):
        chosen["irradiance"] = summed(*parts)
    for ours in wanted or []:
        chosen.setdefault(ours, [f for f in fields if names.plain(f.name) == names.plain(ours)])
    chosen = {ours: own for ours, own in chosen.items() if own and (wanted is None or ours in wanted)}
    for ours, own in chosen.items():
        # Files split by time may spell a variable differently; two spellings in one file are rivals.
        for label in dict.fromkeys(f.label for f in own):
            rivals = list(dict.fromkeys(f.name for f in own if f.label == label))
            if len(rivals) > 1:
                raise SolarBoostError(
                    f"{label}: {some(rivals)} could each be the {ours}; give --variable {ours}=NAME"
                )
        means = [f for f in own if f.method == "mean"]
        if means and any(f.method == "instant" for f in own):
            chosen[ours] = means if variables.is_flux(ours) else [f for f in own if f.method != "mean"]
    return {name: chosen[name] for name in variables.in_order(chosen)}


def lacks_irradiance(fields: list[Field]) -> str:
    net = [f.name for f in fields if variables.is_net(f.name, f.standard_name, f.long_name)]
    hint = (
        f"{net[0]!r} is net radiation, which is not irradiance; get the downward flux"
        if net
        else "name it with --variable irradiance=NAME"
    )
    return f"has no irradiance among {some(dict.fromkeys(f.name for f in fields), 30)}: {hint}"


@dataclass
class Variable:
    """One of our variables across its files."""

    name: str
    fields: list[Field]
    # For each field: where our points are in it, and its conversion.
    points: list[np.ndarray]
    conversions: list[variables.Conversion]
    # Every record (field, record, run, valid, stated), and those that give a sample, with their intervals.
    records: pd.DataFrame
    usable: pd.DataFrame

    @property
    def unit(self) -> str:
        if self.name in variables.KNOWN:
            return variables.KNOWN[self.name].unit
        if self.conversions[0].amount:
            own = self.fields[0].unit
            return "W/m²" if variables.conversion("", self.name, own).amount else f"{own} an hour"
        return self.fields[0].unit

    def values(self, rows: pd.DataFrame, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        out = np.full((len(rows), len(self.points[0][columns])), np.nan)
        for number, at in rows.groupby("field").indices.items():
            read = self.fields[number].read(rows["record"].to_numpy()[at], self.points[number][columns])
            out[at] = variables.converted(self.name, read, self.conversions[number])
        return out

    def means(self, rows: pd.DataFrame, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        needed = self.records.loc[np.union1d(rows.index, rows["previous"][rows["previous"] >= 0])]
        values = self.values(needed, columns)
        own, earlier = (
            values[np.maximum(needed.index.get_indexer(i), 0)] for i in (rows.index, rows["previous"])
        )
        return intervals.means(rows, own, earlier, self.conversions[0].amount)

    def samples(self, rows: pd.DataFrame) -> Samples:
        means = self.means(rows)
        if variables.is_flux(self.name):
            # Packing makes differences of sums slightly negative.
            means = np.where(means > variables.BRIGHTEST, np.nan, np.maximum(means, 0))
        return Samples(rows["start"].to_numpy(), rows["end"].to_numpy(), means.astype(np.float32))


class Convention(NamedTuple):
    """What a variable's values stand for, and how that is known."""

    kind: str
    period: int | None
    why: str


def plan(
    source: str,
    ours: str,
    fields: list[Field],
    place: np.ndarray,
    options: ReadOptions,
    radiation: dict[tuple[bool, str], Convention],
) -> Variable:
    """`radiation` remembers what was inferred, as one source's kinds of radiation share their convention."""
    variable = _gathered(ours, fields, place)
    probe = np.unique(np.linspace(0, len(place) - 1, 8).astype(int))
    unit = _convert(source, variable, probe, options)
    variable.records = records = _without_repeats(variable, probe, options.overlap)
    first, amount = variable.fields[0], variable.conversions[0].amount
    period = duration(options.weather_period, "--weather-period") if options.weather_period else None
    kind, why = options.pairs("weather_kind").get(ours), "as given"
    if kind is None and variables.is_flux(ours):
        key = amount, first.method
        if key not in radiation or radiation[key].kind == "stated":
            sample = partial(variable.values, columns=probe)
            found = intervals.infer(first.label, records, first.method, amount, period, sample, place[probe])
            radiation[key] = Convention(*found)
        if radiation[key].kind != "stated" and radiation[key].period == period:
            Findings.note("weather_kind", radiation[key].kind, ours)
        kind, period, why = radiation[key]
    elif kind is None:
        kind = _usual_kind(records, first.method, amount)
        why = "the file says so" if kind == "stated" or first.method else "the usual convention"
    named = f"{first.label}: {first.name}"
    if kind == "mean-since-run" and (records["run"] == NO_RUN).any():
        raise SolarBoostError(f"{named} names no forecast run, so it cannot be means since one began")
    if amount and kind == "instant":
        raise SolarBoostError(f"{named} is in {unit}, a sum over time, so it cannot be an instant")
    if not amount and (kind.endswith("accumulated") or (first.method == "sum" and kind == "stated")):
        if variables.is_flux(ours):
            raise SolarBoostError(
                f"{named} is summed over time, so its unit cannot be {unit}; give --weather-unit {ours}=J/m2"
            )
        # Such as rain, which becomes an amount an hour.
        variable.conversions = [variables.Conversion(HOUR, amount=True)] * len(variable.fields)
    variable.usable = intervals.intervals(records, kind, period)
    what = intervals.DESCRIPTIONS.get(kind, "means").replace("means", "sums" if amount else "means")
    read = f"from {first.name!r} in {unit or 'no unit'}, read as {what}"
    log.info("%s: %s (%s; see --weather-kind)", ours, read, why)
    if len(variable.usable):
        spread = variable.usable.sample(min(30, len(variable.usable)), random_state=0).sort_index()
        if variables.is_flux(ours) and variables.too_bright(light := variable.means(spread, probe)):
            raise SolarBoostError(
                f"{named}, in {unit} and read as {what}, gives {np.nanmax(light):.4g} W/m², "
                "which no sun does; see --weather-unit and --weather-kind"
            )
        return variable
    if kind in intervals.BEFORE_STAMP:
        raise Insufficient(f"{named} has times too far apart to tell what each covers; give --weather-period")
    raise Insufficient(f"{named} holds {what}, and no two steps of one run to subtract; give more steps")


def _usual_kind(records: pd.DataFrame, method: str, amount: bool) -> str:
    summed = amount or method == "sum"
    if (records["stated"] != UNKNOWN).any():
        return "stated"
    if summed and records["run"].iloc[0] != NO_RUN:
        return "accumulated"
    return "mean-end" if summed or method == "mean" else "instant"


def _gathered(ours: str, fields: list[Field], place: np.ndarray) -> Variable:
    """The records of the fields that cover `place`, in order, and not yet converted."""
    geometries = {f.geometry: f.coordinates for f in fields}
    positions = {key: nearest(np.asarray(points), place) for key, points in geometries.items()}
    covering = [f for f in fields if positions[f.geometry][2].any()]
    if short := [f for f in covering or fields if not positions[f.geometry][2].all()]:
        raise SolarBoostError(f"{short[0].label}: its {short[0].name} does not cover all the grids")
    records = pd.concat(
        pd.DataFrame(
            {"field": i, "record": range(len(f.run)), "run": f.run, "valid": f.valid, "stated": f.start}
        )
        for i, f in enumerate(covering)
    )
    records = records[records["valid"] != UNKNOWN].sort_values(
        ["run", "valid"], kind="stable", ignore_index=True
    )
    points = [positions[f.geometry][0] for f in covering]
    return Variable(ours, covering, points, [variables.Conversion()] * len(covering), records, records)


def _convert(source: str, variable: Variable, probe: np.ndarray, options: ReadOptions) -> str:
    """Set each field's conversion, and return the first one's unit."""
    given, ours = options.pairs("weather_unit").get(variable.name), variable.name
    units = [given or f.unit for f in variable.fields]
    if not all(units) and ours in variables.KNOWN:
        rows = variable.records[variable.records["field"].isin([i for i, u in enumerate(units) if not u])]
        sample = variable.values(rows.iloc[:: max(1, len(rows) // 200) | 1], probe)
        likely = variables.likely_unit(source, ours, np.max(sample, initial=0, where=np.isfinite(sample)))
        log.warning("%s: states no unit; by its values it is taken as %s (see --weather-unit)", ours, likely)
        units = [unit or likely for unit in units]
    variable.conversions = [
        variables.conversion(f.label, ours, unit) for f, unit in zip(variable.fields, units)
    ]
    if len({c.amount for c in variable.conversions}) > 1:
        raise SolarBoostError(
            f"{source}: {ours} is a sum in some files and a rate in others; ingest them apart, with --append"
        )
    return units[0]


def _without_repeats(variable: Variable, probe: np.ndarray, keep: str | None) -> pd.DataFrame:
    """Files may overlap in time if they agree there."""
    records = variable.records
    repeats = np.flatnonzero(records.duplicated(["run", "valid"]))
    for part in [] if keep else np.split(repeats, range(500, len(repeats), 500)):
        a, b = (variable.values(records.iloc[rows], probe) for rows in (part - 1, part))
        slack = 0.01 * np.max(np.abs(a), initial=1, where=np.isfinite(a))  # Each file has its own packing.
        if (differ := (np.abs(a - b) > slack).any(axis=1)).any():
            one, other = records.iloc[part[differ][0] - 1], records.iloc[part[differ][0]]
            raise SolarBoostError(
                f"{variable.fields[other['field']].label}: "
                f"the time {iso(other['valid'])} is duplicated in "
                f"{variable.fields[one['field']].label} with another {variable.name}; "
                "give --overlap first or last"
            )
    return records.drop_duplicates(["run", "valid"], keep="last" if keep == "last" else "first")
