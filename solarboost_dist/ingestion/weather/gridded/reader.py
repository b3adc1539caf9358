"""Weather from NetCDF, GRIB and Zarr, in any number of files. Values are read window by window."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.ingestion.weather import variables
from solarboost_dist.ingestion.weather.grids import Grids, Points, arrange, nearest
from solarboost_dist.ingestion.weather.resample import held_on, resample
from solarboost_dist.ingestion.weather.source import MARGIN, NO_RUN, Weather, deadlines, is_day_ahead
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.store import Store
from solarboost_dist.times import HOUR, Axis, Calendar, commonest_step

from .field_series import Insufficient, choose, lacks_irradiance, plan
from .fields import UNKNOWN, Field

log = logging.getLogger(__name__)
# Older runs fill what a newer one lacks, this many deep.
FALLBACK_RUNS = 8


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
        if not chosen or (store is None and "irradiance" not in {*chosen, *options.pairs("variable")}):
            raise Insufficient(f"{name}: {lacks_irradiance(fields)}")
        for field in (f for own in chosen.values() for f in own):
            if field.problem or field.coordinates is None:
                problem = field.problem or "has x and y but no latitude, longitude or projection; give --crs"
                raise Insufficient(f"{field.label}: {field.name} {problem}")
        self._lay_out(next(iter(chosen.values())), store)
        radiation: dict = {}
        self._variables = [
            plan(name, ours, own, self._coordinates, options, radiation) for ours, own in chosen.items()
        ]
        self.variables = {v.name: v.unit for v in self._variables}
        first = self._variables[0].usable
        self.times, self.end = np.unique(first["start"]), int(first["end"].max())
        self.step = (
            int((first["end"] - first["start"]).min())
            or int(np.diff(self.times).min(initial=HOUR * 24) if len(self.times) > 1 else 0)
            or None
        )
        archive = first[first["run"] != NO_RUN]
        if self.end == self.times[-1] and not len(archive):
            self.end += self.step or 0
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
                samples = variable.samples(rows)
                if rows["run"].iloc[-1] == NO_RUN and rows.index[-1] == variable.usable.index[-1]:
                    samples = held_on(samples, commonest_step(samples.start), self._coordinates, flux)
                out[..., column] = resample(samples, axis, first, stop, self._coordinates, flux)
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
