"""The forecast itself, Y_t = Σ_i c_ti · f(x_ti), for each region and for their total."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.columns import Columns
from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.features import Features
from solarboost_dist.model import bands
from solarboost_dist.model.forecast_errors import ForecastErrors
from solarboost_dist.model.random_walk import catch_up
from solarboost_dist.saved_model import Model, RegionModel
from solarboost_dist.store import Store
from solarboost_dist.times import iso, stamps

from .pieces import Piece, evaluate_pieces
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


class _InForce(NamedTuple):
    """The capacities that each step is forecast with."""

    # The position in the region's `days` of the last day that had ended.
    day: np.ndarray
    level: np.ndarray
    # MW.
    register: np.ndarray


@dataclass(frozen=True)
class _Output(Columns):
    """A row for each step. Output is 0 at night, and NaN without weather."""

    # The patches' unit output, weighted by their shares.
    mean: np.ndarray
    # As in `Features`.
    clear_sky: np.ndarray
    # step × patch unit output. It has no columns unless it was asked for.
    by_patch: np.ndarray


@dataclass
class _Weighting:
    """Reduces a piece to its `_Output`."""

    # For each step from number `start` on, its position in `shares` (day × patch).
    start: int
    day: np.ndarray
    shares: np.ndarray
    solar: bool
    keep_patches: bool

    def __call__(self, features: Features, unit: np.ndarray, start: int) -> _Output:
        steps = len(features.known)
        full, clear_sky = np.zeros((steps, unit.shape[1]), np.float32), np.zeros(steps)
        full[features.active] = np.maximum(unit, 0) if self.solar else unit
        clear_sky[features.active] = features.clear_sky
        full[features.dark], full[~features.known] = 0, np.nan
        shares = self.shares[self.day[start - self.start :][:steps]]
        return _Output((full * shares).sum(axis=1), clear_sky, full if self.keep_patches else full[:, :0])


class _Megawatts(NamedTuple):
    """For each step, in a form that adds up over regions."""

    power: np.ndarray
    # `Features.clear_sky` times the register.
    clear_sky: np.ndarray
    register: np.ndarray

    def plus(self, other: _Megawatts) -> _Megawatts:
        return _Megawatts(
            self.power + other.power, self.clear_sky + other.clear_sky, self.register + other.register
        )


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
    """The table of `predict`, for the times from `start` up to `end` in seconds since 1970."""
    names = _known_regions(store, model)
    steps = range(store.axis.index(start), store.axis.index(end))
    if not steps:
        raise SolarBoostError(
            f"no step starts from {iso(start, store.timezone)} to {iso(end, store.timezone)}; "
            "the end is exclusive"
        )
    regions = [model.regions[name] for name in names]
    _check_request(regions, len(steps), by_grid, total)
    times, solar = store.axis.times(steps.start, steps.stop), model.feature_set.has_irradiance
    capacities = [_in_force(store, model, region, times) for region in regions]
    periods = []
    for region, in_force in zip(regions, capacities):
        days, day_of_step = np.unique(in_force.day, return_inverse=True)
        weighting = _Weighting(steps.start, day_of_step, region.days[days].shares, solar, by_grid)
        periods.append(
            Piece(model.weather(store, region.name), model.unit_output, steps.start, steps.stop, weighting)
        )
    outputs, index = evaluate_pieces(periods, client, "forecasting"), stamps(times, store.timezone)
    if by_grid:
        tables = [_grid_table(index, *parts) for parts in zip(regions, capacities, outputs)]
    else:
        # Σ c f is the share-weighted mean of f, times the level and the register.
        megawatts = [
            _Megawatts(output.mean * c.level * c.register, output.clear_sky * c.register, c.register)
            for c, output in zip(capacities, outputs)
        ]
        tables = _region_tables(index, model, dict(zip(names, megawatts)), total)
    return pd.concat(tables, ignore_index=True)


def _known_regions(store: Store, model: Model) -> list[str]:
    """The store's regions that the model can forecast. One that it has never met is an error."""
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
    names = [name for name in store.regions if name in model.regions]
    if lacking := [
        n for n in names if not (store.region(n).register or model.regions[n].register_is_estimated)
    ]:
        log.warning("the store has no capacity for %s, so the last that the model saw is used", some(lacking))
    return names


def _check_request(regions: list[RegionModel], steps: int, by_grid: bool, total: bool) -> None:
    if total and (by_grid or any(region.name == TOTAL for region in regions)):
        raise SolarBoostError(
            f"--total cannot go with --by-grid, or with a region that is itself named {TOTAL!r}"
        )
    rows = steps * sum(len(region.grids.names) if by_grid else 1 for region in regions)
    if rows > MAX_ROWS:
        raise SolarBoostError(
            f"that forecast has {rows:,} rows, past the limit of {MAX_ROWS:,}; ask for a shorter period"
        )


def _in_force(store: Store, model: Model, region: RegionModel, times: np.ndarray) -> _InForce:
    """Each time gets the shares and level of the last day that had ended, and the register of that time."""
    day = np.clip(model.calendar(region.name).days(times) - 1 - region.first_day, 0, len(region.days) - 1)
    register = model.register(store, region, model.capacities_until(region.name)).megawatts.in_force(times)
    level, growth = region.days.level[day], register / region.days.register[day]
    if not model.settings.paper:
        for last in np.unique(day[growth != 1]):
            level[day == last] *= catch_up(region.days.level[: last + 1], growth[day == last])
    return _InForce(day, level, register)


def _grid_table(
    index: pd.DatetimeIndex, region: RegionModel, in_force: _InForce, output: _Output
) -> pd.DataFrame:
    shares = region.grids.divided(region.days[in_force.day].shares)
    capacity, unit = (
        shares * (in_force.level * in_force.register)[:, None],
        output.by_patch[:, region.grids.patch],
    )
    return by_time_and_grid(
        index, region, {"unit_output": unit, "capacity": capacity, "power": unit * capacity}
    )


def _region_tables(
    index: pd.DatetimeIndex, model: Model, regions: dict[str, _Megawatts], total: bool
) -> list[pd.DataFrame]:
    def with_bands(name: str, megawatts: _Megawatts, errors: ForecastErrors) -> pd.DataFrame:
        power, clear_sky, register = megawatts
        solar = model.feature_set.has_irradiance
        quantiles = bands.quantiles(errors, power / register, clear_sky / register, solar) * register[:, None]
        return pd.DataFrame({"time": index, "region": name, "power": power, **dict(zip(BANDS, quantiles.T))})

    tables = []
    for name, megawatts in regions.items():
        own = model.regions[name].errors
        tables.append(
            with_bands(name, megawatts, own if len(own) >= LEAST_OWN_ERRORS else model.all_errors())
        )
    if total and len(regions) == 1:
        tables.append(tables[0].assign(region=TOTAL))
    elif total:
        errors = ForecastErrors.of_total([model.regions[name].errors for name in regions])
        tables.append(with_bands(TOTAL, reduce(_Megawatts.plus, regions.values()), errors))
    return tables
