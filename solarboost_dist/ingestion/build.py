"""`ingest`: read the files, match them to each other and to the store, and commit."""

from __future__ import annotations

import logging
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import PathLike
from solarboost_dist.store import Region, Store, Transaction, transaction
from solarboost_dist.times import DAY, Axis, duration, iso, spell, zone

from . import checks, names
from .merge_weather import write_weather
from .power.owners import UNNAMED
from .power.reader import Power, on_axis, read_power
from .power.register import Registers, read_capacity
from .tabular.tables import TableLike
from .weather.discovery import Found, WeatherLike
from .weather.grids import Grids, starting_shares
from .weather.source import Weather

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
T = TypeVar("T")


def ingest(
    store: PathLike,
    *,
    weather: WeatherLike | None = None,
    power: TableLike | None = None,
    capacity: TableLike | None = None,
    timezone: str | None = None,
    append: bool = False,
    overwrite: bool = False,
    options: ReadOptions | None = None,
    client: Client | None = None,
) -> bool:
    """Make a store from files, data frames or (for weather) xarray datasets; return whether it changed.

    With `append`, any of the three may be left out, and restated values replace the old ones.
    Whatever goes wrong, the store is left as it was. Each decision about the files is logged.
    """
    options = options or ReadOptions()
    options = replace(options, timezone=timezone or options.timezone)
    zone(options.timezone or "UTC")
    if append and overwrite:
        raise SolarBoostError("--append and --overwrite exclude each other")
    if weather is None and power is None and capacity is None and not options.sites:
        raise SolarBoostError("nothing to ingest: give --weather, --power or --capacity")
    with (
        transaction(store, append=append, overwrite=overwrite) as change,
        tempfile.TemporaryDirectory(prefix="solarboost-") as scratch,
    ):
        old = change.draft() if append and change.before else None
        if weather is None and old is None:
            raise SolarBoostError(
                f"{change.root}: a new store needs --weather" + "; there is none to append to" * append
            )
        tz = options.timezone or (old.timezone if old else "UTC")
        readings = None if power is None else read_power(power, options, tz, capacity is None)
        registers: tuple[str, Registers] = (readings.name, readings.capacity) if readings else ("", {})
        registers = registers if capacity is None else read_capacity(capacity, options, tz)
        source = (
            None
            if weather is None
            else Found.at(weather, options, Path(scratch)).weather(old.timezone if old else tz, old)
        )
        if old is None:
            assert source is not None
            old = Store(
                change.root,
                tz,
                _axis(options, readings, source),
                list(source.variables),
                {k: v for k, v in source.variables.items() if v},
            )
        draft, known = old, set(old.regions)
        if source:
            others = [name for name in [*(readings.regions if readings else []), *registers[1]] if name]
            write_weather(change, draft, source, _regions(draft, source, others), client)
        _write_registers(change, draft, *registers)
        given = _write_power(change, draft, readings, known) if readings else {}
        if options.sites:
            located = {n: r.coordinates for n, r in draft.regions.items() if r.coordinates is not None}
            if not located:
                raise SolarBoostError(f"{options.sites}: cannot be used, as the weather has no coordinates")
            for name, shares in starting_shares(options, located).items():
                draft.regions[name].prior = shares
        for name, times in given.items():
            checks.check(draft, name, times)
        changed = change.commit(draft)
    grids = sum(len(region.grids) for region in draft.regions.values())
    outcome = f"{len(draft.regions)} region(s), {grids} grids, "
    outcome += f"steps of {spell(draft.axis.step)}, zone {draft.timezone}"
    log.info("%s: %s", change.root, outcome if changed else "nothing new")
    return changed


def _axis(options: ReadOptions, power: Power | None, weather: Weather) -> Axis:
    """The power's steps (the coarsest region's), else the weather's."""
    stepped = [(s.step, int(s.times[0])) for s in (power.regions.values() if power else []) if s.step]
    step, start = max(stepped, default=(weather.step, int(weather.times[0])))
    if options.step:
        own, step = step, duration(options.step, "--step")
        start = start % min(own or step, step) if step > 0 else 0
    if step is None:
        raise SolarBoostError(f"{weather.name}: has a single time, so the step is unknown; give --step")
    if step < 60 or DAY % step:
        raise SolarBoostError(
            f"{weather.name}: a step of {spell(step)} is under a minute or does not divide a day; give --step"
        )
    return Axis(step, start % step)


def _matched(source: str, store: Store, given: dict[str | None, T]) -> dict[str, T]:
    """Key `given` by the store's own spelling of each region."""
    if None in given:
        if len(store.regions) != 1:
            raise SolarBoostError(
                f"{source}: has no 'region' column, but there are the regions {some(store.regions)}; "
                "add one, or give --region"
            )
        return {next(iter(store.regions)): given[None]}
    spelling = {names.plain(name): name for name in store.regions}
    if unknown := [name for name in given if names.plain(str(name)) not in spelling]:
        raise SolarBoostError(
            f"{source}: there is no weather for the region {some(unknown)}; "
            f"the weather has {some(store.regions)}"
        )
    return {spelling[names.plain(str(name))]: value for name, value in given.items()}


def _regions(store: Store, weather: Weather, others: list[str]) -> dict[str, Grids]:
    """Add the weather's new regions to the store, and check the others' grids and variables."""
    if lacking := [name for name in store.variables if name not in weather.variables]:
        raise SolarBoostError(f"{weather.name}: lacks the variable {some(lacking)}, which the store has")
    if extra := [name for name in weather.variables if name not in store.variables]:
        raise SolarBoostError(
            f"{weather.name}: has the variable {some(extra)}, which the store lacks; "
            f"drop it with --variable {extra[0]}="
        )
    given = weather.regions
    if None in given and not store.regions:
        if len({names.plain(name) for name in others}) > 1:
            raise SolarBoostError(
                f"{weather.name}: names no regions, but there are {some(dict.fromkeys(others))}; "
                "give --regions or a 'region' column"
            )
        given = {others[0] if others else UNNAMED: given[None]}
    spelling = {names.plain(name) for name in store.regions}
    for name, grids in given.items():
        if name is not None and names.plain(name) not in spelling:
            latitude, longitude = (None, None) if grids.coordinates is None else grids.coordinates.T.tolist()
            store.regions[name] = Region(name, grids.names, latitude, longitude)
    matched = _matched(weather.name, store, given)
    for name, grids in matched.items():
        region = store.regions[name]
        if len(set(grids.names)) < len(grids.names):
            raise SolarBoostError(
                f"{weather.name}: two grids of {name!r} have the same name, or lie within 100 m of each other"
            )
        if lacking := sorted(set(region.grids) - set(grids.names)):
            raise SolarBoostError(f"{weather.name}: lacks the grid {some(lacking)} of region {name!r}")
        if extra := sorted(set(grids.names) - set(region.grids)):
            raise SolarBoostError(
                f"{weather.name}: has the grid {some(extra)}, which region {name!r} of the store lacks"
            )
        if region.coordinates is not None and grids.coordinates is not None:
            theirs = grids.coordinates[pd.Index(grids.names).get_indexer(region.grids)]
            if len(moved := np.flatnonzero((np.abs(theirs - region.coordinates) > 0.011).any(axis=1))):
                raise SolarBoostError(
                    f"{weather.name}: the grid {region.grids[moved[0]]!r} is at other coordinates "
                    "than in the store"
                )
    return matched


def _merged(
    old: tuple[np.ndarray, np.ndarray], new: tuple[np.ndarray, np.ndarray]
) -> tuple[pd.Series, int, int]:
    """The two series as one, and how many values are new and restated."""
    before, after = pd.Series(old[1], old[0]), pd.Series(new[1], new[0])
    shared = after.index.intersection(before.index)
    return (
        after.combine_first(before).sort_index(),
        len(after) - len(shared),
        int((before[shared] != after[shared]).sum()),
    )


def _write_registers(change: Transaction, store: Store, source: str, registers: Registers) -> None:
    for name, rows in _matched(source, store, registers).items():
        times, values = store.register(name)
        merged, _, restated = _merged((times, values), rows)
        if restated:
            log.info("%s: %d capacities restated", name, restated)
        change.series("register", store.regions[name], merged.index.to_numpy(), merged.to_numpy())


def _write_power(change: Transaction, store: Store, power: Power, known: set[str]) -> dict[str, np.ndarray]:
    """Returns the times given for each region."""
    given = {}
    for name, series in _matched(power.name, store, power.regions).items():
        region, axis = store.regions[name], store.axis
        times, values = on_axis(power, name, series, axis)
        if not len(times):
            raise SolarBoostError(
                f"{power.name}: the readings of {name!r} fill no whole step of {spell(axis.step)}"
            )
        covered = any(
            ((times >= axis.time(s.start)) & (times < axis.time(s.stop))).any() for s in region.weather
        )
        if not covered and (name not in known or region.power is None):
            periods = [iso(t, store.timezone) for t in (times[0], times[-1], *map(axis.time, region.span))]
            raise SolarBoostError(
                "{}: power ({} to {}) and weather ({} to {}) do not overlap for {!r}".format(
                    power.name, *periods, name
                )
            )
        merged, new, restated = _merged(store.readings(name), (times, values))
        if region.power:
            log.info("%s: %d new readings, %d restated", name, new, restated)
        change.series("power", region, merged.index.to_numpy(), merged.to_numpy())
        given[name] = times
    return given
