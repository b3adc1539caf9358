"""Weather tables, long or wide, with rows in any order.

One pass sorts the values into files on disk, one for each window of days, so that memory depends
on the number of grids and not on the length of the table.
"""

from __future__ import annotations

import logging
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table, labels
from solarboost_dist.ingestion.weather import intervals, variables
from solarboost_dist.ingestion.weather.grids import (
    MAX_GRIDS,
    Points,
    arrange,
    place_name,
    read_coordinates,
    wrapped,
)
from solarboost_dist.ingestion.weather.resample import Samples, held_on, resample
from solarboost_dist.ingestion.weather.source import MARGIN, NO_RUN, Weather, deadlines, is_day_ahead
from solarboost_dist.options.reading import Findings, ReadOptions
from solarboost_dist.times import DAY, Axis, Calendar, commonest_step, iso, spell

from .columns import Roles, RowTimes, find_roles, name_and_unit, our_name, value_columns

log = logging.getLogger(__name__)
RECORD = np.dtype(
    [("time", "i8"), ("line", "i8"), ("point", "i4"), ("value", "f4"), ("lead", "i4"), ("file", "i4")]
)
SPOOL_SECONDS = 4 * DAY
MAX_VARIABLES = 200


class TableWeather(Weather):
    def __init__(
        self, tables: list[Table], options: ReadOptions, tz: str, scratch: Path, modified: int
    ) -> None:
        self.name = tables[0].name + (f" and {len(tables) - 1} more" if len(tables) > 1 else "")
        self.options, self.tz, self.modified = options, tz, modified
        self._files, self._scratch = [(t.name, t.place) for t in tables], scratch
        self._points: dict[tuple[str | None, str], int] = {}
        self._spellings: dict[str, str] = {}
        self._places: list[tuple[float, float]] = []
        self._numbers: dict[str, int] = {}
        self._amounts: set[str] = set()
        self._seen: Counter[str] = Counter()
        self._covered: dict[str, set[int]] = {}
        self._lead, self._brightest = 0, 0.0
        self._ends = self._archive = self._clean = False
        self._stamps: dict[int, tuple[int, int]] = {}
        self.variables = {}
        for number, table in enumerate(tables):
            self._spool(table, number)
        if empty := [name for name in self.variables if not self._seen[name]]:
            if len(empty) == len(self.variables) or "irradiance" in empty:
                raise SolarBoostError(f"{self.name}: holds no value of {some(empty)}")
            log.warning("%s: %s holds no value, and is left out", self.name, some(empty))
            self.variables = {name: unit for name, unit in self.variables.items() if name not in empty}
        self.variables = {name: self.variables[name] for name in variables.in_order(self.variables)}
        self._finish(tables[0])

    def _finish(self, table: Table) -> None:
        self.times = np.array(sorted(self._stamps))
        self.step = commonest_step(self.times)
        if (
            self.step
            and (
                off := (self.times - pd.Series(self.times % self.step).mode().iloc[0]) % self.step != 0
            ).any()
        ):
            stamp = int(self.times[off][0])
            raise self._error(
                *self._stamps[stamp],
                f"{iso(stamp, self.tz)} is off the {spell(self.step)} steps of the other rows",
            )
        self._stamps.clear()
        self.end = int(self.times[-1]) + (self.step or 0)
        place = np.array(self._places)
        lacking = np.isnan(place).any(axis=1)
        keys = list(self._points)
        points = Points(
            len(keys), None if lacking.all() else place, [g for _, g in keys], [r for r, _ in keys]
        )
        self.regions = arrange(self.name, points, self.options)
        for region, grids in self.regions.items():
            if lacking[grids.members].all():
                grids.coordinates = None
            elif lacking[grids.members].any():
                odd = [keys[m][1] for m in grids.members if lacking[m]]
                raise SolarBoostError(
                    f"{self.name}: the grid {some(odd)} has no coordinates, but others of its region do"
                )
            for name in self.variables:
                if odd := [keys[m][1] for m in grids.members if m not in self._covered[name]]:
                    raise SolarBoostError(
                        f"{self.name}: has no {name} at all for the grid {some(odd)} "
                        f"of {region or 'the region'}"
                    )
        self._coordinates = None if lacking.any() else place
        self._day_ahead = self._archive and is_day_ahead(self._lead, self.options, table.say)
        self._kinds = self._kinds_of(table)
        if 0 < self._brightest < 2 and self.end - self.times[0] >= DAY:
            advice = "if it is in kW/m², give --weather-unit irradiance=kW/m2"
            table.say(f"irradiance never exceeds {self._brightest:.2g} W/m²; {advice}", logging.WARNING)
        if "irradiance" not in self.variables and (net := list(filter(variables.is_net, self.variables))):
            table.say(f"{net[0]!r} is net radiation, which is not irradiance", logging.WARNING)

    def _kinds_of(self, table: Table) -> dict[str, str]:
        """What each variable's values stand for. Our own clean form is never second-guessed."""
        usual = radiation = "mean-end" if self._ends else "mean-start"
        given, why = self.options.pairs("weather_kind"), "its times say so" if self._ends else "as is usual"
        doubt = "irradiance" in self.variables and not (self._clean or self._ends or "irradiance" in given)
        if doubt and (self.step or 0) >= 1800 and self._coordinates is not None:
            middle = int(self.times[len(self.times) // 2])
            times, light, _ = self._values("irradiance", middle - 4 * DAY, middle + 4 * DAY, 0)
            amount, probe = "irradiance" in self._amounts, slice(None, None, len(self._coordinates) // 8 + 1)
            if len(times) * (self.step or 0) >= DAY:
                radiation = intervals.kind_of_series(times, light[:, probe], self._coordinates[probe], amount)
                why = why if radiation == usual else "it fits the sun best"
        kinds = {n: given.get(n, radiation if variables.is_flux(n) else usual) for n in self.variables}
        for name in filter(variables.is_flux, kinds) if doubt else []:
            Findings.note("weather_kind", kinds[name], name)
        if odd := set(kinds.values()) - {"instant", *intervals.BEFORE_STAMP}:
            raise SolarBoostError(
                f"{self.name}: --weather-kind {odd.pop()} is for NetCDF, GRIB and Zarr; "
                "a table holds instants or means"
            )
        main = "irradiance" if "irradiance" in kinds else next(iter(kinds))
        what = intervals.DESCRIPTIONS[kinds[main]]
        table.say(f"{main} is read as {what} ({'as given' if main in given else why}; see --weather-kind)")
        return kinds

    def _error(self, file: int, line: int, message: str) -> SolarBoostError:
        return SolarBoostError(f"{self._files[file][0]}: {self._files[file][1]} {line}: {message}")

    def _spool(self, table: Table, file: int) -> None:
        numbers, roles, clock = Numbers(table), find_roles(table), None
        self._readings: dict[tuple[str, str], tuple[str | None, variables.Conversion]] = {}
        for cells in table.batches():
            if clock is None:
                clock = RowTimes(table, cells, self.tz, roles)
                columns = value_columns(table, cells, numbers, clock, roles)
            own = {
                grid: self._point_numbers(table, cells, numbers, roles, grid)
                for grid in dict.fromkeys(column.grid for column in columns)
            }
            series, titles = next(iter(own.values())), list(dict.fromkeys(c.heading for c in columns))
            if roles["variable"] is not None:
                codes, titles = labels(table, cells, roles["variable"])
                series = series * len(titles) + codes
            times, run = clock.read(cells, series)
            rows = np.empty(len(cells), RECORD)
            rows["time"], rows["line"], rows["file"] = times, cells.index, file
            rows["lead"] = -1 if run is None else times - run
            self._archive |= run is not None
            self._lead = max(self._lead, int(rows["lead"].max()))
            distinct, first = np.unique(times, return_index=True)
            self._stamps.update(zip(distinct.tolist(), ((file, line) for line in cells.index[first])))
            for column, heading, grid in columns:
                rows["point"], rows["value"] = own[grid], numbers.read(cells, column)
                if roles["variable"] is None:
                    self._write(table, heading, "", titles, rows)
                    continue
                units = (
                    "" if roles["unit"] is None else cells[roles["unit"]].astype("string").fillna("").array
                )
                for (code, unit), at in (
                    pd.DataFrame({"c": codes, "u": units}).groupby(["c", "u"]).indices.items()
                ):
                    self._write(table, titles[code], unit, titles, rows[at])
        assert clock is not None
        self._ends |= clock.ends
        clock.announce()

    def _point_numbers(
        self,
        table: Table,
        cells: pd.DataFrame,
        numbers: Numbers,
        roles: Roles,
        grid: str | None,
    ) -> np.ndarray:
        place = np.full((len(cells), 2), np.nan)
        if roles["latitude"] is not None and roles["longitude"] is not None:
            place = read_coordinates(table, cells, numbers, (roles["latitude"], roles["longitude"]))
        elif grid and (named := re.fullmatch(r"(-?\d+\.\d+)([NS]?)[_, ]+(-?\d+\.\d+)([EW]?)", grid)):
            lat, lon = (float(named[i]) * (-1 if named[i + 1] in ("S", "W") else 1) for i in (1, 3))
            place[:] = (lat, wrapped(np.array(lon))) if abs(lat) <= 90 else np.nan
        none = np.zeros(len(cells), np.int64), [None]
        (region_codes, regions), (grid_codes, grids) = (
            none if roles[r] is None else labels(table, cells, roles[r] or 0) for r in ("region", "grid")
        )
        if roles["grid"] is None and roles["latitude"] is not None:
            if (blank := np.isnan(place).any(axis=1)).any():
                raise table.error("has neither a grid nor coordinates", cells.index[blank][0])
            grid_codes, distinct = pd.factorize(place.round(4) @ [1, 1j])
            grids = [place_name(p.real, p.imag) for p in distinct]
        pairs, first, position = np.unique(
            region_codes * len(grids) + grid_codes, return_index=True, return_inverse=True
        )
        found = np.empty(len(pairs), np.int64)
        for i in np.argsort(first):
            region = regions[pairs[i] // len(grids)]
            key = (
                region and self._spellings.setdefault(names.plain(region), region),
                grid or grids[pairs[i] % len(grids)] or "grid",
            )
            found[i] = self._points.setdefault(key, len(self._points))
            if found[i] == len(self._places):
                self._places.append(tuple(place[first[i]]))
        # A grid's coordinates may be missing from its first rows.
        lacking = np.isnan(np.array(self._places)[found[position]]).any(axis=1) & ~np.isnan(place).any(axis=1)
        for point, known in zip(found[position][lacking], place[lacking]):
            self._places[point] = tuple(known)
        if len(self._points) > MAX_GRIDS:
            raise table.error(f"has more than the limit of {MAX_GRIDS:,} grids")
        if (moved := (np.abs(np.array(self._places)[found[position]] - place) > 0.011).any(axis=1)).any():
            raise table.error(
                "this grid has other coordinates in an earlier row; each grid needs its own name",
                cells.index[moved][0],
            )
        return np.asarray(found[position])

    def _reading(
        self, table: Table, heading: str, unit: str, headings: list[str], values: np.ndarray
    ) -> tuple[str | None, variables.Conversion]:
        """Our name for a column's variable (None if it is dropped), and the conversion of its values."""
        if (ours := our_name(table, heading, headings)) is None:
            return None, variables.Conversion()
        unit = self.options.pairs("weather_unit").get(ours) or unit or name_and_unit(heading)[1] or ""
        if not unit and ours == "temperature" and len(values) and np.median(values) > 150:
            unit = "K"
            table.say(f"{heading!r} states no unit; by its values it is taken as K", logging.WARNING)
        convert = variables.conversion(table.name, ours, unit) if unit else variables.Conversion()
        if ours not in self.variables:
            if len(self.variables) == MAX_VARIABLES:
                raise table.error(
                    f"has more than the limit of {MAX_VARIABLES} variables; if its columns are grids, "
                    "give --variable irradiance=*"
                )
            self._numbers[ours], self._covered[ours] = len(self._numbers), set()
            ours_known = ours in variables.KNOWN and (unit or variables.is_flux(ours))
            self.variables[ours] = variables.KNOWN[ours].unit if ours_known else unit
            self._amounts |= {ours} if convert.amount else set()
            self._clean |= heading == "irradiance" and not convert.amount
            if unit or ours != heading:
                table.say(f"{ours} from {heading!r}{f', in {unit}' if unit else ''}")
        if convert.amount != (ours in self._amounts):
            raise table.error(f"{ours} is a sum in some rows and a rate in others; ingest them apart")
        return ours, convert

    def _write(self, table: Table, heading: str, unit: str, headings: list[str], rows: np.ndarray) -> None:
        rows = rows[~np.isnan(rows["value"])]
        ours, convert = self._readings.get((heading, unit)) or self._reading(
            table, heading, unit, headings, rows["value"]
        )
        if len(rows):
            self._readings[heading, unit] = ours, convert
        if ours is None:
            return
        rows["value"] = variables.converted(ours, rows["value"], convert)
        if variables.is_flux(ours) and not convert.amount:
            high = rows["value"] > variables.BRIGHTEST
            if variables.too_bright(rows["value"]):
                raise table.error(
                    f"an irradiance of {rows['value'][high][0]:g} is too much for W/m²; "
                    f"give --weather-unit {ours}=J/m2 or the like",
                    rows["line"][high][0],
                )
            rows["value"][high] = np.nan
            self._brightest = np.fmax.reduce(rows["value"], initial=self._brightest)
        if (void := np.isnan(rows["value"])).any():
            first = f"{table.place} {rows['line'][void][0]}"
            table.say(f"{void.sum()} impossible values of {ours}, from {first}, are gaps", logging.WARNING)
            rows = rows[~void]
        self._seen[ours] += len(rows)
        self._covered[ours].update(pd.unique(rows["point"]).tolist())
        window = rows["time"] // SPOOL_SECONDS
        order = np.argsort(window, kind="stable")
        for part in np.split(rows[order], np.flatnonzero(np.diff(window[order])) + 1) if len(rows) else []:
            with self._file(ours, part["time"][0] // SPOOL_SECONDS).open("ab") as file:
                part.tofile(file)

    def _file(self, variable: str, window: int) -> Path:
        return self._scratch / f"{self._numbers[variable]}-{window}.bin"

    def read(self, axis: Axis, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        out = np.empty((stop - first, len(self._points), len(self.variables)), np.float32)
        runs, step = np.full(stop - first, NO_RUN), self.step or axis.step
        low, high = axis.time(first) - max(MARGIN, step), axis.time(stop) + max(MARGIN, step)
        for column, (name, kind) in enumerate(self._kinds.items()):
            back = round(step * intervals.BEFORE_STAMP.get(kind, 0))
            times, values, newest = self._values(name, low, high, back, step)
            start = times - back
            samples = Samples(start, start + step * (kind != "instant"), values)
            flux = variables.is_flux(name)
            if not self._archive and len(times) and times[-1] == self.times[-1]:
                samples = held_on(samples, self.step, self._coordinates, flux)
            out[..., column] = resample(samples, axis, first, stop, self._coordinates, flux)
            if len(newest):
                runs = newest[np.maximum(np.searchsorted(start, axis.times(first, stop), "right") - 1, 0)]
        return out, runs

    def _values(
        self, name: str, low: int, high: int, back: int, step: int | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stamps from `low` to `high`, time × point means, and in an archive each time's newest run."""
        files = [self._file(name, w) for w in range(low // SPOOL_SECONDS, high // SPOOL_SECONDS + 1)]
        rows = np.concatenate([np.empty(0, RECORD), *(np.fromfile(f, RECORD) for f in files if f.exists())])
        rows = self._chosen(rows[(rows["time"] >= low) & (rows["time"] < high)], back)
        slot, times = pd.factorize(rows["time"], sort=True)
        values = np.full((len(times), len(self._points)), np.nan, np.float32)
        values[slot, rows["point"]] = rows["value"]
        if len(clash := rows[values[slot, rows["point"]] != rows["value"]]):
            twins = rows[(rows["time"] == clash[0]["time"]) & (rows["point"] == clash[0]["point"])]
            a, b = twins[0], twins[twins["value"] != twins[0]["value"]][0]
            other, place = self._files[b["file"]]
            raise self._error(
                a["file"],
                a["line"],
                f"the time {iso(a['time'], self.tz)} of grid {list(self._points)[a['point']][1]!r} is "
                f"duplicated with another {name} ({a['value']:g} and {b['value']:g}) on {place} {b['line']} "
                f"of {Path(other).name}; each place needs its own 'grid', and each forecast its 'run'; "
                "between files, --overlap chooses",
            )
        if name in self._amounts:
            values /= step or self.step or 1
            if variables.too_bright(values):
                top = rows[rows["value"].argmax()]
                problem = f"{name} comes to {np.nanmax(values):.4g} W/m², which no sun does"
                advice = "a table must hold each step's own sum, not a running one"
                raise self._error(top["file"], top["line"], f"{problem}; {advice}")
        if not self._archive:
            return times, values, np.empty(0, np.int64)
        return times, values, pd.Series(rows["time"] - rows["lead"]).groupby(slot).max().to_numpy()

    def _chosen(self, rows: np.ndarray, back: int) -> np.ndarray:
        """For each time and place: the rows of the file that --overlap prefers and the latest run allowed."""
        if self.options.overlap and len(rows):
            files = pd.Series(rows["file"]).groupby([rows["time"], rows["point"], rows["lead"]])
            rows = rows[
                rows["file"] == files.transform("max" if self.options.overlap == "last" else "min").to_numpy()
            ]
        if not self._archive or not len(rows):
            return rows
        if self._day_ahead and (latest := deadlines(self.options, self.tz)):
            rows = rows[rows["time"] - rows["lead"] <= latest(Calendar(self.tz).days(rows["time"] - back))]
        shortest = pd.Series(rows["lead"]).groupby([rows["time"], rows["point"]]).transform("min").to_numpy()
        return np.asarray(rows[rows["lead"] == shortest])
