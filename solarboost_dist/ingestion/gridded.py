"""Weather from NetCDF, GRIB and Zarr, in any number of files. Values are read window by window."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import SolarBoostError, some
from ..read_options import ReadOptions
from ..store import Store
from ..times import HOUR, Axis, Calendar, duration, iso
from . import intervals, names, variables
from .fields import UNKNOWN, Field
from .geography import Grids, Points, arrange, nearest
from .resample import Samples, resample
from .weather import MARGIN, NO_RUN, Weather, deadlines, is_day_ahead

log = logging.getLogger(__name__)
# Older runs fill what a newer one lacks, this many deep.
FALLBACK_RUNS = 8


class Insufficient(SolarBoostError):
    """The files are sound, but more of them, or an option, is needed to make weather of them."""


def choose(
    source: str, fields: list[Field], options: ReadOptions, wanted: list[str] | None
) -> dict[str, list[Field]]:
    """The fields of each of our variables."""
    chosen: dict[str, list[Field]] = {}
    for field in fields:
        ours = variables.recognise(field.name, field.standard_name, field.long_name)
        if ours and (not field.problem or ours == "irradiance"):
            chosen.setdefault(ours, []).append(field)
    for ours, name in options.pairs("variable").items():
        chosen[ours] = [f for f in fields if names.plain(f.name) == names.plain(name)]
        if name and not chosen[ours]:
            raise SolarBoostError(
                f"{source}: has no variable {name!r}; it has {some(dict.fromkeys(f.name for f in fields), 30)}"
            )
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
    return dict(sorted(chosen.items(), key=lambda item: [*variables.KNOWN, item[0]].index(item[0])))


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

    def values(self, rows: pd.DataFrame, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        out = np.full((len(rows), len(self.points[0][columns])), np.nan)
        for number, at in rows.groupby("field").indices.items():
            convert = self.conversions[number]
            out[at] = (
                self.fields[number].read(rows["record"].to_numpy()[at], self.points[number][columns])
                * convert.scale
                + convert.offset
            )
        return out

    def samples(self, rows: pd.DataFrame) -> Samples:
        needed = self.records.loc[np.union1d(rows.index, rows["previous"][rows["previous"] >= 0])]
        values = self.values(needed)
        own, earlier = (
            values[np.maximum(needed.index.get_indexer(i), 0)] for i in (rows.index, rows["previous"])
        )
        means = intervals.means(rows, own, earlier, self.conversions[0].amount)
        # Packing makes differences of sums slightly negative.
        means = np.maximum(means, 0) if variables.is_flux(self.name) else means
        return Samples(rows["start"].to_numpy(), rows["end"].to_numpy(), means.astype(np.float32))


class GriddedWeather(Weather):
    def __init__(
        self,
        name: str,
        fields: list[Field],
        options: ReadOptions,
        tz: str,
        store: Store | None,
        modified: int,
    ) -> None:
        self.name, self.options, self.tz, self.modified = name, options, tz, modified
        chosen = choose(name, fields, options, store.variables if store else None)
        if (
            "irradiance" not in chosen
            and "irradiance" not in options.pairs("variable")
            and store is None
            or not chosen
        ):
            raise Insufficient(f"{name}: {lacks_irradiance(fields)}")
        for field in (f for own in chosen.values() for f in own):
            if field.problem or field.coordinates is None:
                problem = field.problem or "has x and y but no latitude, longitude or projection; give --crs"
                raise Insufficient(f"{field.label}: {field.name} {problem}")
        self._lay_out(next(iter(chosen.values())), store)
        self._variables = [self._plan(ours, own) for ours, own in chosen.items()]
        self.variables = {
            v.name: variables.KNOWN[v.name].unit
            if v.name in variables.KNOWN
            else "W/m²"
            if v.conversions[0].amount
            else v.fields[0].unit
            for v in self._variables
        }
        first = self._variables[0].usable
        self.times, self.end = np.unique(first["start"]), int(first["end"].max())
        self.step = (
            int((first["end"] - first["start"]).min())
            or int(np.diff(self.times).min(initial=HOUR * 24) if len(self.times) > 1 else 0)
            or None
        )
        archive = first[first["run"] != NO_RUN]
        self._day_ahead = len(archive) > 0 and is_day_ahead(
            (archive["end"] - archive["run"]).max(), options, log.info
        )

    def _lay_out(self, fields: list[Field], store: Store | None) -> None:
        options, found = self.options, []
        by_store = store and not (
            options.regions or options.bbox or options.region or options.resolution or options.grids
        )
        for place in {f.geometry: f.coordinates for f in fields}.values():
            assert place is not None
            regions = (
                _stored_grids(store, place)
                if store and by_store
                else arrange(self.name, Points(len(place), place), options)
            )
            found += [(place, regions)] if regions else []
        if not found:
            area = (
                f"the grids of {store.root}; give the options that made them"
                if store and by_store
                else "the regions or the box asked for"
            )
            raise SolarBoostError(f"{self.name}: does not cover {area}")
        if any(
            {r: g.names for r, g in regions.items()} != {r: g.names for r, g in found[0][1].items()}
            for _, regions in found
        ):
            raise Insufficient(
                f"{self.name}: holds {len(found)} different grids; choose an area with --regions or --bbox"
            )
        place, self.regions = found[0]
        used = np.unique(np.concatenate([grids.members for grids in self.regions.values()]))
        for grids in self.regions.values():
            grids.members = np.searchsorted(used, grids.members)
        self._coordinates = place[used]

    def _plan(self, ours: str, fields: list[Field]) -> Variable:
        positions = {
            key: nearest(np.asarray(place), self._coordinates)
            for key, place in {f.geometry: f.coordinates for f in fields}.items()
        }
        covering = [f for f in fields if positions[f.geometry][2].any()]
        if partial := [f for f in covering or fields if not positions[f.geometry][2].all()]:
            raise SolarBoostError(f"{partial[0].label}: its {partial[0].name} does not cover all the grids")
        parts = [
            pd.DataFrame(
                {
                    "field": i,
                    "record": np.arange(len(f.run)),
                    "run": f.run,
                    "valid": f.valid,
                    "stated": f.start,
                }
            )
            for i, f in enumerate(covering)
        ]
        records = (
            pd.concat(parts)
            .query("valid != @UNKNOWN", local_dict={"UNKNOWN": UNKNOWN})
            .sort_values(["run", "valid"], kind="stable")
            .reset_index(drop=True)
        )
        variable = Variable(
            ours,
            covering,
            [positions[f.geometry][0] for f in covering],
            [variables.Conversion()] * len(covering),
            records,
            records,
        )
        probe = np.unique(np.linspace(0, len(self._coordinates) - 1, 8).astype(int))
        unit = self._convert(variable, probe)
        variable.records = records = self._without_repeats(variable, probe)
        first, amount = covering[0], variable.conversions[0].amount
        period = (
            duration(self.options.weather_period, "--weather-period") if self.options.weather_period else None
        )
        kind, why = self.options.pairs("weather_kind").get(ours), "as given"
        if kind is None and variables.is_flux(ours):
            like = getattr(self, "_radiation", None)
            kind, period, why = (
                like[1]
                if like and like[0] == (amount, first.method) and like[1][0] != "stated"
                else intervals.infer(
                    first.label,
                    records,
                    first.method,
                    amount,
                    period,
                    lambda rows: variable.values(rows, probe),
                    self._coordinates[probe],
                )
            )
            self._radiation = like or ((amount, first.method), (kind, period, why))
        elif kind is None:
            stated, summed = (records["stated"] != UNKNOWN).any(), amount or first.method == "sum"
            kind = (
                "stated"
                if stated
                else "accumulated"
                if summed and records["run"].iloc[0] != NO_RUN
                else "mean-end"
                if summed or first.method == "mean"
                else "instant"
            )
            why = "the file says so" if stated or first.method else "the usual convention"
        if amount and kind == "instant":
            raise SolarBoostError(
                f"{first.label}: {first.name} is in {unit}, a sum over time, so it cannot be an instant"
            )
        if not amount and (kind.endswith("accumulated") or first.method == "sum" and kind == "stated"):
            if variables.is_flux(ours):
                raise SolarBoostError(
                    f"{first.label}: {first.name} is summed over time, so its unit cannot be {unit}; give --weather-unit {ours}=J/m2"
                )
            variable.conversions = [variables.Conversion(HOUR, amount=True)] * len(
                covering
            )  # Such as rain: per hour.
        variable.usable = intervals.intervals(records, kind, period)
        what = intervals.DESCRIPTIONS.get(kind, "sums" if amount else "means")
        log.info(
            "%s: from %r in %s, read as %s (%s; see --weather-kind)",
            ours,
            first.name,
            unit or "no unit",
            what.replace("means", "sums") if amount else what,
            why,
        )
        if not len(variable.usable) and kind.startswith("mean"):
            raise Insufficient(
                f"{first.label}: the times of {first.name} are too far apart to tell what interval each "
                "value covers; give --weather-period"
            )
        if not len(variable.usable):
            raise Insufficient(
                f"{first.label}: {first.name} holds {what}, and no two steps of one run from which to get an interval's value; give more steps"
            )
        return variable

    def _convert(self, variable: Variable, probe: np.ndarray) -> str:
        """Set each field's conversion, and return the first one's unit."""
        given, ours = self.options.pairs("weather_unit").get(variable.name), variable.name
        units = [given or f.unit for f in variable.fields]
        if not all(units) and ours in variables.KNOWN:
            rows = variable.records[variable.records["field"].isin([i for i, u in enumerate(units) if not u])]
            sample = variable.values(rows.iloc[:: max(1, len(rows) // 200) | 1], probe)
            likely = variables.likely_unit(
                self.name, ours, np.max(sample, initial=0, where=np.isfinite(sample))
            )
            log.warning(
                "%s: states no unit; by its values it is taken as %s (see --weather-unit)", ours, likely
            )
            units = [unit or likely for unit in units]
        variable.conversions = [
            variables.conversion(f.label, ours, unit) for f, unit in zip(variable.fields, units)
        ]
        if len({c.amount for c in variable.conversions}) > 1:
            raise SolarBoostError(
                f"{self.name}: {ours} is a sum in some files and a rate in others; ingest them apart, with --append"
            )
        return units[0]

    def _without_repeats(self, variable: Variable, probe: np.ndarray) -> pd.DataFrame:
        """Files may overlap in time if they agree there."""
        records, keep = variable.records, self.options.overlap
        repeats = np.flatnonzero(records.duplicated(["run", "valid"]))
        for part in [] if keep else np.split(repeats, range(500, len(repeats), 500)):
            a, b = (variable.values(records.iloc[rows], probe) for rows in (part - 1, part))
            slack = 0.01 * np.max(
                np.abs(a), initial=1, where=np.isfinite(a)
            )  # Each file has its own packing.
            if (differ := (np.abs(a - b) > slack).any(axis=1)).any():
                one, other = records.iloc[part[differ][0] - 1], records.iloc[part[differ][0]]
                raise SolarBoostError(
                    f"{variable.fields[other['field']].label}: the time {iso(other['valid'])} is duplicated in "
                    f"{variable.fields[one['field']].label} with another {variable.name}; give --overlap first or last"
                )
        return records.drop_duplicates(["run", "valid"], keep="last" if keep == "last" else "first")

    def read(self, axis: Axis, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        out = np.full((stop - first, len(self._coordinates), len(self._variables)), np.nan, np.float32)
        runs, times = np.full(stop - first, NO_RUN), axis.times(first, stop)
        days, latest = Calendar(self.tz).days(times), deadlines(self.options, self.tz)
        for column, variable in enumerate(self._variables):
            flux, rows = (
                variables.is_flux(variable.name),
                _around(variable.usable, axis.time(first), axis.time(stop)),
            )
            if not len(rows):
                continue
            if not (self._day_ahead and latest) or (rows["run"] == NO_RUN).all():
                rows = _shortest_leads(rows)
                out[..., column] = resample(
                    variable.samples(rows), axis, first, stop, self._coordinates, flux
                )
                if column == 0:
                    runs = rows["run"].to_numpy()[
                        np.maximum(np.searchsorted(rows["start"], times, "right") - 1, 0)
                    ]
                continue
            for day in np.unique(days):
                a, b = np.searchsorted(days, [day, day + 1])
                low, high = axis.time(first + a), axis.time(first + b)
                allowed = _around(rows[rows["run"] <= latest(np.array([day]))[0]], low, high)
                reaching = allowed["run"][(allowed["end"] > low) & (allowed["start"] < high)]
                for run in np.unique(reaching)[::-1][:FALLBACK_RUNS]:
                    values = resample(
                        variable.samples(allowed[allowed["run"] == run]),
                        axis,
                        first + a,
                        first + b,
                        self._coordinates,
                        flux,
                    )
                    fill = a + np.flatnonzero(
                        np.isnan(out[a:b, :, column]).any(axis=1) & ~np.isnan(values).any(axis=1)
                    )
                    out[fill, :, column] = values[fill - a]
                    if column == 0:
                        runs[fill] = run
                    if not np.isnan(out[a:b, :, column]).any():
                        break
        return out, runs


def _around(rows: pd.DataFrame, low: int, high: int) -> pd.DataFrame:
    return rows[(rows["end"] > low - MARGIN) & (rows["start"] < high + MARGIN)]


def _shortest_leads(rows: pd.DataFrame) -> pd.DataFrame:
    """One series from many runs: the latest for each time, without overlaps."""
    rows = rows.sort_values(["start", "run"], ascending=[True, False]).drop_duplicates("start")
    keep, reached = [], UNKNOWN
    for start, end in zip(rows["start"], rows["end"]):
        keep.append(start >= reached)
        reached = end if keep[-1] else reached
    return rows[keep]


def _stored_grids(store: Store, place: np.ndarray) -> dict[str | None, Grids]:
    """The store's regions whose grids are all points of the source."""
    out: dict[str | None, Grids] = {}
    for name, region in store.regions.items():
        if region.coordinates is not None:
            index, distance, _ = nearest(place, region.coordinates)
            if (distance < 0.1).all():
                out[name] = Grids(index, np.arange(len(index)), region.grids, region.coordinates)
            elif (distance < 0.1).any():
                return {}
    return out
