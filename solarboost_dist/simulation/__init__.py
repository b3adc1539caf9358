"""Stores with a known truth: a physical province, and the paper's synthetic sets."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.cluster import run_tasks
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.store import WINDOW_DAYS, Region, Segment, Store, transaction, write_segment
from solarboost_dist.times import DAY, Axis, Calendar, instant, stamps

from . import province, synthetic

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
AXIS = Axis(900)
PER_DAY = DAY // AXIS.step
MAX_GRIDS = 200_000
MAX_DAYS = 36_500


@dataclass
class _Window:
    root: Location
    region: Region
    start: int
    # The block of each step, and those blocks' capacities.
    block: np.ndarray
    capacity: np.ndarray
    seed: list[int]
    sky: province.Sky | None
    common: float
    present: frozenset[str]


def _write(w: _Window) -> tuple[Segment | None, Segment | None, np.ndarray]:
    rng, steps = np.random.default_rng(w.seed), len(w.block)
    if w.sky is None:
        weather = synthetic.features(steps, len(w.region.grids), rng, w.common)
        unit, variables, noise = synthetic.unit_output(weather), synthetic.VARIABLES, np.ones(steps)
    else:
        assert w.region.coordinates is not None
        middle = AXIS.times(w.start, w.start + steps) + AXIS.step // 2
        weather, unit = w.sky.render(middle, w.region.coordinates)
        variables, noise = province.VARIABLES, rng.normal(1, 0.005, steps)
    return (
        write_segment(w.root, AXIS, w.region, w.start, weather, variables, w.present),
        write_segment(w.root, AXIS, w.region, w.start, unit, None, w.present),
        (unit * w.capacity[w.block]).sum(axis=1) * noise,
    )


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
    overwrite: bool = False,
    client: Client | None = None,
) -> None:
    """Write a simulated store of 15-minute steps, with the true capacities and unit output.

    `kind` is `province` (by default 3 regions, 108 grids in all, 365 days), or the paper's `ar`
    or `kalman` (1 region, 15 grids, 300 days). In a province, `corner` puts fast growth in each
    region's north-east corner. In the paper's sets, `common` is the part of each feature that all
    grids share, and `sigma` the capacities' daily noise.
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
    calendar = Calendar(timezone)
    starts = calendar.starts(calendar.day(instant(start, timezone)) + np.arange(days + 1))
    first, last = AXIS.index(starts[0]), AXIS.index(starts[-1])
    times = AXIS.times(first, last)
    block = np.searchsorted(starts, times, "right") - 1
    size = WINDOW_DAYS * PER_DAY
    edges = [first, *range((first // size + 1) * size, last, size), last]
    sky = province.Sky(seed, latitude) if physical else None
    with transaction(store, overwrite=overwrite) as change:
        units = dict(zip(province.VARIABLES, ("W/m²", "°C", "%"))) if physical else {}
        result = Store(change.root, timezone, AXIS, list(units) or synthetic.VARIABLES, units)
        windows = []
        for number, points in enumerate(layout):
            rng = np.random.default_rng([seed, 100, number])
            region = Region(f"region{number + 1:02d}", [f"g{i:04d}" for i in range(len(points))])
            if physical:
                region.latitude, region.longitude = points.T.tolist()
                truth = province.capacities(points, days, rng, corner)
                listed = np.union1d([0], np.flatnonzero(stamps(starts[:-1], timezone).day == 1))
            else:
                truth, listed = synthetic.capacities(kind, days, len(points), rng, sigma), np.arange(days)
            change.series("register", region, starts[listed], truth[listed].sum(axis=1))
            change.series("true_capacity", region, starts[:-1], truth)
            result.regions[region.name] = region
            for a, b in zip(edges, edges[1:]):
                own = block[a - first : b - first]
                part, key = truth[own[0] : own[-1] + 1], [seed, number, a - first]
                windows.append(
                    _Window(change.root, region, a, own - own[0], part, key, sky, common, change.present)
                )
        written = run_tasks(client, _write, windows, "simulating", [change.witness()] if client else [])
        for number, region in enumerate(result.regions.values()):
            weather, unit, power = zip(*written[number * (len(edges) - 1) : (number + 1) * (len(edges) - 1)])
            region.weather, region.true_unit_output = list(weather), list(unit)
            change.series("power", region, times, np.concatenate(power))
        change.commit(result)
    log.info("wrote %s: %d regions, %d grids, %d days from %s", change.root, regions, grids, days, start)
