"""Rolling-origin backtests against the baselines."""

from __future__ import annotations

import logging
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarboost_dist.cluster import using
from solarboost_dist.errors import SolarBoostError, StorageError
from solarboost_dist.forecast import TOTAL, forecast, wants_total
from solarboost_dist.forecast.prediction import BANDS
from solarboost_dist.options.settings import Settings
from solarboost_dist.storage import PathLike
from solarboost_dist.storage.tables import output_folder, write_table
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar, TimeLike, instant, iso, stamps
from solarboost_dist.training import fit

from . import baselines as library
from . import metrics
from .cases import Case
from .metrics import OURS
from .replay import Operation, quiet

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
LEAST_HISTORY_DAYS = 14
MAX_DAYS = 3660


@dataclass
class Backtest:
    """A backtest's results; docs/evaluation.md explains each column.

    `scores` has a row for each method, region and kind of day, `skill` one for each baseline and
    region, and `forecasts` one for each origin, region and step. `failed` gives each failed
    baseline's reason.
    """

    scores: pd.DataFrame
    skill: pd.DataFrame
    forecasts: pd.DataFrame
    failed: dict[str, str]


def backtest(
    store: PathLike,
    origins: Sequence[TimeLike],
    days: int,
    *,
    out: PathLike | None = None,
    baselines: Sequence[str] | None = None,
    settings: Settings | None = None,
    daily: bool = False,
    reading_delay: int = 1,
    register_delay: int = 30,
    retrain: int | None = None,
    client: Client | None = None,
) -> Backtest:
    """Train on the readings before each origin, and score the `days` days from it.

    The model stays frozen, unless `daily` replays operation: each day is then forecast the morning
    before, after an update with the readings and register rows that are `reading_delay` and
    `register_delay` days old, and after a new training every `retrain` days. With `out`, the tables
    and a plot are written to that folder.
    """
    source, settings = Store.open(store), settings or Settings()
    names = library.chosen(baselines, all(r.true_unit_output for r in source.regions.values()))
    if not origins or not 1 <= days <= MAX_DAYS or min(reading_delay, register_delay) < 0:
        raise SolarBoostError(
            f"a backtest needs an origin, 1 to {MAX_DAYS} days, and delays that are not negative"
        )
    operation = Operation(reading_delay, register_delay, retrain) if daily else None
    periods = [_period(source, origin, days, operation) for origin in dict.fromkeys(origins)]
    folder = None if out is None else output_folder(out, "backtest")
    run = _Run(source, settings, names, operation, wants_total(source))
    with using(client) as cluster:
        forecasts = pd.concat([run.origin(period, cluster) for period in periods], ignore_index=True)
    worked = [name for name in names if name not in run.failed]
    forecasts = forecasts.drop(columns=list(run.failed), errors="ignore")
    if blind := int((forecasts["actual"].notna() & forecasts[OURS].isna()).sum()):
        log.warning("%d steps with a reading have no complete weather, and are scored for no method", blind)
    if not len(forecasts.dropna(subset=["actual", OURS])):
        raise SolarBoostError(
            f"{source.root}: no step after the origins has both a reading and complete weather"
        )
    scores = metrics.scores(forecasts, [OURS, *worked], run.total)
    scores = scores.assign(fit_seconds=scores["method"].map(run.seconds) / len(periods), status="ok")
    failures = [
        {"method": name, "region": metrics.OVERALL, "sky": "all", "status": f"failed: {why}"}
        for name, why in run.failed.items()
    ]
    scores = pd.DataFrame([*scores.to_dict("records"), *failures])
    result = Backtest(scores, metrics.skill(forecasts, worked, run.total), forecasts, run.failed)
    if folder:
        from solarboost_dist.reporting.plots import case_study

        for name in ("scores", "skill", "forecasts"):
            write_table(getattr(result, name), folder / f"{name}.csv")
        (folder / "case_study.png").write(case_study(forecasts, OURS, worked))
    return result


@dataclass
class _Period:
    origin: int
    end: int
    # Training sees the readings before this.
    until: int
    regions: list[str]


def _period(store: Store, origin: TimeLike, days: int, operation: Operation | None) -> _Period:
    start, calendar = instant(origin, store.timezone), Calendar(store.timezone)
    day = calendar.day(start)
    end = calendar.start(day + days) + start - calendar.start(day)
    until = int(operation.view(store, start).readings_until) if operation else start
    history, future = {}, {}
    for name, region in store.regions.items():
        times = store.readings(name)[0]
        times = times[(times >= store.axis.time(region.span[0])) & (times < store.axis.time(region.span[1]))]
        history[name] = len(np.unique(times[times < until] // DAY))
        future[name] = ((times >= start) & (times < end)).any()
    if max(history.values()) < LEAST_HISTORY_DAYS:
        raise SolarBoostError(
            f"{store.root}: the origin {origin} has too little history: {max(history.values())} days of "
            f"readings with weather, and {LEAST_HISTORY_DAYS} are needed"
        )
    regions = [name for name in store.regions if history[name] >= LEAST_HISTORY_DAYS and future[name]]
    if not regions:
        raise SolarBoostError(
            f"{store.root}: the origin {origin} has no readings with weather in the {days} days after it"
        )
    for name in set(store.regions) - set(regions):
        log.warning("origin %s: %s is not scored, for lack of history or of later readings", origin, name)
    return _Period(start, end, until, regions)


@dataclass
class _Run:
    store: Store
    settings: Settings
    baselines: list[str]
    operation: Operation | None
    total: bool
    seconds: Counter = field(default_factory=Counter)
    failed: dict[str, str] = field(default_factory=dict)

    def solarboost(self, name: str, settings: Settings, period: _Period, client: Client) -> pd.DataFrame:
        log.info("origin %s: %s", iso(period.origin, self.store.timezone), name)
        view = self.operation.view(self.store, period.origin) if self.operation else self.store
        began = time.perf_counter()
        with quiet():
            model = fit(view, settings, period.until, client)
        self.seconds.update({name: time.perf_counter() - began})
        scored = self.store.only(period.regions)
        if self.operation:
            return self.operation.run(scored, model, period.origin, period.end, self.total, client)
        return forecast(scored, model, period.origin, period.end, total=self.total)

    def attempt(self, name: str, compute: Callable[[], object]) -> object:
        if name not in self.failed:
            try:
                with warnings.catch_warnings(action="ignore"):
                    return compute()
            except StorageError:
                raise
            except Exception as error:
                self.failed[name] = str(error).strip().split("\n")[0][:300] or type(error).__name__
                log.warning("the baseline %s failed: %s", name, self.failed[name])
        return np.nan

    def baseline(self, name: str, case: Case) -> np.ndarray:
        began = time.perf_counter()
        values = library.BASELINES[name](case)
        self.seconds.update({name: time.perf_counter() - began})
        if not np.isfinite(values[case.ours.future.known]).all():
            raise ValueError("its forecast is not finite")
        return values

    def origin(self, period: _Period, client: Client) -> pd.DataFrame:
        ours, tz = self.solarboost(OURS, self.settings, period, client), self.store.timezone
        papers: object = np.nan
        if library.PAPER in self.baselines:
            preset = Settings.of(preset="paper", bands=False, exclude=self.settings.exclude)
            papers = self.attempt(
                library.PAPER, partial(self.solarboost, library.PAPER, preset, period, client)
            )
        tables = []
        for region in period.regions:
            with quiet():
                case = Case(self.store, region, period.origin, period.end, self.settings, period.until)
            own, (day, sky) = ours[ours["region"] == region], case.sky()
            if not len(own):
                continue
            columns = {
                "time": stamps(case.times, tz),
                "region": region,
                "day": day,
                "sky": sky,
                "actual": case.actual,
            }
            columns |= {
                "capacity": case.capacity,
                OURS: own["power"].to_numpy(),
                **{b: own[b].to_numpy() for b in BANDS},
            }
            for name in self.baselines:
                if name != library.PAPER:
                    log.info("origin %s: %s for %s", iso(period.origin, tz), name, region)
                    columns[name] = self.attempt(name, partial(self.baseline, name, case))
                elif isinstance(papers, pd.DataFrame):
                    columns[name] = papers.loc[papers["region"] == region, "power"].to_numpy()
            tables.append(pd.DataFrame(columns))
        if self.total:
            summed = [c for c in tables[0] if c not in ("time", "region", "day", "sky", *BANDS)]
            own = ours[ours["region"] == TOTAL]
            columns = {
                "region": TOTAL,
                "sky": sum(t["sky"] for t in tables) / len(tables),
                **{b: own[b].to_numpy() for b in BANDS},
            }
            tables.append(tables[0].assign(**{c: sum(t[c] for t in tables) for c in summed}, **columns))
        table = pd.concat(tables)
        table.insert(0, "origin", iso(period.origin, tz))
        return table
