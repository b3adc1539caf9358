"""SolarBoost's mornings in a daily backtest, as tasks on the workers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import pandas as pd

from solarboost_dist.cluster.relay import Relayed, Relaying
from solarboost_dist.cluster.watch import Watch
from solarboost_dist.forecast import forecast
from solarboost_dist.saved_model import Model
from solarboost_dist.store import Store
from solarboost_dist.training import fit
from solarboost_dist.training.plan import witnesses
from solarboost_dist.updating import advance

from . import horizons
from .operation import DailyOperation, Morning

if TYPE_CHECKING:
    from distributed import Client

MORNINGS_IN_A_TASK = 5


@dataclass
class Issued:
    """Tables of `forecast`: those for the next day, and those of `horizons`."""

    next_days: list[pd.DataFrame] = field(default_factory=list)
    later_days: list[pd.DataFrame] = field(default_factory=list)
    next_hours: list[pd.DataFrame] = field(default_factory=list)

    def extend(self, other: Issued) -> None:
        self.next_days += other.next_days
        self.later_days += other.later_days
        self.next_hours += other.next_hours


@dataclass
class Replay:
    """Daily operation from the time `start` to `end`."""

    store: Store
    operation: DailyOperation
    start: int
    end: int
    # As for `forecast`.
    total: bool
    quantiles: Sequence[float]

    def run(self, model: Model, client: Client) -> Issued:
        """From the model as it was trained at the start."""
        mornings, issued = self.operation.mornings(self.store, self.start, self.end), Issued()
        lifetime = self.operation.retrain or len(mornings)
        needs = witnesses(self.store)
        for first in range(0, len(mornings), lifetime):
            if first:
                model = fit(mornings[first].view, model.settings, None, client, previous=model)
            own = range(first, min(first + lifetime, len(mornings)))
            model, parts = Watch.retrying(client, partial(self._on_workers, model, own), needs)
            for part in parts:
                issued.extend(part.told())
        return issued

    def _on_workers(self, model: Model, numbers: range, watch: Watch) -> tuple[Model, list[Relayed[Issued]]]:
        """The last model and the forecasts of the mornings with those `numbers`.

        Each update needs the one before, so one worker makes them all. All threads share the forecasts.
        """
        parts = [numbers[i : i + MORNINGS_IN_A_TASK] for i in range(0, len(numbers), MORNINGS_IN_A_TASK)]
        threads = watch.threads(len(parts) + 1)
        updater, forecasts = threads[-1], []
        replay, models = watch.send(updater, self), watch.send(updater, Relayed([model], []))
        for part, worker in zip(parts, cycle(threads)):
            models = watch.submit(updater, Relaying(Replay._update), replay, part, models)
            forecasts.append(watch.submit(worker, Relaying(Replay._forecast), replay, part, models))
        last = watch.submit(updater, _last, models)
        issued = watch.gather(forecasts, "replaying days")
        return watch.gather([last])[0], issued

    def _mornings(self, numbers: range) -> list[Morning]:
        return self.operation.mornings(self.store, self.start, self.end)[numbers.start : numbers.stop]

    def _update(self, numbers: range, before: Relayed[list[Model]]) -> list[Model]:
        """The model of each morning, after its update."""
        models = [_last(before)]
        for morning in self._mornings(numbers):
            models.append(advance(morning.view, models[-1], None) or models[-1])
        return models[1:]

    def _forecast(self, numbers: range, models: Relayed[list[Model]]) -> Issued:
        operation, total, issued = self.operation, self.total, Issued()
        for morning, model in zip(self._mornings(numbers), models.told()):
            issued.next_days.append(
                forecast(
                    morning.view, model, morning.start, morning.stop, total=total, quantiles=self.quantiles
                )
            )
            issued.later_days += horizons.later_days(morning, model, operation.leads, self.end, total)
            if operation.intraday:
                issued.next_hours += horizons.next_hours(
                    self.store, morning, model, operation.register_delay, total
                )
        return issued


def _last(models: Relayed[list[Model]]) -> Model:
    return models.value[-1]
