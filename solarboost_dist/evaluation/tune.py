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
from solarboost_dist.forecast.pieces import register_of
from solarboost_dist.options.settings import Settings
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar, TimeLike, instant, iso
from solarboost_dist.training import fit
from solarboost_dist.training.plan import plan

from .replay import quiet

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
VALIDATION = 0.2
# Smaller gains are within the noise of one validation period.
LEAST_GAIN = 0.005


def held_out_error(store: Store, settings: Settings, cut: int, end: int, client: Client) -> float:
    """RMSE as a share of capacity from `cut` to `end`, of a model trained before `cut`."""
    with quiet():
        model = fit(store, replace(settings, bands=False), cut, client)
        table = forecast(store.only(list(model.regions)), model, cut, end)
    first, stop, squares = store.axis.index(cut), store.axis.index(end), []
    for name, rows in table.groupby("region", sort=False):
        capacity = register_of(store, model, model.regions[name], cut)[0].at(store.axis.times(first, stop))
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
    """Vary one setting at a time from `settings`, keeping each clear gain, for at most `trials` fits.

    Returns the best settings, which `out` gets as TOML, and a table of the trials.
    """
    source, best = Store.open(store), settings or Settings()
    if out is not None and Location.of(out).exists():
        try:
            Settings.read(out)
        except StorageError:
            raise
        except SolarBoostError:
            raise SolarBoostError(f"{out}: holds something else than settings; choose another name") from None
    plans, end = plan(source, best, None if until is None else instant(until, source.timezone))
    read = np.concatenate([p.days.times[np.isfinite(p.days.power)] for p in plans])
    start, end, calendar = (
        int(read.min()),
        min(end, int(read.max()) + source.axis.step),
        Calendar(source.timezone),
    )
    if end - start < 10 * DAY or trials < 1:
        raise SolarBoostError(f"{source.root}: tuning needs 10 days of readings, and at least one trial")
    cut = calendar.start(calendar.day(end - VALIDATION * (end - start)))
    grids = max(len(region.grids) for region in source.regions.values())
    space: dict[str, list[Any]] = {
        "share_penalty": [best.share_penalty * 10, best.share_penalty / 10, best.share_penalty * 100],
        "depth": [3, 6, 2],
        "rounds": [50, 200, 400],
        "learning_rate": [best.learning_rate / 2, min(best.learning_rate * 2, 1)],
        "grids": list(dict.fromkeys(count for count in (grids // 2, grids // 4, 1) if 0 < count < grids)),
        "level_penalty": [best.level_penalty * 10, best.level_penalty / 4],
    }
    # Every setting gets its first try before any gets a second.
    changes = [(name, values[i]) for i in range(3) for name, values in space.items() if i < len(values)][
        : trials - 1
    ]
    log.info("validating on %s to %s", iso(cut, source.timezone), iso(end, source.timezone))
    rows, least = [], np.inf
    with using(client) as cluster:
        for number, change in enumerate([None, *changes]):
            trial = replace(best, **dict([change])) if change else best
            try:
                error = held_out_error(source, trial, cut, end, cluster)
            except SolarBoostError as refusal:
                if change is None or refusal.exit_code != 1:
                    raise
                log.warning("%s = %s is refused: %s", *change, refusal)
                continue
            kept = error < (1 - LEAST_GAIN) * least
            best, least = (trial, error) if kept else (best, least)
            rows.append({name: getattr(trial, name) for name in space} | {"rmse": error, "kept": kept})
            log.info(
                "%s: RMSE %.3f%%%s",
                "{} = {:g}".format(*change) if change else "to begin with",
                100 * error,
                ", kept" * kept,
            )
            progress.report("trials", number + 1, len(changes) + 1)
    if out is not None:
        best.write(out)
    return best, pd.DataFrame(rows)
