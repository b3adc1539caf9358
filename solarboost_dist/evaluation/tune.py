"""A search for settings, validated on the last fifth of the training period."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from solarboost_dist import progress
from solarboost_dist.cluster import using
from solarboost_dist.errors import SolarBoostError, StorageError
from solarboost_dist.forecast import forecast
from solarboost_dist.options.settings import Settings
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar, Period, TimeLike, instant, iso
from solarboost_dist.training import fit
from solarboost_dist.training.plan import plan_training

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
# The last part of the period is the one to validate on.
VALIDATION = 0.2
# Smaller gains are within the noise of one validation period.
LEAST_GAIN = 0.005


def held_out_error(store: Store, settings: Settings, cut: int, end: int, client: Client) -> float:
    """The RMSE of output over the register from `cut` to `end`, for a model trained before `cut`."""
    with progress.quiet():
        model = fit(store, replace(settings, bands=False), cut, client)
        table = forecast(store.only(list(model.regions)), model, cut, end)
    first, stop, squares = store.axis.index(cut), store.axis.index(end), []
    for name, rows in table.groupby("region", sort=False):
        capacity = model.register(store, model.regions[name], cut).megawatts.in_force(
            store.axis.times(first, stop)
        )
        error = (rows["power"].to_numpy() - store.power(name, first, stop)) / capacity
        squares += [np.nanmean(error**2)] if np.isfinite(error).any() else []
    if not squares:
        raise SolarBoostError(
            f"{store.root}: has no readings with weather from {iso(cut, store.timezone)} to validate on"
        )
    return float(np.sqrt(np.mean(squares)))


def tune(
    store: PathLike,
    out: PathLike | None = None,
    *,
    until: TimeLike | None = None,
    settings: Settings | None = None,
    trials: int = 20,
    client: Client | None = None,
) -> tuple[Settings, pd.DataFrame]:
    """Search for better settings, by changing one at a time.

    A change is kept if it cuts the RMSE on the last fifth of the training period by 0.5%.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.
    out : str or path, optional
        A TOML file in which to write the best settings.
    until : time, optional
        The end of the training period. By default it is that of the readings.
    settings : Settings, optional
        Where the search starts. By default, `Settings()`.
    trials : int
        The most models to fit.
    client : distributed.Client, optional
        A cluster of yours to work on. By default a local one runs during the call.

    Returns
    -------
    best : Settings
        The best settings found.
    trials : pandas.DataFrame
        A row for each fit: its settings, its `rmse` as a part of the capacity, and whether it was `kept`.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import solarboost_dist as sb
    >>> best, trials = sb.tune("city.zarr", "settings.toml", settings=sb.Settings(rounds=1), trials=2)
    >>> list(trials["share_penalty"]), sb.Settings.read("settings.toml") == best
    ([5000.0, 50000.0], True)
    """
    opened, best = Store.open(store), settings or Settings()
    if out is not None:
        _check_replaceable(out)
    period = _validation_period(opened, best, until, trials)
    space = _search_space(best, max(len(region.grids) for region in opened.regions.values()))
    # Every setting gets its first try before any gets a second. The first trial changes nothing.
    tries = [{name: values[i]} for i in range(3) for name, values in space.items() if i < len(values)]
    changes = [{}, *tries][:trials]
    log.info("validating on %s to %s", iso(period.start, opened.timezone), iso(period.end, opened.timezone))
    rows, least = [], np.inf
    with using(client) as cluster:
        for number, change in enumerate(changes, 1):
            trial = replace(best, **change)
            try:
                error = held_out_error(opened, trial, period.start, period.end, cluster)
            except SolarBoostError as refusal:
                if not change or refusal.exit_code != 1:
                    raise
                log.warning("%s = %s is refused: %s", *change, *change.values(), refusal)
                continue
            if kept := error < (1 - LEAST_GAIN) * least:
                best, least = trial, error
            rows.append({name: getattr(trial, name) for name in space} | {"rmse": error, "kept": kept})
            label = ", ".join(f"{name} = {value:g}" for name, value in change.items()) or "to begin with"
            log.info("%s: RMSE %.3f%%%s", label, 100 * error, ", kept" if kept else "")
            progress.report("trials", number, len(changes))
    if out is not None:
        best.write(out)
    return best, pd.DataFrame(rows)


def _check_replaceable(out: PathLike) -> None:
    if not Location.of(out).exists():
        return
    try:
        Settings.read(out)
    except StorageError:
        raise
    except SolarBoostError:
        raise SolarBoostError(f"{out}: holds something else than settings; choose another name") from None


def _validation_period(store: Store, settings: Settings, until: TimeLike | None, trials: int) -> Period:
    """The last part of the readings before `until`, from a midnight on."""
    plan = plan_training(store, settings, None if until is None else instant(until, store.timezone))
    read = np.concatenate([region.reading_times() for region in plan.regions])
    start, end = int(read.min()), min(plan.until, int(read.max()) + store.axis.step)
    if end - start < 10 * DAY or trials < 1:
        raise SolarBoostError(f"{store.root}: tuning needs 10 days of readings, and at least one trial")
    calendar = Calendar(store.timezone)
    return Period(calendar.start(calendar.day(end - VALIDATION * (end - start))), end)


def _search_space(start: Settings, grids: int) -> dict[str, list[Any]]:
    """The values to try for each setting, the likeliest first. `grids` is the largest region's number."""
    return {
        "share_penalty": [start.share_penalty * 10, start.share_penalty / 10, start.share_penalty * 100],
        "depth": [3, 6, 2],
        "rounds": [50, 200, 400],
        "learning_rate": [start.learning_rate / 2, min(start.learning_rate * 2, 1)],
        "grids": list(dict.fromkeys(count for count in (grids // 2, grids // 4, 1) if 0 < count < grids)),
        "level_penalty": [start.level_penalty * 10, start.level_penalty / 4],
    }
