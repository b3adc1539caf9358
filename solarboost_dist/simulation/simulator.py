"""`simulate`: draw each region's capacities, then write its weather and output window by window."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solarboost_dist.cluster import run_tasks
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.storage import PathLike
from solarboost_dist.store import (
    Editor,
    Region,
    Segment,
    Store,
    Track,
    Transaction,
    Weather,
    transaction,
)
from solarboost_dist.times import DAY, Axis, Calendar, instant, stamps

from . import province, synthetic
from .schedule import Schedule
from .sources import Sources, by_window

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
AXIS = Axis(900)
PER_DAY = DAY // AXIS.step
MAX_GRIDS = 200_000
MAX_DAYS = 36_500
MAX_SOURCES = 10
MAX_LEADS = 10
RUNS_PER_DAY = (1, 2, 3, 4, 6, 8, 12, 24)


@dataclass(frozen=True)
class _World:
    """What all regions share. The fields are as the arguments of `simulate`."""

    kind: str
    seed: int
    corner: bool
    common: float
    sigma: float | None
    # None in the paper's sets.
    sky: province.Sky | None
    # When each day begins, and when the last one ends, in seconds since 1970.
    day_starts: np.ndarray
    sources: int
    # None unless the sources are forecast archives.
    schedule: Schedule | None

    @property
    def steps(self) -> range:
        return range(AXIS.index(self.day_starts[0]), AXIS.index(self.day_starts[-1]))


@dataclass
class _Window:
    """One task: a region within one of the store's windows."""

    world: _World
    coordinates: np.ndarray | None
    # Its first step number.
    start: int
    # For each step, its row of `capacity`, which is day × grid MW.
    day: np.ndarray
    capacity: np.ndarray
    seed: list[int]
    # They write the weather and the true unit output.
    of_weather: Editor
    of_unit: Editor


class _Written(NamedTuple):
    # None if an archive takes its place.
    weather: Segment | None
    unit_output: Segment
    # MW at each step.
    power: np.ndarray


def simulate(
    store: PathLike,
    kind: str = "province",
    *,
    regions: int | None = None,
    grids: int | None = None,
    days: int | None = None,
    seed: int = 0,
    start: str = "2022-01-01",
    latitude: float = 36.5,
    longitude: float = 118.0,
    timezone: str = "UTC",
    corner: bool = False,
    common: float = 0.0,
    sigma: float | None = None,
    sources: int = 1,
    leads: int = 0,
    runs_per_day: int = 1,
    overwrite: bool = False,
    client: Client | None = None,
) -> None:
    """Write a simulated store of 15-minute steps, which also holds the true capacities and unit output.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.
    kind : str
        "province" has real physics and a monthly register. "ar" and "kalman" are the paper's synthetic sets.
    regions : int, optional
        By default 3 in a province, and else 1.
    grids : int, optional
        In all regions together. By default each region has 36 in a province, and else 15.
    days : int, optional
        By default 365 in a province, and else 300.
    seed : int
        The same seed gives the same store.
    start : str
        The first day.
    latitude : float
        Of the province's middle, in degrees north.
    longitude : float
        Of the province's middle, in degrees east.
    timezone : str
        The store's zone.
    corner : bool
        In a province, let capacity grow fast in each region's north-east corner.
    common : float
        In the paper's sets: the part of each feature, from 0 to 1, that is the same at all grids.
    sigma : float, optional
        In the paper's sets: the standard deviation of a capacity's daily change, in MW. By default 0.0001 for
        "ar", and 0.001 for "kalman".
    sources : int
        In a province: how many weather sources, up to 10. After the main one come "source2", "source3" and so
        on. Their errors are independent, and of like size.
    leads : int
        In a province: from 1 to 10, it makes each source a forecast archive. A run is published 6 hours after
        its start, and reaches to the end of this many local days after that. Its error grows with its lead.
    runs_per_day : int
        With `leads`: 1, 2, 3, 4, 6, 8, 12 or 24 evenly spaced runs, the first at 00 UTC.
    overwrite : bool
        Replace a store that is already there.
    client : distributed.Client, optional
        A cluster of yours to work on. By default the work is done in this process.

    Examples
    --------
    >>> import solarboost_dist as sb
    >>> sb.simulate("province.zarr", regions=2, grids=8, days=3)
    >>> list(sb.open_store("province.zarr"))
    ['region01', 'region02']
    """
    if kind not in ("province", *synthetic.SIGMA):
        raise SolarBoostError(f"unknown kind {kind!r}: choose province, ar or kalman")
    physical = kind == "province"
    if regions is None:
        regions = min(3, max(grids or 3, 1)) if physical else 1
    grids = regions * (36 if physical else 15) if grids is None else grids
    days = (365 if physical else 300) if days is None else days
    if not 1 <= regions <= grids <= MAX_GRIDS or not 1 <= days <= MAX_DAYS or seed < 0:
        raise SolarBoostError(
            f"cannot simulate {regions} regions, {grids} grids in all and {days} days with seed {seed}: each "
            f"region needs a grid, the limits are {MAX_GRIDS:,} grids and {MAX_DAYS:,} days, "
            "and seeds start at 0"
        )
    layout = province.lay_out(grids, regions, latitude, longitude)
    if max(np.abs(points[:, 0]).max() for points in layout) > 90:
        raise SolarBoostError(f"{grids} grids around latitude {latitude} would reach past the pole")
    _check_sources(physical, sources, leads, runs_per_day, max(map(len, layout)))
    calendar = Calendar(timezone)
    day_starts = calendar.starts(calendar.day(instant(start, timezone)) + np.arange(days + 1))
    sky = province.Sky(seed, latitude) if physical else None
    schedule = (
        Schedule(timezone, int(leads), DAY // int(runs_per_day), int(day_starts[-1])) if leads else None
    )
    world = _World(kind, seed, corner, common, sigma, sky, day_starts, int(sources), schedule)
    with transaction(store, overwrite=overwrite) as change:
        change.commit(_write_store(change, world, layout, timezone, client))
    log.info("wrote %s: %d regions, %d grids, %d days from %s", change.root, regions, grids, days, start)


def _check_sources(physical: bool, sources: int, leads: int, runs_per_day: int, grids: int) -> None:
    """`grids` are those of the largest region."""
    if not physical and (sources, leads, runs_per_day) != (1, 0, 1):
        raise SolarBoostError("--sources, --leads and --runs-per-day are only for the kind province")
    if sources not in range(1, MAX_SOURCES + 1):
        raise SolarBoostError(f"--sources: cannot simulate {sources!r}; choose from 1 to {MAX_SOURCES}")
    if leads not in range(MAX_LEADS + 1):
        raise SolarBoostError(
            f"--leads: cannot simulate {leads!r} days; choose from 1 to {MAX_LEADS}, or 0 for no archive"
        )
    if runs_per_day not in RUNS_PER_DAY:
        choices = ", ".join(map(str, RUNS_PER_DAY))
        raise SolarBoostError(f"--runs-per-day: cannot simulate {runs_per_day!r}; choose one of {choices}")
    if runs_per_day > 1 and not leads:
        raise SolarBoostError("--runs-per-day: only a forecast archive has runs; give --leads too")
    if grids * leads * runs_per_day > MAX_GRIDS:
        raise SolarBoostError(
            f"cannot simulate an archive with {grids} grids in a region, --leads {leads} and --runs-per-day "
            f"{runs_per_day}: their product may be at most {MAX_GRIDS:,}"
        )


def _write_store(
    change: Transaction, world: _World, layout: list[np.ndarray], tz: str, client: Client | None
) -> Store:
    """Write all groups, and return the store that names them. `layout` is from `province.lay_out`."""
    units = dict(zip(province.VARIABLES, ("W/m²", "°C", "%"))) if world.sky else {}
    store, windows = Store(change.root, tz, AXIS, list(units) or synthetic.VARIABLES, units), []
    for number, points in enumerate(layout):
        region = Region(f"region{number + 1:02d}", Weather([f"g{i:04d}" for i in range(len(points))]))
        if world.sky:
            region.main.latitude, region.main.longitude = points.T.tolist()
        store.regions[region.name] = region
        truth = _write_capacities(
            change, store, world, region, np.random.default_rng([world.seed, 100, number])
        )
        windows += _windows(change, store, world, region, number, truth)
    written = run_tasks(client, _write, windows, "simulating", [change.witness()] if client else [])
    each, times = len(windows) // len(layout), AXIS.times(world.steps.start, world.steps.stop)
    for number, region in enumerate(store.regions.values()):
        own = written[number * each : (number + 1) * each]
        region.main.track = Track.of_views([w.weather for w in own if w.weather], AXIS)
        region.true_unit_output = [w.unit_output for w in own]
        change.write_series(store, "power", region, times, np.concatenate([w.power for w in own]))
    if world.sky:
        Sources(world.sky, world.sources, world.schedule, world.steps).add_to(change, store, client)
    return store


def _write_capacities(
    change: Transaction, store: Store, world: _World, region: Region, rng: np.random.Generator
) -> np.ndarray:
    """Draw and return day × grid MW. A province's register lists their sum monthly, and the paper's daily."""
    starts = world.day_starts[:-1]
    if region.coordinates is not None:
        truth = province.capacities(region.coordinates, len(starts), rng, world.corner)
        listed = np.union1d([0], np.flatnonzero(stamps(starts, store.timezone).day == 1))
    else:
        truth = synthetic.capacities(world.kind, len(starts), len(region.grids), rng, world.sigma)
        listed = np.arange(len(starts))
    change.write_series(store, "register", region, starts[listed], truth[listed].sum(axis=1))
    change.write_series(store, "true_capacity", region, starts, truth)
    return truth


def _windows(
    change: Transaction, store: Store, world: _World, region: Region, number: int, truth: np.ndarray
) -> list[_Window]:
    steps, windows = world.steps, []
    editors = [change.editor(store, region, kind) for kind in ("weather", "true_unit_output")]
    for a, b in by_window(steps, AXIS):
        day = np.searchsorted(world.day_starts, AXIS.times(a, b), "right") - 1
        capacity, seed = truth[day[0] : day[-1] + 1], [world.seed, number, a - steps.start]
        windows.append(_Window(world, region.coordinates, a, day - day[0], capacity, seed, *editors))
    return windows


def _write(w: _Window) -> _Written:
    rng, steps = np.random.default_rng(w.seed), len(w.day)
    if w.world.sky is None:
        weather = synthetic.features(steps, w.capacity.shape[1], rng, w.world.common)
        unit, noise = synthetic.unit_output(weather), np.ones(steps)
    else:
        assert w.coordinates is not None
        middle = AXIS.times(w.start, w.start + steps) + AXIS.step // 2
        weather, unit = w.world.sky.render(middle, w.coordinates)
        noise = rng.normal(1, 0.005, steps)
    of_weather = None if w.world.schedule else w.of_weather.segment(w.start, weather.astype(np.float32))
    of_unit = w.of_unit.segment(w.start, unit.astype(np.float32))
    assert of_unit
    return _Written(of_weather, of_unit, (unit * w.capacity[w.day]).sum(axis=1) * noise)
