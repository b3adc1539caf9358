"""The forecast as a table, with bands, for each region and for their total."""

from __future__ import annotations

import logging
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.model import bands
from solarboost_dist.model.forecast_errors import ForecastErrors
from solarboost_dist.region_data.succession import Live, live_regions
from solarboost_dist.saved_model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import iso, stamps

from .outlook import BASES, NEIGHBOURS, OLDER_RUN, SOURCE, Outlook, outlooks
from .tables import by_time_and_grid

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
# The name of the rows for the sum of the regions.
TOTAL = "total"
# The columns for `bands.QUANTILES`.
BANDS = ["p10", "p50", "p90"]
MAX_ROWS = 50_000_000
# A region with fewer errors than this borrows the other regions'.
LEAST_OWN_ERRORS = 100
# How much wider the band is where these stand in. docs/checks.md has the coverage that was measured.
WIDER = {NEIGHBOURS: 1.1, OLDER_RUN: 1.25, SOURCE: 1.4}


class _Megawatts(NamedTuple):
    """For each step, in a form that adds up over regions."""

    power: np.ndarray
    # `Features.clear_sky` times the register.
    clear_sky: np.ndarray
    register: np.ndarray
    # `InForce.age` times the register.
    age: np.ndarray

    @classmethod
    def of(cls, outlook: Outlook) -> _Megawatts:
        register = outlook.in_force.register
        return cls(
            outlook.power, outlook.output.clear_sky * register, register, outlook.in_force.age * register
        )

    def plus(self, other: _Megawatts) -> _Megawatts:
        return _Megawatts(*map(np.add, self, other))


def wants_total(store: Store) -> bool:
    """Whether a total is worth showing, and its name is free."""
    return len(store.regions) > 1 and TOTAL not in store.regions


def forecast(
    store: Store,
    model: Model,
    start: int,
    end: int,
    by_grid: bool = False,
    total: bool = False,
    client: Client | None = None,
) -> pd.DataFrame:
    """The table of `predict` from the main weather alone, for the times `start` up to `end` in seconds."""
    model = model.named_as_in(store)
    live = regions_to_forecast(store, model)
    steps = checked_steps(store, model, live.regions, start, end, by_grid, total)
    found = outlooks(store, model, live.regions, steps, by_grid, client)
    return as_table(store, model, found, by_grid, live.in_total if total else None)


def regions_to_forecast(store: Store, model: Model) -> Live:
    """The store's regions that the model can forecast. One that it has never met is an error."""
    if not store.regions:
        raise SolarBoostError(
            f"{store.root}: holds no region; `solarboost history` shows what became of them"
        )
    model.check(store)
    if unknown := [name for name in store.regions if name not in model.regions and name not in model.skipped]:
        raise SolarBoostError(
            f"{store.root}: the model does not know the region {some(unknown)}; `solarboost update` adds a "
            "region that has readings, and --region chooses others"
        )
    if skipped := [name for name in store.regions if name not in model.regions]:
        if len(skipped) == len(store.regions):
            raise SolarBoostError(f"{store.root}: the model had no readings of {some(skipped)} to train on")
        log.warning("no forecast for %s, which had no readings to train on", some(skipped))
    live = live_regions(store, model.regions)
    if lacking := [
        n for n in live.regions if not (store.region(n).register or model.regions[n].register_is_estimated)
    ]:
        log.warning("the store has no capacity for %s, so the last that the model saw is used", some(lacking))
    return live


def checked_steps(
    store: Store, model: Model, names: list[str], start: int, end: int, by_grid: bool, total: bool
) -> range:
    """The step numbers from the time `start` up to `end`. Refuses a table that cannot be made."""
    steps = range(store.axis.index(start), store.axis.index(end))
    if not steps:
        raise SolarBoostError(
            f"no step starts from {iso(start, store.timezone)} to {iso(end, store.timezone)}; "
            "the end is exclusive"
        )
    if total and (by_grid or TOTAL in names):
        raise SolarBoostError(
            f"--total cannot go with --by-grid, or with a region that is itself named {TOTAL!r}"
        )
    rows = len(steps) * sum(len(model.regions[name].grids.names) if by_grid else 1 for name in names)
    if rows > MAX_ROWS:
        raise SolarBoostError(
            f"that forecast has {rows:,} rows, past the limit of {MAX_ROWS:,}; ask for a shorter period"
        )
    return steps


def as_table(
    store: Store,
    model: Model,
    found: list[Outlook],
    by_grid: bool,
    total: list[str] | None,
    basis: bool = False,
) -> pd.DataFrame:
    """`total` are the regions to add up, if any. With `basis`, that is the last column."""
    steps = found[0].steps
    index = stamps(store.axis.times(steps.start, steps.stop), store.timezone)
    if by_grid:
        tables = [_grid_table(index, outlook) for outlook in found]
    else:
        tables = _region_tables(index, model, found, total, store.choice.now)
    if basis:
        bases = [np.where(outlook.empty, np.array(None), outlook.basis) for outlook in found]
        if total is not None:
            bases.append(_worst([own for outlook, own in zip(found, bases) if outlook.region.name in total]))
        tables = [t.assign(basis=own.repeat(len(t) // len(own))) for t, own in zip(tables, bases)]
    return pd.concat(tables, ignore_index=True)


def _kind(basis: str) -> str:
    """One of BASES."""
    return SOURCE if basis.startswith(SOURCE) else basis


def _worst(bases: list[np.ndarray]) -> np.ndarray:
    """For each step, the worst of the regions' bases. None is worse than any."""
    worst = [
        max(step, key=lambda b: len(BASES) if b is None else BASES.index(_kind(b))) for step in zip(*bases)
    ]
    return np.array(worst, object)


def _grid_table(index: pd.DatetimeIndex, outlook: Outlook) -> pd.DataFrame:
    region = outlook.region
    capacity = (
        region.grids.divided(region.days[outlook.in_force.day].shares) * outlook.in_force.megawatts[:, None]
    )
    unit = outlook.output.by_patch[:, region.grids.patch]
    return by_time_and_grid(
        index, region, {"unit_output": unit, "capacity": capacity, "power": unit * capacity}
    )


def _region_tables(
    index: pd.DatetimeIndex, model: Model, found: list[Outlook], total: list[str] | None, now: float
) -> list[pd.DataFrame]:
    """The bands come from the errors of the days that had ended by the time `now`."""
    solar, known = model.feature_set.has_irradiance, {}
    for name, region in model.regions.items():
        calendar = model.calendar(name)
        known[name] = region.errors[
            region.errors.time < (now if now == np.inf else calendar.start(calendar.day(now)))
        ]

    def ordinary(megawatts: _Megawatts, errors: ForecastErrors) -> np.ndarray:
        power, clear_sky, register, age = megawatts
        found = bands.quantiles(errors, power / register, clear_sky / register, solar, age / register)
        return np.asarray(found * register[:, None])

    def table(name: str, power: np.ndarray, quantiles: np.ndarray) -> pd.DataFrame:
        quantiles = np.sort(np.maximum(quantiles, 0) if solar else quantiles, axis=1)
        return pd.DataFrame({"time": index, "region": name, "power": power, **dict(zip(BANDS, quantiles.T))})

    tables, added = {}, {}
    for outlook in found:
        name, own = outlook.region.name, known[outlook.region.name]
        usual = ordinary(
            _Megawatts.of(outlook),
            own if len(own) >= LEAST_OWN_ERRORS else ForecastErrors.concatenate(known.values()),
        )
        wide = _widened(outlook, usual)
        tables[name], added[name] = table(name, outlook.power, wide), np.nan_to_num(wide - usual)
    if total is not None and len(total) == 1:
        return [*tables.values(), tables[total[0]].assign(region=TOTAL)]
    if total is not None:
        members = [outlook for outlook in found if outlook.region.name in total]
        whole = reduce(_Megawatts.plus, map(_Megawatts.of, members))
        usual = ordinary(whole, ForecastErrors.of_total([known[name] for name in total]))
        # The same missing file makes all regions err together, so what is added to their bands adds up.
        tables[TOTAL] = table(TOTAL, whole.power, usual + sum(added[name] for name in total))
    return list(tables.values())


def _widened(outlook: Outlook, usual: np.ndarray) -> np.ndarray:
    """step × quantile MW. The `usual` ones stay wherever the ordinary weather was used."""
    factor = np.ones(len(usual))
    for basis in set(outlook.basis):
        factor[outlook.basis == basis] = WIDER.get(_kind(basis), 1.0)
    median = usual[:, 1:2]
    wide = np.where(factor[:, None] == 1, usual, median + (usual - median) * factor[:, None])
    own = np.sort(outlook.spread * outlook.power[:, None], axis=1)
    widest = median + (usual - median) * max(WIDER.values())
    own = np.column_stack([np.fmin(own[:, 0], widest[:, 0]), own[:, 1], np.fmax(own[:, 2], widest[:, 2])])
    return np.where(np.isnan(outlook.spread), wide, own)
