"""The error of many settings on one held-out period."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.forecast import forecast
from solarboost_dist.options.settings import Settings
from solarboost_dist.store import Store
from solarboost_dist.times import iso
from solarboost_dist.training import Trainer

if TYPE_CHECKING:
    from distributed import Client


class Validation(threading.local):
    """Trains before the time `cut`, and scores from then to `end`.

    Each thread that uses it gets a trainer of its own, whose features stay on its team's workers.
    """

    def __init__(self, store: Store, cut: int, end: int, client: Client) -> None:
        self.store, self.cut, self.end, self.client = store, cut, end, client
        self._trainer = Trainer(store, cut, client, reuse=True)

    def error(self, settings: Settings) -> float:
        """The RMSE of output over the register."""
        store, cut = self.store, self.cut
        model = self._trainer.fit(replace(settings, bands=False))
        table = forecast(store.only(list(model.regions)), model, cut, self.end, client=self.client)
        first, stop, squares = store.axis.index(cut), store.axis.index(self.end), []
        for name, rows in table.groupby("region", sort=False):
            register = model.register(store, model.regions[name], cut).megawatts
            capacity = register.in_force(store.axis.times(first, stop))
            error = (rows["power"].to_numpy() - store.power(name, first, stop)) / capacity
            squares += [np.nanmean(error**2)] if np.isfinite(error).any() else []
        if not squares:
            raise SolarBoostError(
                f"{store.root}: has no readings with weather from {iso(cut, store.timezone)} to validate on"
            )
        return float(np.sqrt(np.mean(squares)))
