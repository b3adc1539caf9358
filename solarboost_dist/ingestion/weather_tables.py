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

from ..errors import SolarBoostError, some
from ..read_options import ReadOptions
from ..times import DAY, Axis, Calendar, commonest_step, iso, spell
from . import names, variables
from .geography import MAX_GRIDS, Points, arrange, place_name, read_coordinates, wrapped
from .numbers import Numbers
from .resample import Samples, resample
from .tables import Table, labels
from .timing import NEVER, Timing
from .weather import MARGIN, NO_RUN, Weather, deadlines, is_day_ahead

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
        self._lead, self._ends, self._archive = 0, False, False
        self._stamps: dict[int, tuple[int, int]] = {}
        self.variables = {}
        for number, table in enumerate(tables):
            self._spool(table, number)
        if empty := [name for name in self.variables if not self._seen[name]]:
            if len(empty) == len(self.variables) or "irradiance" in empty:
                raise SolarBoostError(f"{self.name}: holds no value of {some(empty)}")
            log.warning("%s: %s holds no value, and is left out", self.name, some(empty))
            self.variables = {name: unit for name, unit in self.variables.items() if name not in empty}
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
                        f"{self.name}: "
                        f"has no {name} at all for the grid {some(odd)} of {region or 'the region'}"
                    )
        self._coordinates = None if lacking.any() else place
        self._day_ahead = self._archive and is_day_ahead(self._lead, self.options, table.say)

    def _error(self, file: int, line: int, message: str) -> SolarBoostError:
        return SolarBoostError(f"{self._files[file][0]}: {self._files[file][1]} {line}: {message}")

    def _spool(self, table: Table, file: int) -> None:
        numbers, timing = Numbers(table), None
        roles = {
            role: table.role(role)
            for role in ("region", "grid", "latitude", "longitude", "run", "variable", "value")
        }
        if (roles["latitude"] is None) != (roles["longitude"] is None):
            table.require("latitude" if roles["latitude"] is None else "longitude")
        if roles["variable"] is None or roles["value"] is None:
            roles["variable"] = roles["value"] = None
        tz = self.options.weather_timezone or self.tz
        for cells in table.batches():
            if timing is None:
                timing = Timing(table, cells, tz, skip=tuple(roles.values())).require()
                runs = None if roles["run"] is None else Timing(table, cells, tz, (str(roles["run"] + 1),))
                columns = self._columns(table, cells, numbers, {*roles.values(), *timing.columns}, roles)
            stamps = timing.read(cells)
            self._ends |= stamps.side == "end"
            own = {
                grid: self._point_numbers(table, cells, numbers, roles, grid)
                for grid in dict.fromkeys(g for _, _, g in columns)
            }
            series = next(iter(own.values()))
            if roles["variable"] is not None:
                codes, titles = labels(table, cells, roles["variable"])
                series = series * len(titles) + codes
            run = None if runs is None else runs.starts(runs.read(cells), np.arange(len(cells)))
            times = timing.starts(
                stamps, series if run is None else pd.factorize(run * 1_000_003 + series)[0]
            )
            if (never := times == NEVER).any():
                raise table.error(
                    f"this time does not exist in {timing.tz}; give --weather-timezone", cells.index[never][0]
                )
            rows = np.empty(len(cells), RECORD)
            rows["time"], rows["line"], rows["file"], rows["lead"] = (
                times,
                cells.index,
                file,
                -1 if run is None else times - run,
            )
            self._archive |= run is not None
            self._lead = max(self._lead, int(rows["lead"].max()))
            distinct, first = np.unique(times, return_index=True)
            self._stamps.update(zip(distinct.tolist(), ((file, line) for line in cells.index[first])))
            for column, heading, grid in columns:
                rows["point"], rows["value"] = own[grid], numbers.read(cells, column)
                if roles["variable"] is None:
                    self._write(table, heading, rows)
                else:
                    for code, title in enumerate(titles):
                        self._write(table, title, rows[codes == code])
        assert timing is not None
        zone = f"in zone {timing.tz}" if np.isnan(stamps.offset).any() else "with their own offset"
        table.say(
            f"times from {timing.describe()}, {zone}, "
            f"stamped at the {'end' if self._ends else 'start'} (see --weather-kind)"
        )

    def _columns(
        self,
        table: Table,
        cells: pd.DataFrame,
        numbers: Numbers,
        taken: set[int | None],
        roles: dict[str, int | None],
    ) -> list[tuple[int, str, str | None]]:
        """Each value column, its variable's heading, and in a wide table its grid."""
        if roles["value"] is not None:
            return [(roles["value"], "", None)]
        header = table.header
        free = [
            c
            for c in cells
            if c not in taken and not re.fullmatch(r"|unnamed\d+|indexlevel\d+|index", names.key(header[c]))
        ]
        numeric = [c for c in free if variables.recognise(header[c]) or numbers.is_numeric(cells[c])]
        if skipped := [header[c] for c in free if c not in numeric]:
            table.say(f"{some(skipped)} is not numeric, so it is not a feature")
        if not numeric:
            raise table.error(
                f"has no weather variable, such as 'irradiance'; its columns are {some(header, 25)}"
            )
        if repeated := [
            k for k, count in Counter(names.plain(header[c]) for c in numeric).items() if count > 1
        ]:
            raise table.error(f"has the column {some(repeated)} twice")
        if roles["grid"] is None and roles["latitude"] is None:
            if every := [name for name, source in self.options.pairs("variable").items() if source == "*"]:
                return [(c, every[0], header[c]) for c in numeric]
            split = [_variable_and_grid(header[c]) for c in numeric]
            if all(split) and len({pair[1] for pair in split if pair}) > 1:
                table.say("a wide table: each heading names a variable and a grid")
                return [(c, *pair) for c, pair in zip(numeric, split) if pair]
        return [(c, header[c], None) for c in numeric]

    def _point_numbers(
        self,
        table: Table,
        cells: pd.DataFrame,
        numbers: Numbers,
        roles: dict[str, int | None],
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

    def _write(self, table: Table, heading: str, rows: np.ndarray) -> None:
        chosen = self.options.pairs("variable")
        ours = next(
            (name for name, source in chosen.items() if source and names.key(source) == names.key(heading)),
            None,
        )
        if ours is None:
            ours, bare = variables.recognise(heading), names.bare(heading)
            rivals = [h for h in table.header if h != heading and variables.recognise(h) == ours]
            if (
                ours is None
                or chosen.get(ours, "*") != "*"
                and chosen[ours]
                or (rivals and names.key(bare) != names.key(ours))
            ):
                if (
                    ours == "irradiance"
                    and ours not in chosen
                    and not any(names.key(h) == ours for h in rivals)
                ):
                    raise table.error(
                        f"both {some([heading, *rivals])} could be the irradiance; "
                        "give --variable irradiance=NAME"
                    )
                ours = bare if bare not in chosen or not chosen[bare] else f"{bare}_other"
            if chosen.get(ours) == "":
                return
        unit = self.options.pairs("weather_unit").get(ours) or names.bracketed(heading)
        convert = variables.conversion(table.name, ours, unit) if unit else variables.Conversion()
        if ours not in self.variables:
            if len(self.variables) == MAX_VARIABLES:
                raise table.error(
                    f"has more than the limit of {MAX_VARIABLES} variables; if its columns are grids, "
                    "give --variable irradiance=*"
                )
            self._numbers[ours], self._covered[ours] = len(self._numbers), set()
            self.variables[ours] = (
                variables.KNOWN[ours].unit
                if ours in variables.KNOWN and (unit or variables.is_flux(ours))
                else unit or ""
            )
            self._amounts |= {ours} if convert.amount else set()
            if unit or ours != heading:
                table.say(f"{ours} from {heading!r}{f', in {unit}' if unit else ''}")
        rows = rows[~np.isnan(rows["value"])]
        rows["value"] = rows["value"] * convert.scale + convert.offset
        if ours == "irradiance" and not convert.amount and (rows["value"] > 2000).sum() > 0.01 * len(rows):
            high = rows[rows["value"] > 2000][0]
            raise table.error(
                f"an irradiance of {high['value']:g} is too much for W/m²; "
                "give --weather-unit irradiance=J/m2 or the like",
                high["line"],
            )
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
        for column, name in enumerate(self.variables):
            kind = self.options.pairs("weather_kind").get(name, "mean-end" if self._ends else "mean-start")
            if kind not in ("instant", "mean-start", "mean-end"):
                raise SolarBoostError(
                    f"{self.name}: --weather-kind {kind} is for NetCDF, GRIB and Zarr; "
                    "a table holds instants or means"
                )
            files = [self._file(name, w) for w in range(low // SPOOL_SECONDS, high // SPOOL_SECONDS + 1)]
            rows = np.concatenate(
                [np.empty(0, RECORD), *(np.fromfile(f, RECORD) for f in files if f.exists())]
            )
            rows = self._chosen(
                rows[(rows["time"] >= low) & (rows["time"] < high)], step * (kind == "mean-end")
            )
            slot, times = pd.factorize(rows["time"], sort=True)
            values = np.full((len(times), len(self._points)), np.nan, np.float32)
            values[slot, rows["point"]] = rows["value"]
            if len(clash := rows[values[slot, rows["point"]] != rows["value"]]):
                twins = rows[(rows["time"] == clash[0]["time"]) & (rows["point"] == clash[0]["point"])]
                a, b = twins[0], twins[twins["value"] != twins[0]["value"]][0]
                raise self._error(
                    a["file"],
                    a["line"],
                    f"the time {iso(a['time'], self.tz)} of grid {list(self._points)[a['point']][1]!r} "
                    f"is duplicated with another {name} "
                    f"({a['value']:g} and {b['value']:g}) on {self._files[b['file']][1]} {b['line']} "
                    f"of {Path(self._files[b['file']][0]).name}; "
                    "each place needs its own 'grid', and each forecast its 'run'; between files, "
                    "--overlap chooses",
                )
            start = times - step * (kind == "mean-end")
            samples = Samples(
                start, start + step * (kind != "instant"), values / step if name in self._amounts else values
            )
            out[..., column] = resample(
                samples, axis, first, stop, self._coordinates, variables.is_flux(name)
            )
            if self._archive and len(rows):
                newest = pd.Series(rows["time"] - rows["lead"]).groupby(slot).max().to_numpy()
                runs = newest[np.maximum(np.searchsorted(start, axis.times(first, stop), "right") - 1, 0)]
        return out, runs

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


def _variable_and_grid(heading: str) -> tuple[str, str] | None:
    """Split a heading such as irradiance_g1 or g1:temperature."""
    unit = names.bracketed(heading)
    text = re.sub(r"\s*[\[(].*[\])]\s*$", "", heading)
    for mark in [] if variables.recognise(text) else reversed(list(re.finditer(r"[_:@| ]+", text))):
        parts = text[: mark.start()], text[mark.end() :]
        for variable, grid in (parts, parts[::-1]):
            if variables.recognise(variable):
                return variable + (f" [{unit}]" if unit else ""), grid
    return None
