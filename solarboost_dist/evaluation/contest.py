"""Every method's forecast at an origin, side by side with the readings."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from solarboost_dist.errors import StorageError
from solarboost_dist.forecast import BANDS, TOTAL, forecast
from solarboost_dist.options.settings import Settings
from solarboost_dist.progress import quiet
from solarboost_dist.stopwatch import Stopwatch
from solarboost_dist.store import Store
from solarboost_dist.times import iso, stamps
from solarboost_dist.training import fit

from .baselines import BASELINES, PAPER
from .cases import Case
from .metrics import OURS
from .operation import DailyOperation
from .origins import Origin

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
R = TypeVar("R")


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
    # By method: the time spent on fitting it, and why it failed if it did.
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    failed: dict[str, str] = field(default_factory=dict)

    def forecasts(self, origin: Origin, client: Client) -> pd.DataFrame:
        """The origin's rows of `Backtest.forecasts`."""
        ours, papers = self._solarboost(OURS, self.settings, origin, client), None
        if PAPER in self.baselines:
            preset = Settings.of(preset="paper", bands=False, exclude=self.settings.exclude)
            papers = self._attempt(PAPER, lambda: self._solarboost(PAPER, preset, origin, client))
        found = [self._region(name, origin, ours, papers) for name in origin.regions]
        tables = [table for table in found if table is not None]
        if self.total:
            tables.append(_total(tables, ours[ours["region"] == TOTAL]))
        table = pd.concat(tables)
        table.insert(0, "origin", iso(origin.start, self.store.timezone))
        return table

    def _region(
        self, name: str, origin: Origin, ours: pd.DataFrame, papers: pd.DataFrame | None
    ) -> pd.DataFrame | None:
        """None if SolarBoost had nothing to train on for it."""
        with quiet():
            case = Case(self.store, name, origin.start, origin.end, self.settings, origin.until)
        own, sky, tz = ours[ours["region"] == name], case.sky(), self.store.timezone
        if not len(own):
            return None
        columns = {
            "time": stamps(case.times, tz),
            "region": name,
            "day": sky.day,
            "sky": sky.brightness,
            "actual": case.actual,
            "capacity": case.capacity,
            OURS: own["power"].to_numpy(),
            **{band: own[band].to_numpy() for band in BANDS},
        }
        for method in self.baselines:
            if method != PAPER:
                log.info("origin %s: %s for %s", iso(origin.start, tz), method, name)
                values = self._attempt(method, partial(self._baseline, method, case))
                columns[method] = np.nan if values is None else values
            elif papers is not None:
                columns[method] = papers.loc[papers["region"] == name, "power"].to_numpy()
        return pd.DataFrame(columns)

    def _solarboost(self, method: str, settings: Settings, origin: Origin, client: Client) -> pd.DataFrame:
        log.info("origin %s: %s", iso(origin.start, self.store.timezone), method)
        view = self.operation.view(self.store, origin.start) if self.operation else self.store
        with self.stopwatch.timed(method), quiet():
            model = fit(view, settings, origin.until, client)
        scored = self.store.only(origin.regions)
        if self.operation:
            return self.operation.forecasts(scored, model, origin.start, origin.end, self.total, client)
        return forecast(scored, model, origin.start, origin.end, total=self.total)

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


def _total(tables: list[pd.DataFrame], ours: pd.DataFrame) -> pd.DataFrame:
    """The sum of the regions' `tables`, with their mean sky, and the bands of SolarBoost's own total."""
    summed = [column for column in tables[0] if column not in ("time", "region", "day", "sky", *BANDS)]
    return tables[0].assign(
        **{column: sum(table[column] for table in tables) for column in summed},
        **{band: ours[band].to_numpy() for band in BANDS},
        region=TOTAL,
        sky=sum(table["sky"] for table in tables) / len(tables),
    )
