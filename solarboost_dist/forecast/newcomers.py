"""A stand-in for a region that has weather and a register, but no capacities yet."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solarboost_dist.model.capacity import DailyShares
from solarboost_dist.region_data.weather import patches_of
from solarboost_dist.saved_model import DayRecords, Model, RegionModel
from solarboost_dist.screening.readings import DailyEnergy
from solarboost_dist.store import Store
from solarboost_dist.times import Calendar


def with_newcomers(store: Store, model: Model, now: int) -> Model:
    """Each such region gets one day, that before the time `now`: its register, at the starting shares."""
    regions = dict(model.regions)
    for name, stored in store.regions.items():
        located = stored.coordinates is not None or not model.feature_set.located
        if name not in regions and stored.register and located:
            patches, none = patches_of(stored, model.settings), np.zeros(1, np.uint32)
            shares, register = patches.starting_shares[None], store.register(name).in_force(np.array([now]))
            capacities = DailyShares(np.ones(1), shares, np.zeros_like(shares))
            day = DayRecords(capacities, np.zeros(1), register, DailyEnergy.zeros(1), none, none)
            yesterday = Calendar(model.timezone).day(now) - 1
            regions[name] = replace(RegionModel.empty(stored, patches, 0, yesterday, shares.T), days=day)
    return replace(model, regions=regions)
