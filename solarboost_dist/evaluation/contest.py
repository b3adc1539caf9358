"""Every method's forecast at an origin, side by side with the readings."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from solarboost_dist.errors import StorageError
from solarboost_dist.forecast import TOTAL, forecast, quantile_columns
from solarboost_dist.forecast.scoring import with_readings
from solarboost_dist.options.settings import Settings
from solarboost_dist.progress import quiet
from solarboost_dist.saved_model import Model
from solarboost_dist.stopwatch import Stopwatch
from solarboost_dist.store import Store
from solarboost_dist.times import iso, stamps
from solarboost_dist.training import fit
from solarboost_dist.updating import advance

from . import horizons, rivals
from .baselines import BASELINES, PAPER
from .cases import Case
from .metrics import OPERATOR, OURS, QUANTILES
from .operation import DailyOperation
from .origins import Origin

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
R = TypeVar("R")


class _Run(NamedTuple):
    """What SolarBoost made of one origin."""

    # As it was trained there.
    model: Model
    # Tables of `forecast`: the main one, and those of `horizons`.
    table: pd.DataFrame
    later_days: list[pd.DataFrame]
    next_hours: list[pd.DataFrame]


class Entries(NamedTuple):
    """One origin's forecasts."""

    # The rows of `Backtest.forecasts`, with further columns for scoring.
    table: pd.DataFrame
    # The tables of `horizons`, each with the column `origin`.
    later_days: list[pd.DataFrame]
    next_hours: list[pd.DataFrame]


@dataclass
class Contest:
    """SolarBoost against some baselines. It keeps their times and failures across origins."""

    store: Store
    settings: Settings
    baselines: list[str]
    # None to keep SolarBoost frozen at each origin.
    operation: DailyOperation | None
    # Whether to add rows for the sum of the regions.
    total: bool
    # SolarBoost's. They include those of its 80% band.
    quantiles: Sequence[float] = QUANTILES
    # An operator's own forecast: each region's MW by time.
    operator: dict[str, pd.Series] | None = None
    # By method: the time spent on fitting it, and why it failed if it did.
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    failed: dict[str, str] = field(default_factory=dict)

    def entries(self, origin: Origin, client: Client) -> Entries:
        """With daily operation, a baseline has a `rivals.column` for each form of its correction."""
        run, papers = self._solarboost(OURS, self.settings, origin, client), None
        if PAPER in self.baselines:
            preset = Settings.of(preset="paper", bands=False, exclude=self.settings.exclude)
            papers = self._attempt(PAPER, lambda: self._solarboost(PAPER, preset, origin, client).table)
        ours = self._screened(run, origin)
        found = [self._region(name, origin, ours, papers) for name in origin.regions]
        tables = [table for table in found if table is not None]
        if self.total:
            tables.append(_total(tables, self._own_columns(ours[ours["region"] == TOTAL])))
        table, label = pd.concat(tables), iso(origin.start, self.store.timezone)
        table.insert(0, "origin", label)
        later, hours = ([t.assign(origin=label) for t in own] for own in (run.later_days, run.next_hours))
        return Entries(table, later, hours)

    def _screened(self, run: _Run, origin: Origin) -> pd.DataFrame:
        """The run's table `with_readings`. They are screened in hindsight, as for the daily job's scores."""
        scored = self.store.only(origin.regions)
        with quiet():
            model = advance(scored, run.model, origin.end) or run.model
        return with_readings(scored, model, run.table).rename(columns={"actual": "unmasked"})

    def _own_columns(self, ours: pd.DataFrame) -> dict[str, np.ndarray]:
        """Those that come from SolarBoost's table, for the total too."""
        names = [*quantile_columns(self.quantiles), "unmasked", "metered", "daylight"]
        return {name: ours[name].to_numpy() for name in names}

    def _case(self, name: str, origin: Origin) -> Case:
        if not self.operation:
            return Case(self.store, name, origin.start, origin.end, self.settings, origin.until)
        # The days just before the origin are forecast too, so that the correction can learn from them.
        late = self.operation.view(self.store, origin.start).register_until
        return Case(replace(self.store, register_until=late), name, origin.until, origin.end, self.settings)

    def _region(
        self, name: str, origin: Origin, ours: pd.DataFrame, papers: pd.DataFrame | None
    ) -> pd.DataFrame | None:
        """None if SolarBoost had nothing to train on for it."""
        with quiet():
            case = self._case(name, origin)
        own, sky, scored = ours[ours["region"] == name], case.sky(origin.start), case.times >= origin.start
        if not len(own):
            return None
        times = case.times[scored]
        columns = {
            "time": stamps(times, self.store.timezone),
            "region": name,
            "day": sky.day,
            "sky": sky.brightness,
            "actual": case.actual[scored],
            "capacity": case.register_in(self.store, origin.until).in_force(times),
            OURS: own["power"].to_numpy(),
            **self._own_columns(own),
            **self._baselines(case, origin, papers),
        }
        if self.operator is not None:
            columns[OPERATOR] = (
                self.operator[name].reindex(times).to_numpy() if name in self.operator else np.nan
            )
        return pd.DataFrame(columns)

    def _baselines(self, case: Case, origin: Origin, papers: pd.DataFrame | None) -> dict[str, np.ndarray]:
        """The columns of those that have not failed."""
        found = {}
        for method in self.baselines:
            if method != PAPER:
                log.info("origin %s: %s for %s", iso(origin.start, self.store.timezone), method, case.name)
                if (values := self._attempt(method, partial(self._baseline, method, case))) is not None:
                    found[method] = values
            elif papers is not None:
                found[method] = np.full(len(case.times), np.nan)
                found[method][case.times >= origin.start] = papers.loc[papers["region"] == case.name, "power"]
        if not self.operation:
            return found
        raw = {m: (rivals.as_issued if m == PAPER else rivals.fitted)(case, mw) for m, mw in found.items()}
        if "persistence" in raw:
            # The last whole day that has arrived is this long before the day to forecast.
            raw["persistence"] = rivals.persisted(case, self.operation.reading_delay + 2)
        return rivals.operated(case, self.operation.mornings(self.store, origin.start, origin.end), raw)

    def _solarboost(self, method: str, settings: Settings, origin: Origin, client: Client) -> _Run:
        log.info("origin %s: %s", iso(origin.start, self.store.timezone), method)
        operation, scored, total = self.operation, self.store.only(origin.regions), self.total
        view = operation.view(self.store, origin.start) if operation else self.store
        with self.stopwatch.timed(method), quiet():
            trained = fit(view, settings, origin.until, client)
        predict = partial(forecast, total=total, quantiles=self.quantiles)
        if not operation:
            return _Run(trained, predict(scored, trained, origin.start, origin.end), [], [])
        mornings, days, later, hours = operation.mornings(scored, origin.start, origin.end), [], [], []
        for morning, model in zip(mornings, operation.models(mornings, trained, client)):
            with quiet():
                days.append(predict(morning.view, model, morning.start, morning.stop))
                if method == OURS:
                    later += horizons.later_days(morning, model, operation.leads, origin.end, total)
                if method == OURS and operation.intraday:
                    hours += horizons.next_hours(scored, morning, model, operation.register_delay, total)
        return _Run(trained, pd.concat(days, ignore_index=True), later, hours)

    def _baseline(self, method: str, case: Case) -> np.ndarray:
        with self.stopwatch.timed(method):
            values = BASELINES[method](case)
        if not np.isfinite(values[case.ours.period.known]).all():
            raise ValueError("its forecast is not finite")
        return values

    def _attempt(self, method: str, compute: Callable[[], R]) -> R | None:
        """None if the method fails, or has failed before. A baseline's failure must not stop the others."""
        if method in self.failed:
            return None
        try:
            with warnings.catch_warnings(action="ignore"):
                return compute()
        except StorageError:
            raise
        except Exception as error:
            self.failed[method] = str(error).strip().split("\n")[0][:300] or type(error).__name__
            log.warning("the baseline %s failed: %s", method, self.failed[method])
            return None


def _total(tables: list[pd.DataFrame], own: dict[str, np.ndarray]) -> pd.DataFrame:
    """The sum of the regions' `tables`, with their mean sky, and the columns of SolarBoost's `own` total."""
    # A baseline that failed in a later region has no column there.
    summed = [column for column in tables[-1] if column not in ("time", "region", "day", "sky", *own)]
    return tables[0].assign(
        **{column: sum(table[column] for table in tables) for column in summed},
        **own,
        region=TOTAL,
        sky=sum(table["sky"] for table in tables) / len(tables),
    )
