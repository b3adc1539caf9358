"""Rolling-origin backtests against the baselines."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from solarboost_dist.cluster import using
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.forecast import wants_total
from solarboost_dist.options.settings import Settings
from solarboost_dist.storage import PathLike
from solarboost_dist.storage.tables import output_folder, write_table
from solarboost_dist.store import Store
from solarboost_dist.times import TimeLike

from . import metrics
from .baselines import chosen
from .contest import Contest
from .metrics import OURS
from .operation import DailyOperation
from .origins import plan_origin

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
MAX_DAYS = 3660


@dataclass
class Backtest:
    """What `backtest` returns. docs/evaluation.md explains each column.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row for each method, region and kind of day. Errors are divided by the registered capacity, so an
        `rmse` of 0.02 is 2% of it.
    skill : pandas.DataFrame
        A row for each baseline and region: 1 minus our RMSE over the baseline's, with a 95% interval.
    forecasts : pandas.DataFrame
        A row for each origin, region and step, with the reading and each method's forecast in MW.
    failed : dict of str to str
        For each baseline that failed, the reason.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import solarboost_dist as sb
    >>> quick = sb.Settings(rounds=1, bands=False)
    >>> result = sb.backtest("city.zarr", ["2024-05-25"], 5, baselines=["physical"], settings=quick)
    >>> list(result.skill), result.failed
    (['baseline', 'region', 'skill', 'low', 'high'], {})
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
    """Score SolarBoost and the baselines on days that they were not trained on.

    docs/evaluation.md defines the scores and the baselines.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.
    origins : sequence of times
        At each one, every method is trained on the readings before it.
    days : int
        How many days to score from each origin.
    out : str or path, optional
        A folder in which to write the tables as CSV, and a plot.
    baselines : sequence of str, optional
        Their names, or ["all"] or ["none"]. By default, six that need no extra library.
    settings : Settings, optional
        How to train. By default, `Settings()`.
    daily : bool
        Run SolarBoost as in operation: update it each morning, and forecast the next day. Otherwise it stays
        as it was trained.
    reading_delay : int
        With `daily`: by how many days readings arrive late.
    register_delay : int
        With `daily`: by how many days the register's rows arrive late.
    retrain : int, optional
        With `daily`: train a new model after this many days. By default never.
    client : distributed.Client, optional
        A cluster of yours to work on. By default a local one runs during the call.

    Returns
    -------
    Backtest
        The scores, and every forecast beside its reading.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import solarboost_dist as sb
    >>> quick = sb.Settings(rounds=2, bands=False)
    >>> result = sb.backtest("city.zarr", ["2024-05-25"], 5, baselines=["persistence"], settings=quick)
    >>> rmse = result.scores.query("region == 'overall' and sky == 'all'").set_index("method")["rmse"]
    >>> bool(rmse["solarboost"] < rmse["persistence"])
    True
    """
    opened = Store.open(store)
    names = chosen(baselines, all(region.true_unit_output for region in opened.regions.values()))
    if not origins or not 1 <= days <= MAX_DAYS or min(reading_delay, register_delay) < 0:
        raise SolarBoostError(
            f"a backtest needs an origin, 1 to {MAX_DAYS} days, and delays that are not negative"
        )
    operation = DailyOperation(reading_delay, register_delay, retrain) if daily else None
    planned = [plan_origin(opened, origin, days, operation) for origin in dict.fromkeys(origins)]
    folder = None if out is None else output_folder(out, "backtest")
    contest = Contest(opened, settings or Settings(), names, operation, wants_total(opened))
    with using(client) as cluster:
        forecasts = pd.concat([contest.forecasts(origin, cluster) for origin in planned], ignore_index=True)
    worked = [name for name in names if name not in contest.failed]
    result = _scored(
        contest, forecasts.drop(columns=list(contest.failed), errors="ignore"), worked, len(planned)
    )
    if folder:
        from solarboost_dist.reporting.plots import case_study

        for name in ("scores", "skill", "forecasts"):
            write_table(getattr(result, name), folder / f"{name}.csv")
        (folder / "case_study.png").write(case_study(result.forecasts, OURS, worked))
    return result


def _scored(contest: Contest, forecasts: pd.DataFrame, baselines: list[str], origins: int) -> Backtest:
    if blind := int((forecasts["actual"].notna() & forecasts[OURS].isna()).sum()):
        log.warning("%d steps with a reading have no complete weather, and are scored for no method", blind)
    if not len(forecasts.dropna(subset=["actual", OURS])):
        raise SolarBoostError(
            f"{contest.store.root}: no step after the origins has both a reading and complete weather"
        )
    scores = metrics.scores(forecasts, [OURS, *baselines], contest.total)
    scores = scores.assign(fit_seconds=scores["method"].map(contest.stopwatch.seconds) / origins, status="ok")
    failures = [
        {"method": name, "region": metrics.OVERALL, "sky": "all", "status": f"failed: {why}"}
        for name, why in contest.failed.items()
    ]
    scores = pd.DataFrame([*scores.to_dict("records"), *failures])
    return Backtest(scores, metrics.skill(forecasts, baselines, contest.total), forecasts, contest.failed)
