"""What the simulated province can tell that real data cannot, as its truth is known."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarboost_dist.forecast import forecast
from solarboost_dist.forecast.tables import share_deviation
from solarboost_dist.options.settings import Settings
from solarboost_dist.saved_model import RegionModel
from solarboost_dist.saved_model.model import Model
from solarboost_dist.simulation import simulate
from solarboost_dist.storage import Location
from solarboost_dist.store import Store, transaction
from solarboost_dist.times import DAY
from solarboost_dist.training import fit

if TYPE_CHECKING:
    from distributed import Client


def _rmse(store: Store, name: str, origin: int, power: np.ndarray) -> float:
    first = store.axis.index(origin)
    capacity = store.register(name).in_force(store.axis.times(first, first + len(power)))
    return float(np.sqrt(np.mean(((power - store.power(name, first, first + len(power))) / capacity) ** 2)))


def _score(store: Store, name: str, model: Model, origin: int, days: int) -> float:
    return _rmse(
        store,
        name,
        origin,
        forecast(store.only([name]), model, origin, origin + days * DAY)["power"].to_numpy(),
    )


def _ending_on(region: RegionModel, shares: np.ndarray) -> RegionModel:
    """The region with other `shares` on its last day."""
    old = region.days.capacities
    capacities = replace(old, shares=np.vstack([old.shares[:-1], shares]))
    return replace(region, days=replace(region.days, capacities=capacities))


def corner_city(
    path: Location, settings: Settings, client: Client, seeds: int, days: int, grids: int
) -> pd.DataFrame:
    """A city whose new capacity goes up in one corner: how much of the true shares' gain is won?

    The true shares are those of the last training day, put in place of the learned ones.
    """
    rows = []
    for seed in range(seeds):
        simulate(
            path, regions=1, grids=grids, days=days, seed=seed, corner=True, overwrite=True, client=client
        )
        store, name = Store.open(path), "region01"
        starts, truth = store.true_capacity(name)
        origin, true = int(starts[-30]), truth[-31] / truth[-31].sum()
        model = fit(store, settings, origin, client)
        region = model.regions[name]
        learned, oracle = (
            region.map_shares()[-1],
            replace(model, regions={name: _ending_on(region, true)}),
        )
        averaging = fit(store, replace(settings, grids=1, bands=False), origin, client)
        averaged, ours, best = (_score(store, name, m, origin, 30) for m in (averaging, model, oracle))
        miss, deviation = learned - true, share_deviation(model, region, slice(-1, None))[0]
        rows.append(
            {
                "seed": seed,
                "averaged_rmse": averaged,
                "learned_rmse": ours,
                "true_shares_rmse": best,
                "gain_won": (averaged - ours) / (averaged - best),
                "share_correlation": np.corrcoef(learned, true)[0, 1],
                "within_2_sd": np.mean(np.abs(miss) < 2 * deviation),
            }
        )
    return pd.DataFrame(rows)


def shared_function(
    path: Location, settings: Settings, client: Client, days: int, regions: int
) -> pd.DataFrame:
    """One function for all regions against one for each. The last region has only 30 days of readings."""
    simulate(path, regions=regions, grids=25 * regions, days=days, seed=1, overwrite=True, client=client)
    with transaction(path, append=True) as change:
        store = change.draft()
        young = list(store.regions)[-1]
        times, power = store.readings(young)
        origin = int(times[-1]) + store.axis.step - 30 * DAY
        change.write_series(
            store,
            "power",
            store.regions[young],
            times[times >= origin - 30 * DAY],
            power[times >= origin - 30 * DAY],
        )
        change.commit(store)
    settings = replace(settings, bands=False)
    together, rows = fit(store, settings, origin, client), []
    for name in store.regions:
        alone = fit(store.only([name]), settings, origin, client)
        errors = [_score(store, name, model, origin, 30) for model in (together, alone)]
        rows.append((name, 30 if name == young else days - 30, *errors))
    return pd.DataFrame(rows, columns=["region", "history_days", "shared_rmse", "own_rmse"])
