"""Forecasts from a saved model."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.features import Inputs
from solarboost_dist.model import bands
from solarboost_dist.model.capacity import catch_up
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.saved_model.model import Model, RegionFit
from solarboost_dist.storage import PathLike
from solarboost_dist.store import Store
from solarboost_dist.times import TimeLike, instant, iso, stamps

from .pieces import Piece, compute, register_of

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
TOTAL = "total"
MAX_ROWS = 50_000_000
BANDS = ["p10", "p50", "p90"]


def predict(
    store: PathLike,
    model: PathLike,
    start: TimeLike,
    end: TimeLike,
    *,
    regions: list[str] | None = None,
    by_grid: bool = False,
    total: bool = False,
    strict: bool = False,
    version: int | None = None,
    client: Client | None = None,
) -> pd.DataFrame:
    """Forecast the steps from `start` up to `end`, in MW.

    Returns `time, region, power, p10, p50, p90`; `total` adds rows for the sum of the regions.
    With `by_grid` it returns `time, region, grid, unit_output, capacity, power`. A step without
    complete weather is NaN and is logged, or with `strict` is an error. Without `client` the work
    is done in this process.
    """
    source, trained = Store.open(store), Folder(model).load(version)
    span = instant(start, source.timezone), instant(end, source.timezone)
    table = forecast(source.only(regions) if regions else source, trained, *span, by_grid, total, client)
    empty = table[table["power"].isna() & ((table["region"] != TOTAL) | (not total))]
    if table["power"].isna().all():
        first, last = (
            min(r.span[0] for r in source.regions.values()),
            max(r.span[1] for r in source.regions.values()),
        )
        raise SolarBoostError(
            f"{source.root}: has no complete weather from {start} to {end}; its weather runs from "
            f"{iso(source.axis.time(first), source.timezone)} to "
            f"{iso(source.axis.time(last), source.timezone)}"
        )
    for name, rows in empty.groupby("region", observed=True, sort=False):
        count, since = rows["time"].nunique(), rows["time"].min().isoformat()
        message = f"{name}: {count} steps have no complete weather, from {since}"
        if strict:
            raise SolarBoostError(f"{source.root}: {message}")
        log.warning("%s; they are left empty", message)
    if span[0] < trained.trained_until:
        log.info(
            "the model was trained on readings until %s; before that, this is a fit and not a forecast",
            iso(trained.trained_until, source.timezone),
        )
    return table


@dataclass
class _Mix:
    """The shares that each step from `start` on is forecast with."""

    start: int
    rows: np.ndarray
    shares: np.ndarray
    solar: bool
    by_grid: bool


def _mixed(inputs: Inputs, unit: np.ndarray, start: int, mix: _Mix) -> tuple[np.ndarray, ...]:
    steps = len(inputs.known)
    full, potential = np.zeros((steps, unit.shape[1]), np.float32), np.zeros(steps)
    full[inputs.active], potential[inputs.active] = (
        np.maximum(unit, 0) if mix.solar else unit,
        inputs.potential,
    )
    full[inputs.dark], full[~inputs.known] = 0, np.nan
    shares = mix.shares[mix.rows[start - mix.start :][:steps]]
    return (full * shares).sum(axis=1), potential, full if mix.by_grid else full[:, :0]


def _in_force(
    store: Store, model: Model, fit: RegionFit, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each time: the latest block that had ended, the level to use, and the register's MW."""
    calendar = model.calendar(fit.name)
    rows = np.clip(calendar.days(times) - 1 - fit.first_day, 0, len(fit.level) - 1)
    register = register_of(store, model, fit, calendar.start(fit.next_day))[0].at(times)
    level, growth = fit.level[rows], register / fit.register[rows]
    for row in np.unique(rows[growth != 1]) if not model.settings.paper else []:
        level[rows == row] *= catch_up(fit.level[: row + 1], growth[rows == row])
    return rows, level, register


def wants_total(store: Store) -> bool:
    return len(store.regions) > 1 and TOTAL not in store.regions


def known_regions(store: Store, model: Model) -> list[str]:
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
    if lacking := [n for n in names if not (store.region(n).register or len(model.regions[n].own_register))]:
        log.warning("the store has no capacity for %s, so the last that the model saw is used", some(lacking))
    return names


def forecast(
    store: Store,
    model: Model,
    start: int,
    end: int,
    by_grid: bool = False,
    total: bool = False,
    client: Client | None = None,
) -> pd.DataFrame:
    names = known_regions(store, model)
    first, stop = store.axis.index(start), store.axis.index(end)
    if stop <= first:
        raise SolarBoostError(
            f"no step starts from {iso(start, store.timezone)} to {iso(end, store.timezone)}; "
            "the end is exclusive"
        )
    if total and (by_grid or TOTAL in names):
        raise SolarBoostError(
            f"--total cannot go with --by-grid, or with a region that is itself named {TOTAL!r}"
        )
    size = (stop - first) * sum(len(model.regions[name].grids) if by_grid else 1 for name in names)
    if size > MAX_ROWS:
        raise SolarBoostError(
            f"that forecast has {size:,} rows, past the limit of {MAX_ROWS:,}; ask for a shorter period"
        )
    times, solar = store.axis.times(first, stop), model.recipe.solar
    states, pieces = [_in_force(store, model, model.regions[name], times) for name in names], []
    for name, (rows, _, _) in zip(names, states):
        used, position = np.unique(rows, return_inverse=True)
        mix = _Mix(first, position, normalised(model.regions[name].shares[used]), solar, by_grid)
        pieces.append(Piece(model.source(store, name), model.function, first, stop, _mixed, mix))
    results = compute(pieces, client, "forecasting")
    index, tables, parts = stamps(times, store.timezone), [], []
    for name, (rows, level, register), (output, potential, unit) in zip(names, states, results):
        fit = model.regions[name]
        if by_grid:
            capacity = fit.by_grid(normalised(fit.shares[rows])) * (level * register)[:, None]
            columns = {
                "unit_output": unit[:, fit.cells],
                "capacity": capacity,
                "power": unit[:, fit.cells] * capacity,
            }
            tables.append(long_by_grid(index, fit, columns))
            continue
        # A region too new to have errors of its own borrows the others'.
        errors = fit.errors
        if len(errors) < 10 * bands.LEAST_ERRORS:
            errors = np.concatenate([other.errors for other in model.regions.values()])
        parts.append(np.stack([output * level * register, potential * register, register]))
        tables.append(_with_bands(index, name, parts[-1], errors, solar))
    if total:
        errors = bands.summed([model.regions[name].errors for name in names])
        summed = _with_bands(index, TOTAL, np.sum(parts, axis=0), errors, solar)
        tables.append(tables[0].assign(region=TOTAL) if len(names) == 1 else summed)
    return pd.concat(tables, ignore_index=True)


def _with_bands(
    index: pd.DatetimeIndex, name: str, megawatts: np.ndarray, errors: np.ndarray, solar: bool
) -> pd.DataFrame:
    power, potential, register = megawatts
    quantiles = bands.quantiles(errors, power / register, potential / register, solar) * register[:, None]
    return pd.DataFrame({"time": index, "region": name, "power": power, **dict(zip(BANDS, quantiles.T))})


def normalised(shares: np.ndarray) -> np.ndarray:
    """Saved shares, in double precision and summing to 1 in it."""
    return np.asarray(shares / shares.sum(axis=-1, keepdims=True, dtype=np.float64))


def long_by_grid(index: pd.DatetimeIndex, fit: RegionFit, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """time × grid arrays as a table with a row for each time and grid."""
    grids = pd.Series(fit.grids).take(np.tile(np.arange(len(fit.grids)), len(index))).reset_index(drop=True)
    labels = {"time": index.repeat(len(fit.grids)), "region": fit.name, "grid": grids}
    return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})
